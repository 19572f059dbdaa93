"""JAX's debugging flags stop at a user's code, and never at jaxmode's."""

import jax
import jax.numpy as jnp
import pytest

import jaxmode
from tests.support import assert_same_bits, case, hosted, small

FLAGS = {
    "disable_jit": lambda: jax.disable_jit(),
    "debug_nans": lambda: jax.debug_nans(True),
    "debug_infs": lambda: jax.debug_infs(True),
    "transfer_guard": lambda: jax.transfer_guard("disallow"),
}


def by_the_pure_core(key):
    state = jaxmode.step(case(), small(), jaxmode.init(case(), small(), key))
    return jaxmode.Result.from_state(case(), small(), state)


RUNS = {
    "host": lambda key: jaxmode.minimize(case(), small(), 60),
    "python": lambda key: jaxmode.minimize(hosted(), small(), 60),
    "scan": lambda key: jaxmode.sweep(case(), small(), 60, 2)[1],
    "pure core": by_the_pure_core,
}


@pytest.mark.parametrize("flag", FLAGS)
@pytest.mark.parametrize("run", RUNS)
def test_a_flag_changes_no_result(flag, run):
    key = jax.random.key(0)
    with FLAGS[flag]():
        found = RUNS[run](key)
    assert_same_bits(found, RUNS[run](key))


def test_the_flags_still_hold_for_the_users_functions():
    def invalid(x):
        return jnp.log(-jnp.asarray(x[:2]))

    with jax.debug_nans(True):
        with pytest.raises(jaxmode.EvaluationError, match="invalid value"):
            jaxmode.minimize(hosted(invalid), small(), 20)
        with pytest.raises(FloatingPointError):
            jaxmode.Problem(invalid, [0, 0], 1).evaluate([0.5, 0.5])


def test_the_tests_run_with_strict_promotion():
    with pytest.raises(ValueError, match="implicit dtype promotion"):
        jnp.ones(2) + jnp.ones(2, jnp.int32)
    with pytest.raises(ValueError, match="rank_promotion"):
        jnp.ones(2) + jnp.ones((2, 2))
