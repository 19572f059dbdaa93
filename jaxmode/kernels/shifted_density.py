"""Cutting a front by shift-based density (Li, Yang and Liu 2014).

A rival's shifted distance from a point counts only the objectives in which the rival is worse. It
is small if the rival nearly dominates the point, so it measures convergence and spread at once.
"""

import functools
import operator
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxmode.kernels.crowding import halves
from jaxmode.kernels.forms import with_native_form
from jaxmode.kernels.ordering import (
    count_true,
    each_point,
    first_minimum,
    indices,
    pick,
    smallest,
    take_rows,
    true_first,
)

# The squared distance of a point that has no rival. It is below an end's, which is infinite.
_ALONE = float(jnp.finfo(jnp.float32).max)


@with_native_form
def normalised(f: Array, member: Array) -> Array:
    """Return (M, N) objectives with the members' best at 0 and their mean at 1; 0 for the others.

    A mean is steadier than a range, which one far outlier sets.
    """
    half, member = halves(f), member[None]
    lowest = jnp.where(member, half, jnp.inf).min(1, keepdims=True)
    span = jnp.where(member, half, -jnp.inf).max(1, keepdims=True) - lowest
    varies = member & (span > jnp.finfo(f.dtype).tiny * 2.0**32) & (span < jnp.inf)
    # The mean is counted in whole steps, whose sum is the same in any order and on every device.
    offset, steps_per_unit = half - lowest, 2.0 ** (31 - len(f).bit_length()) / span
    steps = jnp.where(varies, offset * steps_per_unit, 0).astype(jnp.int32)
    total = steps.sum(1, jnp.int32, keepdims=True).astype(f.dtype)
    scale = steps_per_unit * count_true(member).astype(f.dtype) / total
    return jnp.where(varies, offset * scale, 0)


def _ends(z: Array, member: Array) -> Array:
    """Mark the member that is best in each objective, and the one best in all the others."""
    total = functools.reduce(operator.add, z)[None]
    # The small terms settle ties. Their factors are powers of two, so the products are exact.
    scores = jnp.concatenate([z + total * 2.0**-40, total - z + z * 2.0**-10])
    best = first_minimum(jnp.where(member[None], scores, jnp.inf))
    return (best[:, None] == indices(len(member))[None]).any(0)


def _nearest(points: Array, rivals: Array, counted: Callable[[Array], Array]) -> Array:
    """Return each point's least squared distance from the rivals `counted` for its index."""

    def least(own: Array, index: Array) -> Array:
        shifts = (rival - value for rival, value in zip(rivals, own, strict=True))
        # With the maximum last, no compiler can fuse a product into the sum and round otherwise.
        squares = (jnp.maximum(shift * jnp.abs(shift), 0) for shift in shifts)
        return jnp.where(counted(index), functools.reduce(operator.add, squares), _ALONE).min()

    return each_point(least, points.T, indices(points.shape[1]), rivals=rivals.shape[1])


def _keep_sparsest(
    z: Array, member: Array, is_end: Array, ceiling: Array | float, count: Array | int
) -> Array:
    # Two close points both look crowded, but only one should go. So a second pass measures each
    # point only against those that the first pass found sparser.
    rows = indices(len(member))

    def distances(is_rival: Callable[[Array], Array]) -> Array:
        nearest = _nearest(z, z, lambda row: member & is_rival(row))
        return jnp.where(is_end, jnp.inf, jnp.minimum(nearest, ceiling))

    first = distances(lambda row: rows != row)

    def is_sparser(row: Array) -> Array:
        own = take_rows(first, row)
        return (first > own) | ((first == own) & (rows > row))

    return smallest(-distances(is_sparser), member, count)


def _threats(z: Array, member: Array, old: int) -> Array:
    """Return how far the new members are from dominating each of the first `old` points."""

    def threat(own: Array) -> Array:
        shifts = (rival - value for rival, value in zip(z[:, old:], own, strict=True))
        return jnp.where(member[old:], functools.reduce(jnp.maximum, shifts), jnp.inf).min()

    return each_point(threat, z[:, :old].T, rivals=len(member) - old)


@with_native_form
def cut_by_shifted_density(
    z: Array, member: Array, count: Array | int, *, old: int, exposed: int
) -> Array:
    """Keep the ends and the sparsest members, by (M, N) normalised objectives in float32.

    Of the first `old` points, only the `exposed` that a later one comes nearest to dominating can
    go. The plain form takes O(M N (N - old + exposed)); the native one searches a k-d tree.
    """
    size, is_end = len(member), _ends(z, member)
    if old == 0:
        return _keep_sparsest(z, member, is_end, _ALONE, count)
    is_threatened = smallest(_threats(z, member, old), member[:old], exposed)
    safe = jnp.pad(member[:old] & ~is_threatened, (0, size - old))
    at_risk = jnp.concatenate([true_first(is_threatened)[:exposed], indices(size)[old:]])
    candidates = pick(z, at_risk[None])
    ceiling = _nearest(candidates, z[:, :old], lambda _: safe[:old])
    room = count - count_true(safe)
    kept = _keep_sparsest(candidates, member[at_risk], is_end[at_risk], ceiling, room)
    return safe.at[at_risk].set(kept)
