"""Data that changes during a run, and the settings that such runs reach for."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from tests.support import LOWER, UPPER, case, small
from tests.test_pytree_state import ALGORITHMS, stepped


def moving(x, target):
    excess = (x[1] - target) ** 2 + (x[2] - target) ** 2
    return x[0] + excess, 1 - x[0] + excess


def at(target, **options):
    return jaxmode.Problem(moving, LOWER, UPPER, data=target, **options)


def front(state):
    return (np.asarray(part)[state.archive.valid] for part in state.archive[:2])


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_follows_a_target_after_it_has_converged(name):
    algorithm = ALGORITHMS[name]
    generations = 25 if name == "surrogate" else 150

    def follow(state, target):
        state = jaxmode.reevaluate(at(target), algorithm, state)
        step = lambda _, state: jaxmode.step(at(target), algorithm, state)  # noqa: E731
        state = jax.lax.fori_loop(0, generations, step, state)
        return state, state

    def run(key):
        first = jaxmode.init(at(0.2), algorithm, key)
        return jax.lax.scan(follow, first, jnp.array([0.2, 0.8]))[1]

    states = jax.jit(jax.vmap(run))(jax.random.split(jax.random.key(0), 2))
    for seed in range(2):
        x, f = front(jax.tree.map(lambda leaf, seed=seed: leaf[seed, -1], states))
        np.testing.assert_allclose(f, at(0.8).evaluate(x), atol=1e-5)
        assert np.median(np.abs(x[:, 1:] - 0.8)) < 0.05 and np.ptp(x[:, 0]) > 0.7


@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.parametrize("archive", [30, 0])
def test_each_stored_point_is_scored_again_and_counted(traceable, archive):
    algorithm, old, new = (
        small().replace(archive=archive),
        *(at(t, traceable=traceable) for t in (0.2, 0.8)),
    )
    before = stepped(old, algorithm, jaxmode.init(old, algorithm, jax.random.key(0)), 5)
    after = jaxmode.reevaluate(new, algorithm, before)
    members = int(before.archive.valid.sum()) if archive else 0
    assert after.evaluations == int(before.evaluations) + 20 + members
    np.testing.assert_allclose(after.population.f, new.evaluate(before.population.x), atol=1e-6)
    x, f = front(after)
    np.testing.assert_allclose(f, new.evaluate(x), atol=1e-6)
    assert jaxmode.nondominated(f).all()


def test_data_that_has_not_changed_disturbs_nothing():
    state = stepped(at(0.2), small(), jaxmode.init(at(0.2), small(), jax.random.key(0)), 5)
    assert not jaxmode.reevaluate(at(0.2), small(), state).queued.any()
    assert jaxmode.reevaluate(at(0.3), small(), state).queued.any()


def test_constraints_outputs_and_signs_follow_the_data():
    def objective(x, limit):
        return (x[0], x[1]), {"room": limit - x[0]}

    def problem(limit):
        options = {"has_aux": True, "maximize": [True, False], "data": limit}
        return jaxmode.Problem(
            objective, LOWER, UPPER, constraints=lambda x, d: x[0] - d, **options
        )

    state = stepped(
        problem(0.9), small(), jaxmode.init(problem(0.9), small(), jax.random.key(0)), 1
    )
    state = jaxmode.reevaluate(problem(0.5), small(), state)
    result = jaxmode.Result.from_state(problem(0.5), small(), state)
    assert result.feasible and (result.f == result.x[:, :2]).all() and result.f[:, 0].max() <= 0.5
    np.testing.assert_allclose(result.aux["room"], 0.5 - result.x[:, 0])


def test_a_result_warns_of_stale_values_until_they_are_scored_again():
    state = stepped(at(0.2), small(), jaxmode.init(at(0.2), small(), jax.random.key(0)), 20)
    state = stepped(at(0.8), small(), state, 3)
    with pytest.warns(RuntimeWarning, match="stale values.*reevaluate"):
        jaxmode.Result.from_state(at(0.8), small(), state)
    jaxmode.Result.from_state(at(0.8), small(), jaxmode.reevaluate(at(0.8), small(), state))


def test_a_restart_in_a_scan_keeps_the_shapes():
    def restart(state, key):
        return jaxmode.init(case(), small(), key, start=state.population.x), None

    first = jaxmode.init(case(), small(), jax.random.key(0))
    last, _ = jax.lax.scan(restart, first, jax.random.split(jax.random.key(1), 2))
    assert sorted(last.population.x.tolist()) == sorted(first.population.x.tolist())


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", ["mode-de", "adaptive", "gde3"])
def test_without_an_archive_the_result_is_the_last_populations_front(name):
    result = jaxmode.minimize(case(), ALGORITHMS[name].replace(archive=0), 400)
    f = np.asarray(result.state.population.f)
    assert result.f.tolist() == sorted(f[jaxmode.nondominated(f)].tolist())
    assert result.settings["archive"] == 0


def test_the_budget_is_in_the_state():
    key = jax.random.key(0)
    assert jaxmode.init(case(), small(), key).budget == 0
    assert jaxmode.init(case(), small(), key, budget=500).budget == 500
    assert [result.state.budget for result in jaxmode.sweep(case(), small(), 200, 2)] == [200] * 2
    with pytest.raises(ValueError, match="budget"):
        jaxmode.init(case(), small(), key, budget=-1)


@pytest.mark.parametrize(
    ("answer", "stops"),
    [(jnp.asarray(True), True), (np.array(True), True), (jnp.asarray(False), False), (1, False)],
)
def test_any_boolean_from_a_callback_counts(answer, stops):
    result = jaxmode.minimize(case(), small(), 200, callback=lambda _: answer)
    assert result.evaluations == (20 if stops else 200)
