"""Crowding distances (Deb et al. 2002), and cuts by them.

A point's distance is the sum, over the objectives, of the gap between its two neighbours as a share
of the front's range. Both ends are infinitely far, and a constant objective adds nothing.

A cut takes a front as (N, M) objectives, a mask of its members and their (M, N) places along each
objective. It marks `count` members to keep, or all if there are fewer.
"""

import functools
import operator

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmode.kernels.forms import with_native_form
from jaxmode.kernels.ordering import (
    FEW_POINTS,
    count_before,
    count_true,
    in_order,
    indices,
    pick,
    rows_by_place,
    smallest,
    sort_keys,
    take_rows,
)


def halves(f: Array) -> Array:
    """Return half of the objectives, as (M, N). The difference of two whole floats can overflow."""
    # A CPU makes such a half 0, unless XLA happens to fuse it with a subtraction.
    return jnp.where((f != 0) & (jnp.abs(f) < 2 * jnp.finfo(f.dtype).tiny), 0, f / 2).T


def half_spans(half: Array, member: Array, order: Array) -> Array:
    """Return half of the members' range in each objective, as (M, 1), from their (M, N) order."""
    last = jnp.maximum(count_true(member) - 1, 0).reshape(1, 1)
    return pick(half, pick(order, last)) - pick(half, order[:, :1])


def _distance(half: Array, before: Array, after: Array, at_end: Array, half_span: Array) -> Array:
    """Sum the gaps between the values at the (M, N) indices `before` and `after` each point."""
    # XLA would turn a division into this product in some programs, and not in others.
    gap = (pick(half, after) - pick(half, before)) * (1 / half_span)
    gap = jnp.where(half_span > 0, jnp.where(at_end, jnp.inf, gap), 0)
    # `sum` would leave the order of the additions, and so the last bit, to the compiler.
    return functools.reduce(operator.add, gap)


def _next_to(place: Array) -> tuple[Array, Array]:
    return jnp.maximum(place - 1, 0), jnp.minimum(place + 1, place.shape[1] - 1)


def _places_of_rank(rank: Array) -> tuple[Array, Array]:
    """Return, as (1, N), where each point's rank begins among the sorted ranks, and the next."""
    if len(rank) <= FEW_POINTS:
        first, past = jax.vmap(lambda own: (count_true(rank < own), count_true(rank <= own)))(rank)
    else:
        first, past = (jnp.searchsorted(jnp.sort(rank), rank, side) for side in ("left", "right"))
    return first[None], past[None]


@with_native_form
def crowding_distance(f: Array, rank: Array) -> Array:
    """Return each point's distance among those of its own (N,) int32 rank."""
    everyone, keys = jnp.ones(len(f), bool), sort_keys(f.T)
    criteria = jnp.broadcast_arrays(rank[None], keys, indices(len(f))[None])
    place = jax.vmap(lambda *own: count_before(list(own), everyone))(*criteria)
    ascending, (first, past) = jax.vmap(in_order)(halves(f), place), _places_of_rank(rank)
    half_span = pick(ascending, past - 1) - pick(ascending, first)
    at_end = (place == first) | (place == past - 1)
    return _distance(ascending, *_next_to(place), at_end, half_span)


@with_native_form
def cut_by_crowding(f: Array, member: Array, place: Array, count: Array | int) -> Array:
    """Keep the members with the largest distances. The earlier one stays on a tie."""
    ascending, last = jax.vmap(in_order)(halves(f), place), count_true(member) - 1
    half_span = pick(ascending, jnp.maximum(last, 0).reshape(1, 1)) - ascending[:, :1]
    distance = _distance(ascending, *_next_to(place), (place == 0) | (place == last), half_span)
    return smallest(-distance, member, count)


@with_native_form
def cut_by_crowding_stepwise(f: Array, member: Array, place: Array, count: Array | int) -> Array:
    """Drop the most crowded member, measure again, and repeat. The earlier one goes on a tie.

    A drop only raises its neighbours' distances. So with k still to drop, each of the k least that
    is below all its neighbours is sure to go, and a round takes them all at once.
    """
    half, order, rows = halves(f), jax.vmap(rows_by_place)(place), indices(len(f))
    half_span, own = half_spans(half, member, order), rows[None]

    def drop(links: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        alive, before, after = links
        distance = _distance(half, before, after, (before == own) | (after == own), half_span)
        standing = count_before([sort_keys(distance), rows], alive)
        weakest_near = jnp.minimum(take_rows(standing, before), take_rows(standing, after)).min(0)
        goes = alive & (standing < count_true(alive) - count) & (standing <= weakest_near)

        def relinked(side: Array) -> Array:
            beyond = pick(side, side)
            return jnp.where(take_rows(goes, side), jnp.where(beyond == side, own, beyond), side)

        return alive & ~goes, relinked(before), relinked(after)

    # At an end of an objective, a point is its own neighbour.
    before, after = (pick(order, side) for side in _next_to(place))
    start = member, before, jnp.where(place >= count_true(member) - 1, own, after)
    room = jnp.maximum(count, 0)
    return lax.while_loop(lambda links: count_true(links[0]) > room, drop, start)[0]
