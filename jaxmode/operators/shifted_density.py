"""Cutting a front of three or more objectives by shift-based density (Li, Yang and Liu 2014).

A rival's shifted distance from a point counts only the objectives in which the rival is worse. It
is small if the rival nearly dominates the point, so it measures convergence and spread at once.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels import ordering
from jaxmode.kernels.fusion import clamp, materialise
from jaxmode.operators.density import Front

_FAR = np.int32(0x7F000000)  # above every distance, as the bits of a float32
_ABSENT = np.float32(1e15)  # a position that is never the nearest, and whose square is finite


def normalised(values: Array, member: Array) -> Array:
    """Shift (M, N) values so that the members' best is 0, and scale their mean to 1.

    A mean is steadier than a range, which one far outlier sets.
    """
    halves = jnp.where(member[None], values / 2, jnp.inf)
    offset = jnp.where(member[None], halves - ordering.minimum(halves), 0)
    share = 1 / jnp.maximum(ordering.tally(member), 1).astype(values.dtype)
    mean = (materialise(offset) * share).sum(1, keepdims=True)
    return materialise(offset / jnp.where(mean > 0, mean, 1))


def ends(z: Array, member: Array) -> Array:
    """Return 2M indices: the member best in each objective, and that best in all the others."""
    total = z.sum(0, keepdims=True)
    scores = jnp.concatenate([z + 1e-12 * total, total - 0.999 * z])
    return ordering.first_minimum(jnp.where(member[None], scores, jnp.inf))


def _nearest(rivals: Array, points: Array, counts: Array | bool = True) -> Array:
    """Return each point's least squared shifted distance, as an integer in the same order.

    `counts` is (P, R) for the rivals padded by `whole_registers`.
    """
    rivals, points = materialise((ordering.whole_registers(rivals, _ABSENT), points))
    pairs = zip(rivals, points, strict=True)
    squares = sum(clamp(rival[None] - point[:, None], 0) ** 2 for rival, point in pairs)
    # XLA vectorises a minimum of integers, but not of floats.
    return materialise(jnp.where(counts, lax.bitcast_convert_type(squares, jnp.int32), _FAR).min(1))


def _least_lead(rivals: Array, points: Array) -> Array:
    """Like `_nearest`, but by the largest single shift, which takes half the time."""
    rivals, points = materialise((ordering.whole_registers(rivals, _ABSENT), points))
    shifts = (rival[None] - point[:, None] for rival, point in zip(rivals, points, strict=True))
    as_integers = (lax.bitcast_convert_type(shift, jnp.int32) for shift in shifts)
    return materialise(functools.reduce(jnp.maximum, as_integers).min(1))


def _keep_sparsest(
    z: Array, member: Array, is_end: Array, ceiling: Array, count: Array | int
) -> Array:
    # Two close points both look crowded, but only one should go. So a second pass measures each
    # point only against those that the first pass found sparser. No loop is needed.
    def sparseness(tags: Array, counts: Callable[[Array, Array], Array]) -> Array:
        rival_tags, tags = materialise((ordering.whole_registers(tags, np.int32(0)), tags))
        # No tag is negative. XLA cannot know that, or it would store N² distances for both passes.
        distance = _nearest(
            z, jnp.where(tags[None] < 0, _ABSENT, z), counts(rival_tags[None], tags[:, None])
        )
        return jnp.where(is_end, _FAR + (1 << 20), jnp.minimum(distance, ceiling))

    first_pass = sparseness(jnp.arange(len(member), dtype=jnp.int32), jnp.not_equal)
    second_pass = sparseness(ordering.without_ties(first_pass), jnp.greater)
    return ordering.smallest(-second_pass, member, count)


def cut_by_shifted_density(front: Front, count: Array | int, new: int | None = None) -> Array:
    """Keep the ends of the front, and its sparsest members. O(M N²).

    If only the last `new` points are new, only they and a quarter as many of the old ones, those
    that they come nearest to dominating, can be dropped. That is O(M N new).
    """
    member, size = front.member, len(front.member)
    z = normalised(front.values, member)
    is_end = (ends(z, member)[:, None] == jnp.arange(size, dtype=jnp.int32)[None]).any(0)
    z = materialise(jnp.where(member[None], z.astype(jnp.float32), _ABSENT))
    exposed = max((new or 0) // 4, 2 * len(z))
    if new is None or size - new <= 2 * exposed:
        return _keep_sparsest(z, member, is_end, jnp.full(size, _FAR), count)

    threat = _least_lead(z[:, -new:], z[:, :-new])
    is_threatened = ordering.smallest(threat, member[:-new], exposed)
    threatened = ordering.true_first(is_threatened)[:exposed]
    at_risk = jnp.concatenate([threatened, jnp.arange(size - new, size, dtype=jnp.int32)])
    safe = jnp.pad(member[:-new] & ~is_threatened, (0, new))
    candidates = ordering.pick(z, at_risk[None])
    ceiling = _nearest(jnp.where(safe[None], z, _ABSENT)[:, :-new], candidates)
    room = count - ordering.tally(safe)
    kept = _keep_sparsest(candidates, member[at_risk], is_end[at_risk], ceiling, room)
    return safe.at[at_risk].set(kept)
