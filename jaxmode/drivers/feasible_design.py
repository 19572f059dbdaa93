"""Spreading feasible points over the inside of the feasible region, by a random walk."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.modelling.space import Space
from jaxmode.operators import randomness, variation
from jaxmode.operators.box import legal

STEPS_PER_VARIABLE, MOST_STEPS = 40, 2_000


def walked(
    space: Space,
    key: Array,
    x: np.ndarray,
    repaired: Callable[[Array], np.ndarray],
    is_allowed: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Return where Metropolis walks from the allowed rows `x` end: about uniform in the region."""
    for turn in range(min(STEPS_PER_VARIABLE * x.shape[1], MOST_STEPS)):
        moved = repaired(_moved(space, key, x, np.int32(turn)))
        x = np.where(is_allowed(moved)[:, None], moved, x)
    return x


@jax.jit
def _moved(space: Space, key: Array, x: Array, turn: Array) -> Array:
    """Move one variable either way, by up to its range. A step out of the box is not taken."""
    box = space.box()
    step_key, variable_key = randomness.split(randomness.fold_in(key, turn))
    way, size = randomness.uniform(step_key, (2, len(x), 1), x.dtype)
    moves = variation.one_variable(variable_key, x.shape) & ~box.categorical
    for group in box.permutations:
        moves = moves.at[:, group].set(False)
    there = box.encode(x) + jnp.where(moves, (2 * way - 1) * 0.01**size * box.width, 0)
    inside = ((there >= box.lower) & (there <= box.upper)).all(1, keepdims=True)
    return jnp.where(inside, box.decode(legal(there, box)), x)
