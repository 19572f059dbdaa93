"""A state is a pytree like any other: other libraries store it, and any loop goes on with it."""

import equinox
import jax
import jax.numpy as jnp
import numpy as np
import orbax.checkpoint as orbax
import pytest
from flax import serialization

import jaxmode
from tests.support import LOWER, UPPER, assert_same_bits, case, curve, hosted, small

ALGORITHMS = {
    "mode-de": small(),
    "adaptive": jaxmode.adaptive(population=20, archive=30),
    "gradients": jaxmode.adaptive(population=20, archive=30, gradients=True),
    "surrogate": jaxmode.surrogate(),
    "nsga2": jaxmode.nsga2(population=20),
    "nsga3": jaxmode.nsga3(population=20),
    "gde3": jaxmode.gde3(population=20),
    "moead": jaxmode.moead(population=20),
}


def named(x):
    cost, risk = curve(x)
    return {"cost": cost, "risk": risk}, {"size": x.sum()}


NAMED = jaxmode.Problem(named, LOWER, UPPER, has_aux=True, constraints=lambda x: x[0] - 0.9)


def through_orbax(state, target, folder):
    with orbax.StandardCheckpointer() as checkpointer:
        checkpointer.save(folder / "state", state)
        checkpointer.wait_until_finished()
        return checkpointer.restore(folder / "state", target)


def through_flax(state, target, folder):
    return serialization.from_bytes(target, serialization.to_bytes(state))


def through_equinox(state, target, folder):
    equinox.tree_serialise_leaves(folder / "state.eqx", state)
    return equinox.tree_deserialise_leaves(folder / "state.eqx", target)


def assert_same_state(one, other):
    assert jax.tree.structure(one) == jax.tree.structure(other)
    one, other = (own._replace(key=jax.random.key_data(own.key)) for own in (one, other))
    jax.tree.map(np.testing.assert_array_equal, one, other)


def stepped(problem, algorithm, state, generations):
    for _ in range(generations):
        state = jaxmode.step(problem, algorithm, state)
    return state


@pytest.mark.parametrize("problem", [case(), NAMED], ids=["plain", "named"])
@pytest.mark.parametrize(
    ("through", "make_key"),
    [
        (through_orbax, jax.random.key),
        (through_flax, jax.random.PRNGKey),
        (through_equinox, jax.random.PRNGKey),
    ],
)
def test_other_libraries_store_a_state_that_goes_on_alike(through, make_key, problem, tmp_path):
    state = stepped(problem, small(), jaxmode.init(problem, small(), make_key(0)), 3)
    restored = through(state, jaxmode.init(problem, small(), make_key(1)), tmp_path)
    assert_same_state(*(stepped(problem, small(), own, 2) for own in (state, restored)))


@pytest.mark.parametrize("name", ALGORITHMS)
def test_no_algorithm_has_an_empty_array_for_orbax_to_refuse(name):
    state = jax.eval_shape(lambda: jaxmode.init(case(), ALGORITHMS[name], jax.random.key(0)))
    assert all(leaf.size for leaf in jax.tree.leaves(state))
    assert state.population.g.shape == (len(state.trials), 0)


def test_flax_refuses_a_target_whose_objectives_are_in_another_order():
    def swapped(x):
        values, aux = named(x)
        return dict(reversed(values.items())), aux

    other = jaxmode.Problem(swapped, LOWER, UPPER, has_aux=True, constraints=lambda x: x[0] - 0.9)
    state, target = (jaxmode.init(own, small(), jax.random.PRNGKey(0)) for own in (NAMED, other))
    with pytest.raises(ValueError, match="labels"):
        through_flax(state, target, None)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("problem", "options"),
    [(case(), {}), (case(), {"start": [[0.5] * 3]}), (hosted(), {}), (NAMED, {})],
    ids=["compiled", "start", "python", "named"],
)
def test_a_result_and_a_checkpoint_go_on_in_a_loop_to_the_same_bits(problem, options, tmp_path):
    path = tmp_path / "run.npz"
    half = jaxmode.minimize(problem, small(), 200, 3, checkpoint=path, **options)
    whole = jaxmode.minimize(problem, small(), 400, 3, **options)
    assert half.state.budget == 200
    for state in (half.state, jaxmode.load_state(path, problem, small())):
        state = stepped(problem, small(), state, 10)
        assert_same_bits(jaxmode.Result.from_state(problem, small(), state), whole)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("log", [False, True])
def test_a_results_state_is_a_carry_for_scan(log):
    state = jaxmode.minimize(NAMED, small(), 200, log=log).state
    end = jax.lax.fori_loop(0, 10, lambda _, s: jaxmode.step(NAMED, small(), s), state)
    whole = jaxmode.minimize(NAMED, small(), 400, log=log)
    np.testing.assert_allclose(jaxmode.Result.from_state(NAMED, small(), end).f, whole.f)


@pytest.mark.usefixtures("x64")
def test_a_sweeps_checkpoint_is_a_batch_of_states(tmp_path):
    results = jaxmode.sweep(case(), small(), 200, 2, checkpoint=tmp_path / "run.npz")
    states = jaxmode.load_state(tmp_path / "run.npz", case(), small())
    for run, result in enumerate(results):
        assert_same_state(jax.tree.map(lambda leaf, run=run: leaf[run], states), result.state)
    with pytest.raises(ValueError, match="another problem or setting"):
        jaxmode.load_state(tmp_path / "run.npz", case("scaled"), small())


def test_a_loaded_result_has_no_state(tmp_path):
    jaxmode.minimize(case(), small(), 200).save(tmp_path / "result.npz")
    assert jaxmode.load(tmp_path / "result.npz").state is None


@pytest.mark.parametrize("make_key", [jax.random.key, jax.random.PRNGKey])
def test_a_key_is_a_seed(make_key):
    by_key, by_number = (jaxmode.minimize(case(), small(), 200, s) for s in (make_key(7), 7))
    assert_same_bits(by_key, by_number)
    keys = jax.random.split(make_key(7), 2)
    results = jaxmode.sweep(case(), small(), 200, keys)
    assert_same_bits(results[1], jaxmode.minimize(case(), small(), 200, keys[1]))
    with jax.enable_x64(True):
        state = stepped(case(), small(), jaxmode.init(case(), small(), keys[0]), 9)
    assert_same_bits(results[0], jaxmode.Result.from_state(case(), small(), state))


def test_keys_seed_a_study_that_goes_on(tmp_path):
    keys = jax.random.split(jax.random.key(0, impl="rbg"), 2)
    first, again = (jaxmode.study(case(), small(), 200, keys, out=tmp_path) for _ in range(2))
    assert again.reused and len({run["seed"] for run in first.runs}) == 2


def test_the_wrong_number_of_keys_is_refused():
    with pytest.raises(ValueError, match="seed must be one key"):
        jaxmode.minimize(case(), seed=jax.random.split(jax.random.key(0)))
    with pytest.raises(ValueError, match="seeds is a single key"):
        jaxmode.sweep(case(), seeds=jax.random.key(0))


@pytest.mark.parametrize("name", ALGORITHMS)
def test_replace_changes_one_setting_and_checks_it(name):
    algorithm = ALGORITHMS[name]
    changed = algorithm.replace(archive=7)
    assert type(changed) is type(algorithm)
    assert changed.settings() == algorithm.settings() | {"archive": 7}
    with pytest.raises(ValueError, match="archive"):
        algorithm.replace(archive=-1)
    with pytest.raises(ValueError, match="sclae"):
        algorithm.replace(sclae=0.5)


def test_replace_takes_a_traced_rate():
    state = jaxmode.init(case(), small(), jax.random.key(0))
    scales = jnp.array([0.2, 0.9])
    trials = jax.vmap(lambda s: jaxmode.ask(case(), small().replace(scale=s), state)[1])(scales)
    np.testing.assert_allclose(
        trials[0], jaxmode.ask(case(), small().replace(scale=0.2), state)[1], atol=1e-6
    )
    assert not np.allclose(*trials)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_gradient_around_steps_is_finite(name):
    algorithm = ALGORITHMS[name]

    def final_volume(shift):
        problem = jaxmode.Problem(lambda x, s: curve(x + s), LOWER, UPPER, data=shift)
        state = jaxmode.init(problem, algorithm, jax.random.key(0))
        state = jax.lax.fori_loop(0, 12, lambda _, s: jaxmode.step(problem, algorithm, s), state)
        return jaxmode.hypervolume(state.archive.f, [2, 2], valid=state.archive.valid)

    # The walkers' rounds are loops of unknown length, which have only forward derivatives.
    derivative = jax.jacfwd if algorithm.needs_gradients else jax.grad
    slope = jax.jit(derivative(final_volume))(0.01)
    assert np.isfinite(slope) and slope != 0
