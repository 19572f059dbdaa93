"""Cutting a front to size by the distances between neighbours along each objective."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels import ordering
from jaxmode.kernels.bitsets import running_count
from jaxmode.kernels.fusion import materialise
from jaxmode.kernels.ordering import pick, sort_keys, tally
from jaxmode.kernels.ranking import repeat_while


class Front(NamedTuple):
    """What a cut gets: `f` holds (N, M) objectives, and `member` marks those to choose among."""

    values: Array  # (M, N) objectives, finite for members
    member: Array  # (N,)
    place: Array  # (M, N) position among the members; N for the others
    ladder: Array  # (M, N) the members' values in ascending order, then +inf
    ahead: Array | None = None  # (N,) the points of earlier fronts, which stay in any case

    @property
    def f(self) -> Array:
        """The objectives, with a row per point. Only those of members are sure to be finite."""
        return self.values.T


Cut = Callable[[Front, Array | int], Array]
"""Given a front and a count, marks that many members to keep, or all if there are fewer."""


def sorted_front(values: Array, member: Array, place: Array) -> Front:
    """Build a front from its members' places."""
    place = materialise(jnp.where(member[None], place, len(member)))
    return Front(values, member, place, ordering.arrange(values, place, jnp.inf))


def _half_span(front: Front) -> Array:
    # Halves, because the difference of two finite floats can overflow.
    highest = pick(front.ladder, jnp.maximum(tally(front.member) - 1, 0).reshape(1, 1))
    return materialise(highest / 2 - front.ladder[:, :1] / 2)


def _crowding(half_gap: Array, at_end: Array, half_span: Array) -> Array:
    gap = jnp.where(at_end, jnp.inf, half_gap / half_span)
    return jnp.where(half_span > 0, gap, 0)


def _distance_within(front: Front) -> Array:
    """Return the members' crowding distances (Deb et al. 2002). O(M N).

    Both ends of an objective are infinitely far. An objective that does not vary adds nothing.
    """
    ladder, place = front.ladder, front.place
    inner = materialise(ladder[:, 2:] / 2 - ladder[:, :-2] / 2)
    half_gap = pick(inner, jnp.clip(place - 1, 0, inner.shape[1] - 1))
    at_end = (place == 0) | (place == tally(front.member) - 1)
    return materialise(_crowding(half_gap, at_end, _half_span(front))).sum(0)


def crowding_distance(f: Array, ranks: Array) -> Array:
    """Return the crowding distance of each of (N, M) points among those of its own rank."""
    size, rank = len(f), ordering.ranks(jnp.stack([ranks, -ranks]).astype(jnp.int32))
    first, last = rank[:1].astype(jnp.int32), size - 1 - rank[1:].astype(jnp.int32)
    code = ordering.ranks(first * size + ordering.ranks(sort_keys(f.T)))
    place = ordering.places_by_rank(code, jnp.ones(size, bool))
    ladder = materialise(ordering.arrange(f.T / 2, place, 0))
    gap = pick(ladder, jnp.minimum(place + 1, last)) - pick(ladder, jnp.maximum(place - 1, first))
    span = pick(ladder, last) - pick(ladder, first)
    return materialise(_crowding(gap, (place == first) | (place == last), span)).sum(0)


def highest(scores: Array, member: Array, count: Array | int) -> Array:
    """Mark the `count` members with the highest of (N,) scores. The earlier one wins a tie."""
    scores = scores if jnp.issubdtype(scores.dtype, jnp.floating) else scores.astype(jnp.float32)
    return ordering.smallest(sort_keys(-scores), member, count)


def cut_by_crowding(front: Front, count: Array | int) -> Array:
    """Keep the members with the largest crowding distances, measured once."""
    return ordering.smallest(-sort_keys(_distance_within(front)), front.member, count)


def cut_by_crowding_stepwise(front: Front, count: Array | int) -> Array:
    """Drop the most crowded member, measure again, and repeat. The earlier one goes on a tie."""
    # Dropping a point only raises its neighbours' distances. So with k still to drop, each of the
    # k least that is below all its neighbours is sure to go, and a round takes them all at once.
    size, half_span, place = len(front.member), _half_span(front), front.place
    index = jnp.broadcast_to(jnp.arange(size, dtype=jnp.int32), place.shape)
    order = jnp.pad(ordering.arrange(index, place, size), ((0, 0), (1, 2)), constant_values=size)

    def at(table: Array, neighbour: Array, fill: int | bool) -> Array:
        return ordering.take_rows(jnp.pad(table, (0, 1), constant_values=fill), neighbour)

    def drop(links: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # `before` and `after` index each point's neighbours along each objective; N means none.
        alive, before, after = links
        low, high = (pick(front.values, jnp.minimum(side, size - 1)) for side in (before, after))
        distance = _crowding(high / 2 - low / 2, (before == size) | (after == size), half_span)
        standing = materialise(ordering.places(sort_keys(distance.sum(0)), alive))
        weakest_neighbour = jnp.minimum(at(standing, before, size), at(standing, after, size))
        doomed = alive & (standing < tally(alive) - count) & (standing < weakest_neighbour.min(0))
        doomed = materialise(doomed)
        before, after = (
            jnp.where(at(doomed, side, False), pick(side, jnp.minimum(side, size - 1)), side)
            for side in (before, after)
        )
        return alive & ~doomed, before, after

    start = (front.member, pick(order, place), pick(order, place + 2))
    return lax.while_loop(lambda links: tally(links[0]) > count, drop, start)[0]


def cut_by_area(front: Front, count: Array | int, careful: int) -> Array:
    """Drop the members that alone dominate the least area. Two objectives only.

    With k still to drop, each of `careful` rounds takes those of the k least that are below both
    their neighbours, as dropping one at a time would. A last round takes the k least.
    """
    size, half_span = len(front.member), _half_span(front)
    first, second = materialise(front.values / 2 / jnp.where(half_span > 0, half_span, 1))
    slot = jnp.arange(size, dtype=jnp.int32)

    def drop(line: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # The survivors stand in one line, so that their neighbours need no look-up.
        order, length, turn = line
        right, up = (jnp.diff(materialise(pick(values, order))) for values in (first, second))
        area = jnp.pad(right[1:] * -up[:-1], 1, constant_values=jnp.inf)
        # Single precision is plenty for choosing among areas, and compares twice as fast.
        area = sort_keys(jnp.where(slot < length - 1, area, jnp.inf).astype(jnp.float32))
        area = materialise(ordering.without_ties(area))
        around = jnp.pad(area, 1, constant_values=ordering.last_key(area))
        may_go = (area < around[:-2]) & (area < around[2:]) | (turn == careful)
        doomed = may_go & (length > count) & ordering.up_to_nth(area, length - count)
        stays = materialise((slot < length) & ~doomed)
        place = jnp.where(stays, running_count(stays) - 1, size)
        return ordering.arrange(order, place, 0), tally(stays), turn + 1

    start = (ordering.arrange(slot, front.place[0], 0), tally(front.member), np.int32(0))
    order, length, _ = repeat_while(lambda line: line[1] > count, drop, start, careful + 1)
    return ordering.arrange(jnp.ones(size, bool), jnp.where(slot < length, order, size), False)
