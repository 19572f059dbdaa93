"""The rule that shares the trials among the moves.

The three steps compete by their recent success (probability matching, Thierens 2005). The other two
moves pay too rarely for that, so their shares follow the state of the search.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.algorithms.adaptive.moves import STEPS
from jaxmode.algorithms.base import Memory
from jaxmode.operators.archive import Archive
from jaxmode.operators.points import Points

# A step's success counts as at least this share of the best one's, so that it can come back.
LEAST_SUCCESS = 0.12
# A step's success is a running mean over about so many of its trials.
SUCCESS_MEMORY = 250
# An archive of this size, or a full one, shows a front and not a few lucky points.
WHOLE_FRONT = 95


def move_shares(weights: Array, sharpness: float, memory: Memory, archive: Archive) -> Array:
    """Return the chance of each move.

    `weights` has those of the steps at equal success, and then the other two moves' full shares.
    Success counts to the power of `sharpness`.
    """
    size, success = len(memory["moves"]), memory["success"]
    relative = success / jnp.maximum(success.max(), jnp.finfo(success.dtype).tiny)
    steps = weights[:-2] * (relative + LEAST_SUCCESS) ** sharpness
    # A young population is still spread out, and has nothing to be freed from.
    mutation = jnp.where(memory["age"] >= size, weights[-2:-1], 0)
    # Filling in a few lucky points would settle the population on the first local front.
    enough = min(math.ceil(0.95 * len(archive.valid)), WHOLE_FRONT)
    calm = jnp.minimum(memory["idle"].astype(success.dtype) / (3 * size), 1)
    interpolation = jnp.where(archive.valid.sum(dtype=jnp.int32) >= enough, calm * weights[-1:], 0)
    others = jnp.concatenate([steps / steps.sum() * (1 - mutation), mutation])
    return jnp.concatenate([others * (1 - interpolation), interpolation])


def success_after(memory: Memory, parents: Points, trials: Points) -> Array:
    """Return each step's mean gain over the parents that its trials dominate."""
    extent = jnp.ptp(parents.f, axis=0, keepdims=True)
    fall = (parents.f - trials.f) / jnp.where(extent > 0, extent, 1)
    gain = jnp.where((fall >= 0).all(1), jnp.minimum(fall.sum(1), 1), 0)
    violates_less = (trials.violation < parents.violation).astype(gain.dtype)
    feasible = (parents.violation == 0) & (trials.violation == 0)
    gain = jnp.where(feasible, gain, 0.1 * violates_less)
    made = (memory["moves"][None] == np.arange(len(STEPS), dtype=np.int32)[:, None]).astype(
        gain.dtype
    )
    count, old = made.sum(1), memory["success"]
    new = (made * gain[None]).sum(1) / jnp.maximum(count, 1)
    return new + (old - new) * jnp.exp(-count / SUCCESS_MEMORY)
