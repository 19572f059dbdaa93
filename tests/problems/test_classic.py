import jax
import numpy as np
import pytest

import jaxmode
from jaxmode import problems
from jaxmode.problems import elementary

SCALABLE = problems.names("dtlz") + problems.names("wfg")


def pymoo_problem(name, **sizes):
    return pytest.importorskip("pymoo.problems").get_problem(name.lower(), **sizes)


def assert_same_values(ours, theirs):
    x = np.random.default_rng(0).uniform(theirs.xl, theirs.xu, (50, theirs.n_var))
    x[0], x[1] = theirs.xl, theirs.xu
    np.testing.assert_allclose([ours.lower, ours.upper], [theirs.xl, theirs.xu], atol=1e-20)
    f, g = theirs.evaluate(x, return_values_of=["F", "G"])
    np.testing.assert_allclose(ours.evaluate(x), f, rtol=1e-10, atol=1e-9)
    np.testing.assert_allclose(ours.evaluate_constraints(x), g, rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize("name", problems.names("zdt"))
def test_zdt_equals_pymoo(name):
    theirs = pymoo_problem(name, n_var=7)
    assert_same_values(problems.get(name, variables=7), theirs)
    assert jaxmode.igd_plus(problems.front(name), theirs.pareto_front()) < 1e-3
    assert jaxmode.igd_plus(theirs.pareto_front(), problems.front(name)) < 1e-2


@pytest.mark.parametrize("name", SCALABLE)
@pytest.mark.parametrize(("variables", "objectives"), [(10, 2), (140, 4)])
def test_dtlz_and_wfg_equal_pymoo(name, variables, objectives):
    ours = problems.get(name, variables=variables, objectives=objectives)
    assert_same_values(ours, pymoo_problem(name, n_var=variables, n_obj=objectives))


@pytest.mark.parametrize("name", ["BNH", "TNK", "OSY", "WELDED_BEAM", "CAR_SIDE_IMPACT"])
def test_constrained_problems_equal_pymoo(name):
    assert_same_values(
        problems.get(name), pymoo_problem(name.replace("CAR_SIDE_IMPACT", "carside"))
    )


def test_the_mixed_integer_designs_at_known_points():
    # The speed reducer's well-known single-objective optimum, of volume 2994.47.
    reducer, best = (
        problems.get("speed-reducer"),
        [[3.5, 0.7, 17, 7.3, 7.71532, 3.350215, 5.286654]],
    )
    assert reducer.evaluate(best)[0] == pytest.approx([2994.47, 1100], rel=1e-4)
    assert reducer.evaluate_constraints(best).max() == pytest.approx(0, abs=1e-5)
    squares, cubes = 90**2 - 60**2, 90**3 - 60**3
    expected = [4.9e-5 * squares * 4, 9.82e6 * squares / (2000 * 5 * cubes)]
    assert problems.get("disc_brake").evaluate([[60, 90, 2000, 5]])[0] == pytest.approx(expected)


@pytest.mark.parametrize("name", [*problems.names("dtlz"), "WFG1", "WFG2", "WFG3", "WFG4"])
def test_generated_fronts_are_those_of_the_optimal_points(name):
    problem, front = problems.get(name), problems.front(name)
    x = np.random.default_rng(0).random((3000, len(problem.lower)))
    if name.startswith("WFG"):
        x[:, :4] = np.repeat(x[:, :2], 2, axis=1) ** (50 if name == "WFG1" else 1)
        x[:, 4:] = 0.35
    else:
        x[:, 2:] = 0 if name in ("DTLZ6", "DTLZ7") else 0.5
        x[:, :2] **= 0.01 if name == "DTLZ4" else 1
    f = problem.evaluate(x * problem.upper)
    size = np.ptp(front, axis=0).max()
    assert jaxmode.igd_plus(front, f) < 0.01 * size and jaxmode.igd_plus(f, front) < 0.02 * size
    assert not (f[:500, None] < front - 1e-6).all(2).any()
    assert problems.score(problem, front) == {"r2": 0, "hv": 0, "igd_plus": 0}


def test_names_and_sizes_are_checked():
    assert problems.get("s_zdt4").name == "S_ZDT4"
    for name, sizes, message in [
        ("S_ZDT44", {}, "did you mean S_ZDT4"),
        ("S_ZDT4", {"variables": 3}, "no size 'variables'"),
        ("DTLZ2", {"variables": 2}, "minimum is 3"),
        ("WFG2", {"variables": 7}, "even number"),
        ("WFG4", {"position": 3}, "multiple"),
    ]:
        with pytest.raises(ValueError, match=message):
            problems.get(name, **sizes)
    with pytest.raises(ValueError, match="no known true front"):
        problems.front("OSY")
    with pytest.raises(ValueError, match=r"needs \(N, 2\)"):
        problems.score("ZDT1", np.ones((4, 3)))
    assert problems.score("S_ZDT1", np.empty((0, 2)))["igd_plus"] == np.inf


def test_elementary_functions_equal_numpy(x64):
    rng = np.random.default_rng(0)
    t = np.concatenate([rng.uniform(-70, 70, 5000), np.arange(-8, 8, 0.25), [np.nan, np.inf]])
    with np.errstate(invalid="ignore"):
        turn = np.pi * np.fmod(t, 2)
    np.testing.assert_allclose(jax.jit(elementary.sin_pi)(t), np.sin(turn), atol=2e-15)
    np.testing.assert_allclose(jax.jit(elementary.cos_pi)(t), np.cos(turn), atol=5e-14)
    np.testing.assert_allclose(jax.jit(elementary.ripple)(t), 1 - np.cos(2 * turn), atol=4e-15)
    base = np.concatenate([rng.random(5000) ** 40, [0, -0.0, 1, 0.5, 1e-300, np.inf, np.nan]])
    for exponent in (0.02, 1.0, 50.0):
        np.testing.assert_allclose(
            jax.jit(elementary.power)(base, exponent), base**exponent, 1e-12, 1e-300
        )
    np.testing.assert_array_equal(
        jax.jit(lambda v: elementary.divide(v, 0.75))(t[:-1]), t[:-1] / 0.75
    )
