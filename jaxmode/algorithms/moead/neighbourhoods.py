"""Which of MOEA/D's weights are neighbours, and which parents a trial replaces."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels import ordering, random_bits, replacement
from jaxmode.operators import directions
from jaxmode.operators.points import Points


@functools.cache
def neighbours(objectives: int, count: int, size: int) -> np.ndarray:
    """Return the `size` other `weights` that are nearest to each."""
    from scipy.spatial import KDTree

    points = directions.weights(objectives, count)
    return KDTree(points).query(points, size + 1)[1][:, 1:].astype(np.int32)


def replacements(
    key: Array,
    trials: Points,
    parents: Points,
    weights: np.ndarray,
    ideal: Array,
    offered: Array,
    most: int,
) -> Array:
    """Return who holds each of N weights, as indices into the trials and then the parents.

    Each trial in turn takes up to `most` of those `offered[trial]` where it has the smaller
    violation or, if feasible, the smaller Chebyshev distance: its own, then random ones. O(M N²).
    """
    size, index = len(weights), ordering.indices(len(weights))
    lots = (random_bits.bits(key, (size, size)) >> 18).astype(jnp.int32)
    # The index makes the priorities distinct, for up to 2¹⁵ weights.
    priority = jnp.where(index[:, None] == index[None], 1 << 14, lots) << 15 | index[None]
    return replacement.replacements(
        (trials.f, trials.violation),
        (parents.f, parents.violation),
        jnp.asarray(weights, parents.f.dtype),
        ideal,
        jnp.where(offered, priority, -1),
        most=most,
    )
