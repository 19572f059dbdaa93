"""The search space as arrays: sampling from it, and bringing trials back into it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels import random_bits
from jaxmode.kernels.fusion import clamp


def _unchanged(x: Array) -> Array:
    return x


class Box(NamedTuple):
    """The space that an algorithm searches: bounds as (1, D) rows, and the kinds of variables.

    A log scale is even in it, and a step is 1. `lower`, `upper` and the NumPy mask `integer` are
    public.
    """

    lower: Array
    upper: Array
    integer: np.ndarray  # categories, bits and permutations are integer too
    categorical: np.ndarray
    binary: np.ndarray = np.zeros((1, 1), bool)
    shares: tuple[slice, ...] = ()  # groups of columns that sum to 1
    permutations: tuple[slice, ...] = ()
    encode: Callable[[Array], Array] = _unchanged  # from the user's units into the box
    decode: Callable[[Array], Array] = _unchanged
    # Moves a legal point to where it would be evaluated: onto its steps, and onto equalities.
    project: Callable[[Array], Array] = _unchanged
    noisy: bool = False  # whether the problem is stochastic

    @property
    def is_scaled(self) -> bool:
        """Whether its units differ from the user's."""
        return self.encode is not _unchanged


def random_vectors(key: Array, box: Box, count: int) -> Array:
    """Draw `count` points uniformly; every value of an integer variable is equally likely."""
    return from_unit(random_bits.uniform(key, (count, box.lower.shape[1]), box.lower.dtype), box)


def from_unit(share: Array, box: Box) -> Array:
    """Map points of the unit cube evenly to points of the box."""
    width = box.upper - box.lower
    step = share * width
    if box.integer.any():
        step = jnp.where(box.integer, jnp.floor(share * (width + 1)), step)
    x = clip(box.lower + step, box)
    for group in box.shares:
        x = x.at[:, group].set(shares_of(-jnp.log1p(-share[:, group])))
    for group in box.permutations:
        x = x.at[:, group].set(_ranks(share[:, group]))
    return x


def legal(x: Array, box: Box) -> Array:
    """Make points of the box: clip, round integers, scale shares and rank permutations."""
    inside = clip(x, box)
    if box.integer.any():
        inside = jnp.where(box.integer, jnp.round(inside), inside)
    for group in box.shares:
        inside = inside.at[:, group].set(shares_of(inside[:, group]))
    for group in box.permutations:
        inside = inside.at[:, group].set(_ranks(x[:, group]))
    return inside


def shares_of(weights: Array) -> Array:
    """Scale rows without negative entries to a sum of 1."""
    total = weights.sum(1, keepdims=True)
    return jnp.where(total > 0, jnp.minimum(weights / total, 1), 1 / weights.shape[1])


def _ranks(values: Array) -> Array:
    return jnp.argsort(jnp.argsort(values, 1, dtype=jnp.int32), 1, dtype=jnp.int32).astype(
        values.dtype
    )


def clip(x: Array, box: Box) -> Array:
    """Move values outside the box to its bounds."""
    return clamp(x, box.lower, box.upper)


def midpoint(x: Array, parents: Array, box: Box) -> Array:
    """Move values outside the box halfway from the bound to the parent."""
    bound = clip(x, box)
    return jnp.where(bound == x, x, (bound + parents) / 2)


def midpoint_or_bound(x: Array, parents: Array, box: Box, near: float) -> Array:
    """Like `midpoint`, but clip where the parent is within `near` box widths of the bound.

    Clipping alone piles points up on the bounds; the midpoint alone never reaches an optimum there.
    """
    bound = clip(x, box)
    # An integer one step from the bound could otherwise round back to itself for ever.
    reach = jnp.maximum(near * (box.upper - box.lower), box.integer.astype(x.dtype))
    return jnp.where(jnp.abs(bound - parents) <= reach, bound, midpoint(x, parents, box))


def bounce_back(key: Array, x: Array, anchors: Array, box: Box) -> Array:
    """Move values outside the box to a random place between the bound and the anchor."""
    bound = clip(x, box)
    share = random_bits.uniform(key, x.shape, x.dtype)
    return jnp.where(bound == x, x, bound + share * (anchors - bound))
