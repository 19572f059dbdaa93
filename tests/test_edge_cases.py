"""Inputs that have broken other optimisers, for every algorithm."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from tests import plain
from tests.support import LOWER, UPPER, assert_same_bits, case, curve, excess, hosted


def assert_is_front(result):
    assert np.isfinite(result.f).all()
    assert plain.front(result.f, np.ones(len(result.f), bool), distinct=True).all()


@pytest.mark.parametrize("name", ["nan on half", "-inf on half"])
def test_failed_evaluations_lose_and_are_counted_in_one_warning(algorithm, name):
    with pytest.warns(RuntimeWarning) as caught:
        result = jaxmode.minimize(case(name), algorithm, 3000)
    assert len(caught) == 1 and str(caught[0].message).startswith(f"{result.failures} of 3000")
    assert caught[0].filename == __file__ and result.failures > 0
    assert_is_front(result)
    assert len(result.f) == 30 and result.x[:, 0].min() >= 0.5


def test_nan_everywhere_gives_an_empty_result_that_says_why(algorithm):
    with pytest.warns(RuntimeWarning, match="200 of 200"):
        result = jaxmode.minimize(case("nan everywhere"), algorithm, 200)
    assert result.x.shape == (0, 3) and result.f.shape == (0, 2) and not result.feasible
    assert result.status == "no_finite_values" and "NaN" in repr(result)


def test_the_finite_front_is_found_beside_infinity(algorithm):
    result = jaxmode.minimize(case("inf on half"), algorithm, 3000)
    assert_is_front(result)
    assert len(result.f) == 30 and result.failures == 0 and np.median(excess(result.x)) < 0.01


@pytest.mark.parametrize("name", ["scaled", "huge"])
def test_the_size_of_the_objectives_changes_nothing(algorithm, name):
    usual, scaled = (jaxmode.minimize(case(each), algorithm, 2000) for each in ("plain", name))
    assert (usual.x == scaled.x).all()


@pytest.mark.parametrize(
    ("name", "front"), [("one point", [[1, 1]]), ("two points", [[0, 1], [1, 0]])]
)
def test_a_tiny_front_has_no_padding_or_copies(algorithm, name, front):
    assert jaxmode.minimize(case(name), algorithm, 400).f.tolist() == front


def test_equal_bounds_fix_a_variable(algorithm):
    result = jaxmode.minimize(case("plain", [0, 0.3, 0], [1, 0.3, 1]), algorithm, 2000)
    assert len(result.x) == 30 and (result.x[:, 1] == 0.3).all()


def test_the_global_precision_flag_changes_nothing_and_is_left_alone(algorithm):
    results = []
    for flag in (False, True):
        with jax.enable_x64(flag):
            results.append(jaxmode.minimize(case(), algorithm, 400))
            assert jax.config.jax_enable_x64 == flag
    assert results[0].f.dtype == np.float64
    assert_same_bits(*results)


def test_new_seeds_budgets_rates_bounds_and_data_do_not_compile(algorithm, compilations):
    jaxmode.minimize(case(), algorithm, 400)
    compilations.clear()
    if algorithm.name != "adaptive":
        algorithm = getattr(jaxmode, algorithm.name.replace("-", "_"))(1, np.float32(0.7), 20, 30)
    assert (
        jaxmode.minimize(case("scaled", upper=[1, 2, 3]), algorithm, 1777, seed=9).evaluations
        == 1760
    )
    assert not compilations
    jax.jit(lambda x: x + 1)(0.0)
    assert compilations


def test_one_objective_is_plain_differential_evolution(algorithm):
    result = jaxmode.minimize(hosted(lambda x: ((x - 0.3) ** 2).sum()), algorithm, 2000)
    assert result.f.shape == (1, 1) and result.f[0, 0] < 1e-6


def test_a_nan_constraint_is_infeasible(algorithm):
    result = jaxmode.minimize(
        hosted(constraints=lambda x: np.nan if x[0] < 0.5 else -1), algorithm, 600
    )
    assert result.feasible and result.x[:, 0].min() >= 0.5


def test_the_least_violating_points_come_back_when_nothing_is_feasible(algorithm):
    seen = []
    problem = hosted(constraints=lambda x: seen.append(1 + abs(x[0] - 0.3)) or seen[-1])
    result = jaxmode.minimize(problem, algorithm, 1000)
    assert not result.feasible and result.status == "infeasible" and result.hypervolume([9, 9]) == 0
    assert len(result.g) and (result.g == min(seen)).all() and min(seen) < 1.01


def test_a_maximised_objective_keeps_the_users_sign(algorithm):
    flipped = hosted(lambda x: (curve(x)[0], -curve(x)[1]), maximize=[False, True])
    usual, result = (
        jaxmode.minimize(each, algorithm, 400, history=True) for each in (hosted(), flipped)
    )
    assert (result.f == usual.f * [1, -1]).all()
    assert (result.history.fronts[2][:, 1] <= 0).all()
    assert result.hypervolume([2, -2]) == usual.hypervolume([2, 2]) > 0
    assert result.choose().row == usual.choose().row
    assert (result.convergence()[1] == usual.convergence()[1]).all()


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: (x[0], x[1]),
        lambda x: [x[0], 1],
        lambda x: x[:2].astype(np.float32),
        lambda x: (4 * x[:2]).astype(np.int32),
        lambda x: (x[:1], x[1]),
    ],
)
@pytest.mark.parametrize("traceable", [True, False])
def test_objectives_of_any_numeric_form_are_accepted(objective, traceable):
    f = jaxmode.Problem(objective, LOWER, UPPER, traceable=traceable).evaluate([[0.25, 0.5, 0]])
    assert f.dtype == np.float64 and f.shape == (1, 2) and f[0, 0] in (0.25, 1)


def _writes(x):
    x[0] = 1
    return x


@pytest.mark.parametrize(
    ("objective", "fix"),
    [
        (lambda x: jnp.outer(x, x), "flat vector"),
        (lambda x: (x, x), "constraints=True"),
        (lambda x: None, "returned None"),
        (lambda x: {"cost": "high"}, "returned a str"),
        (lambda x: (), "no values"),
        (lambda x: np.sin(x), "traceable=False"),
        (lambda x: np.array([x[0], x[1]]), "traceable=False"),
        (lambda x: (float(x[0]), x[1]), "traceable=False"),
        (lambda x: x if x[0] > 0 else -x, "traceable=False"),
        (_writes, "traceable=False"),
    ],
)
def test_a_bad_objective_is_refused_before_the_run_with_the_fix(
    algorithm, objective, fix, compilations
):
    with pytest.raises(ValueError, match=fix):
        jaxmode.minimize(jaxmode.Problem(objective, LOWER, UPPER), algorithm)
    assert not compilations


@pytest.mark.parametrize(
    "options",
    [
        *[{"evaluations": 19}, {"evaluations": 1e10}, {"evaluations": 99.5}],
        *[{"seeds": 0}, {"seeds": []}, {"seeds": [-1]}, {"seeds": 10**6}, {"seeds": "3"}],
        *[{"dtype": np.float16}, {"seconds": -1}, {"stagnation": 0}, {"history": -5}],
        *[{"start": [[0, 0]]}, {"start": [[0, 0, 2]]}, {"start": [[0, 0, np.nan]]}],
        *[{"executor": 4}, {"on_error": "skip"}, {"callback": 1}, {"seed": 1}, {"progres": True}],
        {"instances": np.zeros(3)},
    ],
    ids=str,
)
def test_bad_arguments_are_named(algorithm, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        jaxmode.sweep(case(), algorithm, **options)


def test_a_run_that_cannot_fit_in_memory_is_refused(algorithm):
    for traceable in (True, False):
        problem = jaxmode.Problem(lambda x: x[:2], np.zeros(100_000), 1, traceable=traceable)
        with pytest.raises(ValueError, match="GB of memory.*lower seeds"):
            jaxmode.sweep(problem, algorithm, seeds=100_000)
