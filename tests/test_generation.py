"""The pure core, under a user's own transformations."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxmode
from tests.support import LOWER, UPPER, assert_same_bits, case, curve, excess, hosted, small


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_state_keeps_its_shapes_and_dtypes(algorithm, dtype, x64):
    def first(key):
        return jaxmode.init(case(), algorithm, key, dtype=dtype)

    before = jax.eval_shape(first, jax.random.key(0))
    after = jax.eval_shape(lambda state: jaxmode.step(case(), algorithm, state), before)
    assert before == after
    floats = [leaf for leaf in jax.tree.leaves(after) if jnp.issubdtype(leaf.dtype, jnp.floating)]
    assert {leaf.dtype for leaf in floats} == {np.dtype(dtype)}


def test_a_parameter_study_under_jit_vmap_and_scan_traces_once():
    def run(key, scale, state):
        algorithm = jaxmode.mode_de(scale, 0.5, population=20, archive=30)

        def generation(state, _):
            return jaxmode.step(case(), algorithm, state), None

        return lax.scan(generation, state._replace(key=key), length=80)[0]

    chex.clear_trace_counter()
    batched = jax.jit(jax.vmap(chex.assert_max_traces(run, n=1)))
    first = jaxmode.init(case(), small(), jax.random.key(0))
    # A batched counter makes the donor switch a select, which must still be right.
    states = jax.tree.map(lambda leaf: jnp.stack([leaf] * 3), first)
    for seed in (0, 1):
        final = batched(
            jax.random.split(jax.random.key(seed), 3), jnp.array([0.4, 0.6, 0.8]), states
        )
        assert final.evaluations.tolist() == [1620] * 3 and final.population.x.dtype == np.float32
        assert all(np.median(excess(x)) < 0.01 for x in final.population.x)


def test_step_is_ask_evaluate_tell_and_the_state_can_wait_in_a_file(algorithm, tmp_path, x64):
    lab, path = jaxmode.Problem(None, LOWER, UPPER), tmp_path / "state.npz"
    state = jaxmode.init(lab, algorithm, jax.random.key(3))
    assert state.evaluations == 0
    for _ in range(4):
        state, x = jaxmode.ask(lab, algorithm, state)
        jaxmode.save_state(path, lab, algorithm, state)
        state = jaxmode.load_state(path, lab, algorithm)
        state = jaxmode.tell(lab, algorithm, state, [curve(row) for row in np.asarray(x)])
    stepped = jaxmode.init(hosted(), algorithm, jax.random.key(3))
    for _ in range(3):
        stepped = jaxmode.step(hosted(), algorithm, stepped)
    told = jaxmode.Result.from_state(lab, algorithm, state)
    assert_same_bits(told, jaxmode.Result.from_state(lab, algorithm, stepped))
    if not algorithm.refines_trials:  # The drivers replace the others' repeats.
        assert_same_bits(told, jaxmode.minimize(hosted(), algorithm, 80, seed=3))
    with pytest.raises(ValueError, match="bounds"):
        jaxmode.load_state(path, jaxmode.Problem(None, LOWER, 2), algorithm)


def test_misuse_of_ask_and_tell_is_explained(x64):
    problem, algorithm = hosted(), small()
    state = jaxmode.init(problem, algorithm, jax.random.key(0))
    asked, _ = jaxmode.ask(problem, algorithm, state)
    for call, message in [
        (
            lambda: jaxmode.tell(problem, algorithm, state, np.ones((20, 2))),
            "state that ask returned",
        ),
        (lambda: jaxmode.tell(problem, algorithm, asked, np.ones((19, 2))), "each of 20"),
        (lambda: jaxmode.tell(problem, algorithm, asked, np.ones((20, 3))), "3 objectives"),
        (
            lambda: jaxmode.tell(hosted(constraints=True), algorithm, asked, np.ones((20, 2))),
            "needs g",
        ),
        (lambda: jaxmode.ask(problem, jaxmode.mode_de(), state), "does not fit"),
        (lambda: jaxmode.ask(problem, algorithm, (asked, None)), "first of ask's two"),
        (lambda: jaxmode.init(problem, algorithm, 0), "jax.random.key"),
        (lambda: jaxmode.init(problem, jaxmode.mode_de, jax.random.key(0)), "from calling"),
        (lambda: jax.jit(jaxmode.step)(problem, algorithm, state), "not traceable"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
