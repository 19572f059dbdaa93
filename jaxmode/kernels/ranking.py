"""Exact non-dominated sorting."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels import bitsets, ordering
from jaxmode.kernels.fusion import materialise
from jaxmode.kernels.ordering import tally

# Each turn of a data-dependent loop makes an accelerator wait for the host.
STEPS_PER_TURN_OFF_CPU = 4


def repeat_while(unfinished: Callable, advance: Callable, start: tuple) -> tuple:
    """Run `lax.while_loop`, for an `advance` that leaves a finished value as it is."""

    def loop(steps: int, value: tuple) -> tuple:
        def turn(value: tuple) -> tuple:
            return lax.fori_loop(0, steps, lambda _, value: advance(value), value, unroll=True)

        return lax.while_loop(unfinished, turn, value)

    return lax.platform_dependent(
        start,
        cpu=functools.partial(loop, 1),
        default=functools.partial(loop, STEPS_PER_TURN_OFF_CPU),
    )


class Comparison(NamedTuple):
    """N points compared with each other once, to answer questions about any mask of them."""

    front: Callable[[Array], Array]  # the mask's non-dominated points
    places: Callable[[Array], Array]  # (M, N) positions in stable sorts of the mask's points


def compare(keys: Array, distinct: bool = False) -> Comparison:
    """Compare points by their (M, N) sort keys. With `distinct`, the first of equal points wins.

    O(M N²), then O(N² / 16) per front. Many points in two objectives take O(N log N), then O(N).
    """
    objectives, size = keys.shape
    # Ranks order as the keys do, and four times as many fit a vector register.
    rank = materialise(ordering.ranks(keys))
    sweeps = objectives == 2 and size > ordering.COUNTING_LIMIT
    front = (_sweep if sweeps else _all_pairs)(rank, distinct)
    return Comparison(front, functools.partial(ordering.places_by_rank, rank))


def _all_pairs(rank: Array, distinct: bool) -> Callable[[Array], Array]:
    # A point that is nowhere worse is somewhere better exactly if its ranks sum to less.
    total = rank.sum(0, keepdims=True, dtype=ordering.index_type(rank.size))
    rivals, rival_total = materialise((bitsets.in_words(rank), bitsets.in_words(total[0])))
    points, total = materialise((rivals.reshape(len(rank), -1), rival_total.ravel()))
    if distinct:
        index = np.arange(len(total), dtype=total.dtype)
        earlier = jnp.asarray(index.reshape(-1, bitsets.WORD, 1)) < index[None, None]
        dominates = rival_total[:, :, None] < total[None, None] + earlier.astype(total.dtype)
    else:
        dominates = rival_total[:, :, None] < total[None, None]
    for rival, own in zip(rivals, points, strict=True):
        dominates &= rival[:, :, None] <= own[None, None]
    dominators = materialise(bitsets.pack_pairs(dominates)[:, : rank.shape[1]])
    return lambda member: member & ~bitsets.meets(dominators, bitsets.pack(member))


def _sweep(rank: Array, distinct: bool) -> Callable[[Array], Array]:
    # In lexicographic order, a point is dominated if an earlier one is no worse in the second
    # objective. Equal points follow each other, and all look back from the first of them.
    size = rank.shape[1]
    first, second = rank.astype(jnp.int32)
    code = first * size + second
    order = jnp.argsort(code, dtype=jnp.int32)
    if distinct:
        look_back_from = ordering.arrange(jnp.arange(size, dtype=jnp.int32), order, 0)
    else:
        look_back_from = ordering.ranks(code[None])[0]

    def front(member: Array) -> Array:
        best = lax.associative_scan(lax.min, ordering.pick(jnp.where(member, second, size), order))
        best_before = jnp.pad(best, (1, 0), constant_values=size)
        return member & (second < ordering.pick(best_before, look_back_from))

    return front


def split_fronts(comparison: Comparison, member: Array, count: int) -> tuple[Array, Array]:
    """Peel fronts until they hold `count` members, or all. Return the earlier ones and the last."""
    wanted = jnp.minimum(count, tally(member))

    def unfinished(fronts: tuple[Array, Array]) -> Array:
        return tally(fronts[0] | fronts[1]) < wanted

    def peel(fronts: tuple[Array, Array]) -> tuple[Array, Array]:
        earlier, last = fronts
        go = unfinished(fronts)
        taken = earlier | last
        return jnp.where(go, taken, earlier), jnp.where(go, comparison.front(member & ~taken), last)

    nobody = jnp.zeros_like(member)
    return repeat_while(unfinished, peel, (nobody, nobody))
