"""`known=` over several rounds and after a problem has changed, and calls that are never wasted."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from jaxmode import Choice, Integer, Real
from tests.support import curve, hosted

SPREAD = {"a": Real(0, 1), "b": Real(0, 1), "c": Choice(["good", "fair", "poor"])}
CHANGES = {
    "narrowed": {"b": Real(0.6, 1)},
    "widened": {"b": Real(-1, 2)},
    "fixed": {"b": Real(0.8, 0.8)},
    "dropped": {"c": Choice(["poor", "fair", "new"])},
}


def rig(v):
    excess = (v["b"] - 0.3) ** 2 + {"good": 0, "fair": 0.2, "poor": 1, "new": 2}[v["c"]]
    return {"wear": v["a"] + excess, "loss": (1 - v["a"]) ** 2 + excess}


def problem_with(**changes):
    return jaxmode.Problem(
        rig, variables=SPREAD | changes, traceable=False, objective_names=["wear", "loss"]
    )


@pytest.fixture(scope="module")
def earlier():
    return jaxmode.minimize(problem_with(), jaxmode.adaptive(10), 60)


def test_a_result_passes_on_all_that_it_knew(tmp_path):
    def objective(v):
        calls.append(tuple(v.values()))
        return v["a"] + v["b"], 10 - v["a"] + v["b"]

    calls, result = [], None
    variables = {"a": Integer(1, 10), "b": Integer(1, 10)}
    for _ in range(5):
        problem = jaxmode.Problem(objective, variables=variables, traceable=False)
        jaxmode.minimize(problem, jaxmode.adaptive(5), 15, known=result).save(tmp_path / "r.npz")
        result = jaxmode.load(tmp_path / "r.npz")
    assert len(set(calls)) == len(calls) == 75 and len(result.log) == 15


@pytest.mark.parametrize("change", CHANGES)
def test_forbidden_points_never_come_back_and_are_not_forgotten(earlier, change, tmp_path):
    problem = problem_with(**CHANGES[change])
    result = jaxmode.minimize(problem, jaxmode.adaptive(10), 10, known=earlier)
    assert problem.allows(result.x).all() and (problem.evaluate(result) == result.f).all()
    if change != "widened":
        result.save(tmp_path / "r.npz")
        known = jaxmode.load(tmp_path / "r.npz")
        back = jaxmode.minimize(problem_with(), jaxmode.adaptive(10), 10, known=known)
        assert back.hypervolume([2, 2]) >= earlier.hypervolume([2, 2])


@pytest.mark.filterwarnings("ignore:a known row has b")
@pytest.mark.parametrize("change", ["narrowed", "fixed"])
def test_forbidden_points_teach_the_model(earlier, change):
    problem = problem_with(**CHANGES[change])
    table = earlier.log.to_frame().query("b < 0.6")
    result = jaxmode.minimize(problem, evaluations=4, known=table)
    suggested = jaxmode.suggest(problem, table, 4)
    assert len(result.f) and problem.allows(result.x).all()
    for choices in (result.log.candidates["c"], [row["c"] for row in suggested]):
        assert list(choices).count("good") >= 3


def test_a_choice_that_a_table_has_and_the_problem_lacks_is_named(earlier):
    problem, table = problem_with(**CHANGES["dropped"]), earlier.log.to_frame()
    with pytest.warns(UserWarning, match="'good', which is not one of poor, fair, new"):
        result = jaxmode.minimize(problem, jaxmode.adaptive(10), 10, known=table)
    assert result.f.sum(1).min() > 1


def test_a_forbidden_point_is_not_measured_as_part_of_a_noisy_front():
    problem = hosted(lambda x, key: np.array(curve(x)) + key.normal(0, 0.01, 2), stochastic=True)
    x = np.array([[0.5, 0.5, 1.1], [0.5, -0.1, 0.5]])
    result = jaxmode.minimize(problem, evaluations=16, known=(x, [[-5, -4], [-4, -5]]))
    assert problem.allows(result.log.x).all() and result.f.min() > -1


@pytest.mark.parametrize("radius", [0.3, 0.03])
def test_a_screen_costs_no_evaluation(radius):
    def objective(x):
        calls.append(x.tobytes())
        return curve(x)

    calls = []
    problem = hosted(objective, constraints=lambda x: np.linalg.norm(x - 0.6) - radius, screen=True)
    result = jaxmode.minimize(problem, jaxmode.adaptive(10), 95)
    assert len(set(calls)) == len(calls) == result.evaluations == 95
    assert np.ptp(result.log.x[:10], axis=0).min() > radius / 3


@pytest.mark.parametrize("traceable", [False, True])
@pytest.mark.parametrize(
    ("weights", "total"),
    [(np.ones(12), 120), (np.arange(3.0, 39, 3) + 2 * np.arange(12) ** 2, 9000)],
)
def test_integers_meet_a_linear_equality_in_every_call(weights, total, traceable):
    def objective(v):
        return v["n"][:6].sum(), v["n"].max()

    problem = jaxmode.Problem(
        objective,
        variables={"n": Integer(1, 40, shape=12)},
        equalities=lambda v: (jnp if traceable else np).asarray(v["n"], float) @ weights - total,
        traceable=traceable,
    )
    x = jaxmode.minimize(problem, jaxmode.adaptive(10), 100, log=True).log.x
    assert (x @ weights == total).all() and problem.allows(x).all()
    assert len(np.unique(x, axis=0)) > 70


def test_integers_move_where_the_real_variables_cannot_meet_an_equality():
    problem = jaxmode.Problem(
        lambda v: (v["n"][0] + v["r"], v["n"][1]),
        variables={"n": Integer(0, 20, shape=4), "r": Real(0, 1)},
        equalities=lambda v: [v["n"].sum() + v["r"] - 30.5, v["n"][0] - v["n"][3] - 2],
        traceable=False,
    )
    assert (jaxmode.minimize(problem, jaxmode.adaptive(10), 60).log.g <= 0).all()
