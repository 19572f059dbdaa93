"""The search space as arrays: sampling from it, and bringing trials back into it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels import random_bits
from jaxmode.kernels.fusion import clamp

# So a scale of 0.1 gives the steps that bounds of ±1 do.
SCALES_PER_WIDTH = 20


def _unchanged(x: Array) -> Array:
    return x


class Limit(NamedTuple):
    """How many of some bits or shares are not 0."""

    columns: slice
    at_least: int
    at_most: int
    are_bits: bool


class Box(NamedTuple):
    """The space that an algorithm searches: the bounds and the kinds of its D variables.

    `lower` and `upper` are the bounds, and the NumPy mask `integer` marks the variables that take
    whole numbers. Each has the shape (1, D). The other fields are not public.

    A variable with `log=True` appears here as its logarithm, and one with a `step` as its number of
    steps.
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
    # (1, D) rows of a problem whose bounds are infinite: the normal distribution of its start.
    center: Array | None = None
    scale: Array | None = None
    limits: tuple[Limit, ...] = ()

    @property
    def width(self) -> Array:
        """The length by which steps are measured."""
        return self.upper - self.lower if self.scale is None else SCALES_PER_WIDTH * self.scale

    @property
    def is_scaled(self) -> bool:
        """Whether its units differ from the user's."""
        return self.encode is not _unchanged


def random_vectors(key: Array, box: Box, count: int) -> Array:
    """Return (count, D) points, drawn uniformly from the box.

    Every value of an integer variable is equally likely. For a problem without bounds, the points
    are normally distributed around its center.
    """
    shape, dtype = (count, box.lower.shape[1]), box.lower.dtype
    if box.center is not None and box.scale is not None:
        return box.center + box.scale * random_bits.approximate_normal(key, shape, dtype)
    return from_unit(random_bits.uniform(key, shape, dtype), box)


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
    for limit in box.limits:
        own = share[:, limit.columns]
        if limit.are_bits:  # The sum's fraction is uniform too, and makes every count as likely.
            count = limit.at_least + own.sum(1, keepdims=True) % 1 * (
                limit.at_most - limit.at_least + 1
            )
            kept = (_ranks(-own) + 1 <= count).astype(x.dtype)
        else:
            kept = _largest_shares(x[:, limit.columns], limit.at_most)
        x = x.at[:, limit.columns].set(kept)
    return x


def legal(x: Array, box: Box) -> Array:
    """Make points of the box: clip, round, scale shares, rank permutations and keep to limits."""
    inside = clip(x, box)
    if box.integer.any():
        inside = jnp.where(box.integer, jnp.round(inside), inside)
    for group in box.shares:
        inside = inside.at[:, group].set(shares_of(inside[:, group]))
    for group in box.permutations:
        inside = inside.at[:, group].set(_ranks(x[:, group]))
    for limit in box.limits:
        if limit.are_bits:
            kept = _highest_bits(x[:, limit.columns], inside[:, limit.columns], limit)
        else:
            kept = _largest_shares(inside[:, limit.columns], limit.at_most)
        inside = inside.at[:, limit.columns].set(kept)
    return inside


def _largest_shares(shares: Array, count: int) -> Array:
    return shares_of(jnp.where(_ranks(-shares) < count, shares, 0))


def _highest_bits(unrounded: Array, bits: Array, limit: Limit) -> Array:
    """Switch on the highest values, as many as the limit allows and as near as `bits` has."""
    count = jnp.clip(bits.sum(1, keepdims=True), limit.at_least, limit.at_most)
    # Ties go by lots that the row's own bits decide, since going by place would favour the first.
    salts = np.random.default_rng(0).integers(0, 2**32, (2, 1, bits.shape[1]), np.uint32)
    lots = (bits.astype(jnp.uint32) * salts[0]).sum(1, jnp.uint32, keepdims=True) * (salts[1] | 1)
    places = jnp.broadcast_to(np.arange(bits.shape[1], dtype=np.int32), bits.shape)
    order = lax.sort((-bits, -unrounded, lots, places), num_keys=3)[-1]
    return (jnp.argsort(order, 1, dtype=jnp.int32).astype(bits.dtype) < count).astype(bits.dtype)


def shares_of(weights: Array) -> Array:
    """Scale rows without negative entries to a sum of 1."""
    total = weights.sum(1, keepdims=True)
    return jnp.where(total > 0, jnp.minimum(weights / total, 1), 1 / weights.shape[1])


def _ranks(values: Array) -> Array:
    return jnp.argsort(jnp.argsort(values, 1, dtype=jnp.int32), 1, dtype=jnp.int32).astype(
        values.dtype
    )


def clip(x: Array, box: Box) -> Array:
    """Return (N, D) points in which each value outside the box is moved to the bound it crossed."""
    return clamp(x, box.lower, box.upper)


def midpoint(x: Array, parents: Array, box: Box) -> Array:
    """Return (N, D) points in which each value outside the box is moved back inside.

    It lands halfway between the bound that it crossed and the value in the same row of `parents`.
    Unlike `clip`, this does not pile points up on the bounds.
    """
    bound = clip(x, box)
    return jnp.where(bound == x, x, (bound + parents) / 2)


def midpoint_or_bound(x: Array, parents: Array, box: Box, near: float) -> Array:
    """Like `midpoint`, but clip where the parent is within `near` box widths of the bound.

    Clipping alone piles points up on the bounds; the midpoint alone never reaches an optimum there.
    """
    bound = clip(x, box)
    # An integer one step from the bound could otherwise round back to itself for ever.
    reach = jnp.maximum(near * box.width, box.integer.astype(x.dtype))
    return jnp.where(jnp.abs(bound - parents) <= reach, bound, midpoint(x, parents, box))


def bounce_back(key: Array, x: Array, anchors: Array, box: Box) -> Array:
    """Return (N, D) points in which each value outside the box is moved back inside, at random.

    It lands anywhere between the bound that it crossed and the value in the same row of `anchors`,
    which are points inside the box, such as the parents.
    """
    bound = clip(x, box)
    share = random_bits.uniform(key, x.shape, x.dtype)
    return jnp.where(bound == x, x, bound + share * (anchors - bound))
