"""Exact non-dominated sorting. Points come as (M, N) ranks, one row per objective."""

import functools
import operator
from collections.abc import Callable, Iterable

import jax.numpy as jnp
from jax import Array, lax

from jaxmode.operators import ordering
from jaxmode.operators.fusion import materialise
from jaxmode.operators.ordering import tally

# Each turn of a data-dependent loop makes an accelerator wait for the host.
STEPS_PER_TURN_OFF_CPU = 4


def every(conditions: Iterable[Array]) -> Array:
    """Return the elementwise conjunction."""
    return functools.reduce(operator.and_, conditions)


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


def front_finder(rank: Array, distinct: bool = False) -> Callable[[Array], Array]:
    """Return a function from a mask of points to the mask of its non-dominated ones.

    With `distinct`, only the first of equal points counts. Preparation is O(M N²) and a call
    O(N² / 16); for many points in two objectives they are O(N log N) and O(N).
    """
    objectives, size = rank.shape
    if objectives == 2 and size > ordering.COUNTING_LIMIT:
        return _sweep_finder(rank, distinct)
    return _bitset_finder(rank, distinct)


def _bitset_finder(rank: Array, distinct: bool) -> Callable[[Array], Array]:
    objectives, size = rank.shape
    # A point that is nowhere worse is somewhere better exactly if its ranks sum to less.
    total = rank.sum(0, dtype=ordering.index_type(objectives * size))
    if distinct:
        total = ordering.places(total, jnp.ones(size, bool))
    rank, total = materialise((rank, total))
    rivals, rival_total = materialise((ordering.in_words(rank), ordering.in_words(total)))
    nowhere_worse = every(rivals[m, :, :, None] <= rank[m, None, None] for m in range(objectives))
    dominators = ordering.pack_bits(nowhere_worse & (rival_total[:, :, None] < total[None, None]))

    def front(member: Array) -> Array:
        present = materialise(ordering.pack_bits(ordering.in_words(member)))
        return member & ((dominators & present[:, None]).max(0) == 0)

    return front


def _sweep_finder(rank: Array, distinct: bool) -> Callable[[Array], Array]:
    # In lexicographic order, a point is dominated if an earlier one is no worse in the second
    # objective. Equal points follow each other, and all look back from the first of them.
    size = rank.shape[1]
    first, second = rank.astype(jnp.int32)
    code = first * size + second
    place = ordering.places(code, jnp.ones(size, bool))
    look_back_from = place if distinct else ordering.ranks(code)
    order = ordering.arrange(jnp.arange(size, dtype=jnp.int32), place, 0)

    def front(member: Array) -> Array:
        best = lax.cummin(ordering.pick(jnp.where(member, second, size), order))
        best_before = jnp.pad(best, (1, 0), constant_values=size)
        return member & (second < ordering.pick(best_before, look_back_from))

    return front


def nondominated(f: Array, member: Array) -> Array:
    """Mark the members of (N, M) objectives that no member dominates."""
    return front_finder(ordering.ranks(ordering.sort_keys(f.T)))(member)


def split_fronts(rank: Array, member: Array, count: int) -> tuple[Array, Array]:
    """Peel fronts until they hold `count` members, or all. Return the earlier ones and the last."""
    front = front_finder(rank)
    wanted = jnp.minimum(count, tally(member))

    def unfinished(fronts: tuple[Array, Array]) -> Array:
        return tally(fronts[0] | fronts[1]) < wanted

    def peel(fronts: tuple[Array, Array]) -> tuple[Array, Array]:
        earlier, last = fronts
        go = unfinished(fronts)
        taken = earlier | last
        return jnp.where(go, taken, earlier), jnp.where(go, front(member & ~taken), last)

    nobody = jnp.zeros_like(member)
    return repeat_while(unfinished, peel, (nobody, nobody))
