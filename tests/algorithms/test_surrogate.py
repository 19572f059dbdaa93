"""The surrogate finds much of a front in few evaluations, whatever the problem is like."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from jaxmode import problems
from jaxmode.algorithms.surrogate import algorithm as surrogate
from jaxmode.algorithms.surrogate import evolution, sources
from jaxmode.algorithms.surrogate import gaussian_process as process
from tests.operators.test_variation import STREAM
from tests.support import LOWER, UPPER, case, curve, excess, hosted

# The hypervolume of the front of `curve` up to (1, 1).
WHOLE = 2 / 3


def share(f):
    return jaxmode.hypervolume(f, [1, 1]) / WHOLE


@pytest.mark.parametrize("batch", [1, 4])
def test_it_nears_the_front_singly_or_in_batches(batch):
    result = jaxmode.minimize(hosted(), jaxmode.surrogate(batch), 48)
    plain = jaxmode.minimize(hosted(), jaxmode.adaptive(population=20, archive=30), 48)
    assert share(result.f) > 0.94 > share(plain.f)


@pytest.mark.filterwarnings("ignore:.*evaluations failed")
@pytest.mark.parametrize("name", ["nan on half", "inf on half", "scaled", "one point"])
def test_a_sweep_copes_with_failures_scales_and_flatness(name):
    for result in jaxmode.sweep(case(name), evaluations=50, seeds=2):
        assert result.settings["name"] == "surrogate" and np.isfinite(result.f).all()
        assert result.failures < 20
        if name != "one point":
            assert len(result.f) > 10 and np.median(excess(result.x)) < 0.01


def test_it_goes_on_improving_when_its_model_is_full_in_single_precision():
    budgets = surrogate.CAPACITY, surrogate.CAPACITY + 60
    problem = jaxmode.Problem(curve, LOWER, UPPER)
    full, later = (jaxmode.minimize(problem, None, n, dtype="float32") for n in budgets)
    assert share(later.f) > share(full.f) > 0.97


def test_a_larger_budget_goes_on_from_the_same_evaluations_and_evolution_takes_over(x64):
    short, long = (jaxmode.minimize(hosted(), evaluations=budget) for budget in (60, 1_200))
    assert long.settings["name"] == "surrogate" and (long.log.x[:60] == short.log.x).all()
    assert share(long.f) > 0.99
    chosen = [
        sources.chosen(STREAM, long.state._replace(evaluations=np.int32(n)))
        for n in range(1_200, 1_250)
    ]
    assert np.mean(np.equal(chosen, sources.EVOLUTION)) > 0.7
    parents = evolution.parents_in(long.state.memory)
    np.testing.assert_allclose(parents.f, np.transpose(curve(np.asarray(parents.x).T)))
    assert np.median(excess(np.asarray(parents.x))) < 1e-3


@pytest.mark.filterwarnings("ignore:.*evaluations failed")
@pytest.mark.parametrize("value", [1.0, np.nan, np.inf])
def test_it_fills_the_space_while_all_outcomes_are_equal(value):
    x = jaxmode.minimize(hosted(lambda x: (value, value)), evaluations=100).log.x
    assert x.min() > 0 and x.max() < 1
    assert np.histogramdd(x, 2, [(0, 1)] * 3)[0].min() >= 8  # 12.5 in each eighth, on average


@pytest.mark.parametrize("winner", range(4))
def test_the_source_that_gains_gets_most_of_the_trials(winner, x64):
    state = jaxmode.minimize(hosted(), evaluations=140).state
    state = state._replace(memory=state.memory | {"credit": jnp.zeros((2, 4))})
    for source in [0, 1, 2, 3] * 5:
        state.memory["sources"] = jnp.array([source], jnp.int32)
        trial = state.population._replace(f=jnp.full((1, 2), -1.0 if source == winner else 2.0))
        state.memory["credit"] = sources.credit_after(state, trial)
    assert sources.shares(state)[winner] > 0.9 and np.isclose(sources.shares(state).sum(), 1)


def test_it_finds_a_small_feasible_region():
    def ball(x):
        return ((x - jnp.array([0.7, 0.5, 0.5])) ** 2).sum() - 0.1**2

    result = jaxmode.minimize(jaxmode.Problem(curve, LOWER, UPPER, constraints=ball), None, 50)
    assert result.feasible and len(result.f) > 10


def test_it_sees_through_noise():
    def noisy(x, key):
        return jnp.stack(curve(x)) + 0.05 * jax.random.normal(key, (2,))

    result = jaxmode.minimize(jaxmode.Problem(noisy, LOWER, UPPER, stochastic=True), None, 150)
    assert len(result.x) >= 3 and excess(result.x).mean() < 0.02  # and 0.17 at random
    assert result.evaluations <= 150 and np.isfinite(result.f_error).all()


def test_it_spreads_over_six_objectives():
    result = jaxmode.minimize(problems.get("DTLZ2", variables=8, objectives=6), None, 100)
    plain = jaxmode.minimize(problems.get("DTLZ2", variables=8, objectives=6), jaxmode.mode(), 100)
    assert result.hypervolume([1.1] * 6) > 1.3 * plain.hypervolume([1.1] * 6)


def test_the_process_agrees_with_its_plain_definition(x64):
    rng = np.random.default_rng(0)
    z, new = rng.uniform(-0.5, 0.5, (2, 12, 3))
    z[1], categorical = z[0], np.zeros(3, bool)
    y = np.sin(4 * z).sum(1)
    y[[3, 4]] = np.nan, np.inf
    parameters = jnp.array([-1.0, -0.5, 0, -4, 0.3, -1])
    search = process.Search(parameters, jnp.full(6, 0.1))
    _, posterior = process.improve(search, process.Data(z, categorical, jnp.array(y), False), True)
    mean, deviation = process.predict(posterior, z, categorical, new)

    def kernel(a, b):
        r = np.sqrt(5 * (((a[:, None] - b) / np.exp(parameters[:3])) ** 2).sum(2))
        squares = a**2 - 1 / 12, b**2 - 1 / 12
        trend = a @ b.T + squares[0] @ squares[1].T + np.outer(*(own.sum(1) for own in squares))
        return (1 + r + r**2 / 3) * np.exp(-r) + 3 * np.exp(-1) * trend

    z, y = z[np.isfinite(y)], y[np.isfinite(y)]
    t = np.arcsinh((y - y.min()) / posterior.width)
    inverse, cross = np.linalg.inv(kernel(z, z) + np.exp(-4) * np.eye(10)), kernel(new, z)
    variance = (t - t.mean()) @ inverse @ (t - t.mean()) / 10
    np.testing.assert_allclose(mean, t.mean() + cross @ inverse @ (t - t.mean()), 1e-5)
    np.testing.assert_allclose(
        deviation**2,
        variance * (np.diag(kernel(new, new)) - (cross @ inverse * cross).sum(1)),
        1e-5,
    )
    misses = inverse @ (t - t.mean()) / np.diag(inverse)
    np.testing.assert_allclose(posterior.error, np.abs(misses).mean() / t.std(), 1e-5)
    np.testing.assert_allclose(process.uncompressed(posterior, t), y, 1e-9)
