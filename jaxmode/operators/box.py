"""The search space as arrays: sampling from it, and bringing trials back into it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels import random_bits
from jaxmode.kernels.fusion import clamp


class Box(NamedTuple):
    """Bounds as (1, D) rows, and NumPy masks that are known while tracing."""

    lower: Array
    upper: Array
    integer: np.ndarray  # categorical variables are integer too
    categorical: np.ndarray


def random_vectors(key: Array, box: Box, count: int) -> Array:
    """Draw `count` points uniformly; every value of an integer variable is equally likely."""
    share = random_bits.uniform(key, (count, box.lower.shape[1]), box.lower.dtype)
    width = box.upper - box.lower
    if not box.integer.any():
        return clip(box.lower + share * width, box)
    step = jnp.where(box.integer, jnp.floor(share * (width + 1)), share * width)
    return clip(box.lower + step, box)


def clip(x: Array, box: Box) -> Array:
    """Move values outside the box to its walls."""
    return clamp(x, box.lower, box.upper)


def midpoint(x: Array, parents: Array, box: Box) -> Array:
    """Move values outside the box halfway from the wall to the parent."""
    wall = clip(x, box)
    return jnp.where(wall == x, x, (wall + parents) / 2)


def midpoint_or_wall(x: Array, parents: Array, box: Box, near: float) -> Array:
    """Like `midpoint`, but clip where the parent is within `near` box widths of the wall.

    Clipping alone piles points up on the walls; the midpoint alone never reaches an optimum there.
    """
    wall = clip(x, box)
    # An integer one step from the wall could otherwise round back to itself for ever.
    reach = jnp.maximum(near * (box.upper - box.lower), box.integer.astype(x.dtype))
    return jnp.where(jnp.abs(wall - parents) <= reach, wall, midpoint(x, parents, box))


def round_integers(x: Array, box: Box) -> Array:
    """Round the integer variables."""
    return jnp.where(box.integer, jnp.round(x), x) if box.integer.any() else x


def displace(key: Array, base: Array, difference: Array, box: Box) -> Array:
    """Return `base + difference`. Categories have no order: any difference redraws them."""
    if not box.categorical.any():
        return base + difference
    category = jnp.where(difference == 0, base, random_vectors(key, box, len(base)))
    return jnp.where(box.categorical, category, base + difference)
