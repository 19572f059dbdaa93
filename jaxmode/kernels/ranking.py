"""Exact non-dominated sorting."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels import bitsets, dense, ordering, platforms
from jaxmode.kernels.fusion import materialise
from jaxmode.kernels.ordering import tally


def repeat_while(unfinished: Callable, advance: Callable, start: tuple, most: int) -> tuple:
    """Run `lax.while_loop` for `most` turns or fewer. `advance` must leave a finished value be."""
    if platforms.for_cpu():
        return lax.while_loop(unfinished, advance, start)
    # Each turn of a loop of unknown length would make an accelerator wait for the host.
    return lax.scan(lambda value, _: (advance(value), None), start, length=most)[0]


class Comparison(NamedTuple):
    """N points compared with each other once, to answer questions about any mask of them."""

    front: Callable[[Array], Array]  # the mask's non-dominated points
    places: Callable[[Array], Array]  # (M, N) positions in stable sorts of the mask's points


def compare(keys: Array, distinct: bool = False) -> Comparison:
    """Compare points by their (M, N) sort keys. With `distinct`, the first of equal points wins.

    O(M N²), then O(N² / 16) per front. Many points in two objectives take O(N log N), then O(N).
    """
    objectives, size = keys.shape
    if platforms.is_dense(size):
        places = functools.partial(dense.places_by_rank, keys)
        return Comparison(functools.partial(dense.front, keys, distinct), places)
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

    def peel(fronts: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        earlier = fronts[0] | fronts[1]
        last = comparison.front(member & ~earlier)
        taken = earlier | last
        return earlier, last, (tally(taken) < count) & (member & ~taken).any()

    nobody = jnp.zeros_like(member)
    return lax.while_loop(lambda fronts: fronts[2], peel, (nobody, nobody, jnp.array(True)))[:2]
