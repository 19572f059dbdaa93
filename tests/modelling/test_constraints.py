"""Equalities, repairs, screens, and simulators that fail where they are infeasible."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from experiments.own_problems import portfolio, share_of, sphere
from jaxmode import Problem
from tests.support import LOWER, UPPER, assert_same_bits, curve, hosted, small


@pytest.mark.parametrize(("equalities", "traceable"), [(1, True), (5, False)])
def test_linear_equalities_need_no_help(equalities, traceable):
    problem, front = portfolio(20, equalities, traceable)
    result = jaxmode.minimize(problem)
    assert result.feasible and share_of([result.f], front)[0] >= 0.99


def test_a_curved_equality_needs_no_help():
    problem, front = sphere(10)
    result = jaxmode.minimize(problem)
    assert result.feasible and share_of([result.f], front)[0] >= 0.97


def test_the_paper_moves_no_trial_onto_an_equality():
    problem = hosted(equalities=lambda x: x.sum() - 1)
    paper, default = (
        jaxmode.minimize(problem, a, 200) for a in (small(), jaxmode.adaptive(20, 30))
    )
    assert (paper.log.g <= 0).mean() < 0.1 and (default.log.g[60:] <= 0).mean() > 0.9


def test_a_fitted_model_leaves_a_curved_equality_alone_and_resumes(tmp_path):
    problem = hosted(equalities=lambda x: (x[0] - x[1], x[2] ** 2 - 0.25))
    algorithm = jaxmode.adaptive(20, 30)
    for budget in (60, 2000):
        result = jaxmode.minimize(problem, algorithm, budget, checkpoint=tmp_path / "run")
    assert_same_bits(result, jaxmode.minimize(problem, algorithm, 2000))
    assert result.feasible and (result.log.g[60:, 0] <= 0).mean() > 0.9


@pytest.mark.parametrize("failure", [np.inf, np.nan, "raises", "screened"])
@pytest.mark.filterwarnings("ignore:.*evaluations failed")
def test_a_simulator_that_fails_outside_is_led_inside(algorithm, failure):
    def outside(x):
        return np.linalg.norm(x - 0.7) - 0.25

    def simulate(x):
        if outside(x) > 0 and isinstance(failure, str):
            assert failure == "raises"
            raise RuntimeError("no mesh")
        return (x[0], -x[0] + x[1]) if outside(x) <= 0 else (failure, failure)

    if (
        not algorithm.refines_trials
    ):  # The paper's rate suits separable problems, which a ball is not.
        algorithm = dataclasses.replace(algorithm, crossover=0.5)
    screen = failure == "screened"
    problem = Problem(simulate, np.zeros(10), 1, outside, traceable=False, screen=screen)
    on_error = "raise" if screen else "fail"
    result = jaxmode.minimize(
        problem, algorithm, 4000, on_error=on_error, history=True, stagnation=1000
    )
    # Behind a screen, the defaults find the ball before their first evaluation.
    assert (np.isfinite(result.log.f[:20]) == (screen and algorithm.refines_trials)).all()
    assert result.feasible and len(result.f) >= 10 and np.isfinite(result.f).all()
    assert not screen or result.failures == 0


def test_a_function_that_never_works_stops_the_run_early():
    calls = []
    problem = hosted(lambda x: calls.append(x) or 1 / 0, constraints=lambda x: -1.0)
    with pytest.raises(jaxmode.EvaluationError, match="ZeroDivisionError"):
        jaxmode.minimize(problem, small(), 1000, on_error="fail")
    assert len(calls) == 20


def test_a_compiled_screen_shows_the_objective_no_infeasible_candidate():
    seen = []

    def objective(x):
        jax.debug.callback(lambda x: seen.append(np.asarray(x)), x)
        return (x[0], x[1]), {"third": x[2]}

    problem = Problem(
        objective,
        LOWER,
        UPPER,
        lambda x: x.sum() - 0.2,
        maximize=[False, True],
        screen=True,
        has_aux=True,
    )
    for result in jaxmode.sweep(problem, small(), 600, 4):
        assert (
            result.feasible
            and result.failures == 0
            and (result.aux["third"] == result.x[:, 2]).all()
        )
    assert seen and np.sum(seen, 1).max() <= 0.2


def test_a_screen_that_lets_nothing_through_gives_the_least_violating_point():
    result = jaxmode.minimize(hosted(constraints=lambda x: 1 + x[0], screen=True), small(), 200)
    assert result.status == "infeasible" and result.g.tolist() == [[result.log.g.min()]]
    with pytest.raises(ValueError, match="a function of its own"):
        hosted(constraints=True, screen=True)


@pytest.mark.parametrize("traceable", [True, False])
def test_the_repaired_candidate_is_evaluated_and_kept(traceable):
    def repair(v):
        return v | {"x": (jnp if traceable else np).sort(v["x"]), "size": 4}

    variables = {"x": jaxmode.Real(0, 1, shape=3), "size": jaxmode.Choice([8, 4])}
    problem = Problem(
        lambda v: curve(v["x"]), variables=variables, repair=repair, traceable=traceable
    )
    result = jaxmode.minimize(problem, small(), 200, log=True)
    for points in (result, result.log):
        x = points.candidates["x"]
        assert (np.diff(x) >= 0).all() and (points.candidates["size"] == 4).all()
        np.testing.assert_allclose(points.f, np.transpose(curve(x.T)))


@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.parametrize(
    ("repair", "message"),
    [(lambda x: x + 1, "outside"), (lambda x: None, "returned None"), (lambda x: x[:2], "repair")],
)
def test_a_bad_repair_is_named(traceable, repair, message):
    with pytest.raises(ValueError, match=message):
        jaxmode.minimize(Problem(curve, LOWER, UPPER, repair=repair, traceable=traceable), small())


def test_a_huge_value_that_stands_for_a_failure_is_named():
    problem = hosted(lambda x: (x[0], 1e12 if x[0] < 0.2 else curve(x)[1]))
    with pytest.warns(RuntimeWarning, match=r"f2 = 1e\+12.*NaN"):
        jaxmode.minimize(problem, small(), 400)


def test_a_front_that_has_shrunk_to_tiny_values_is_not_taken_for_failures():
    x = np.array([0, 1e-12, 1e-11, 1e-10, 0.1, 1])
    start = np.resize(x, (3, 20)).T
    assert len(jaxmode.minimize(hosted(lambda x: (x[0], -x[0])), small(), 20, start=start).f) == 6
