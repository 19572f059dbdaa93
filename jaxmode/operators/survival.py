"""Choosing the next parents."""

import jax.numpy as jnp
from jax import Array, lax

from jaxmode.kernels import bitsets, ordering, ranking
from jaxmode.kernels.fusion import materialise
from jaxmode.operators.density import Cut, cut_by_crowding, sorted_front
from jaxmode.operators.points import Points, no_worse
from jaxmode.operators.variation import draw_members


def duel(trials: Points, parents: Points) -> Array:
    """Mark who stays, trials first, when each trial meets its parent. A tie goes to the trial."""
    trial_wins = no_worse(trials, parents)
    return jnp.concatenate([trial_wins | ~no_worse(parents, trials), ~trial_wins])


def survivors(
    pool: Points, count: int, cut: Cut = cut_by_crowding, present: Array | None = None
) -> Array:
    """Return the indices of the best `count` points, or of the best of those marked `present`.

    Feasible points go first, front by front, with the last front `cut` to fit. The least violating
    of the others fill what room is left. O(M N²).
    """
    present = jnp.ones(len(pool.f), bool) if present is None else present
    values = materialise(pool.f.T)
    comparison = ranking.compare(ordering.sort_keys(values))
    feasible = present & (pool.violation == 0)
    earlier, last = ranking.split_fronts(comparison, feasible, count)
    front = sorted_front(values, last, comparison.places(last))._replace(ahead=earlier)
    room = count - ordering.tally(earlier)
    kept = earlier | cut(front, room)
    others = present & ~feasible
    if pool.g.shape[1]:
        room = count - ordering.tally(kept)
        kept |= ordering.smallest(ordering.sort_keys(pool.violation), others, room)
    else:  # Without constraints the others have all failed alike.
        kept |= others & (bitsets.running_count(others) <= room - ordering.tally(last))
    return ordering.true_first(materialise(kept))[:count]


def leaders(points: Points) -> Array:
    """Mark the first front under constrained domination. It is never empty."""
    least = points.violation.min()
    tied = points.violation == least
    return jnp.where(least == 0, ranking.compare(ordering.sort_keys(points.f.T)).front(tied), tied)


def draw_leaders(key: Array, points: Points) -> Array:
    """Return (N, D) variables: for each point, those of a random member of the first front."""
    return points.x[draw_members(key, leaders(points), len(points.x))]


def dominance(points: Points) -> Array:
    """Return (N, N) booleans: does row i dominate row j? A smaller violation always does."""
    keys, violation = ordering.sort_keys(points.f.T), points.violation
    rank = materialise(ordering.ranks(keys))
    total = rank.sum(0, dtype=jnp.int32)
    better = (total[:, None] < total[None]) & (violation == 0)[:, None]
    for column in rank:
        better &= column[:, None] <= column[None]
    return better | (violation[:, None] < violation[None])


def ranks(points: Points) -> Array:
    """Number each feasible point's front from 0. The others all get N, their number. O(M N²)."""
    comparison, size = ranking.compare(ordering.sort_keys(points.f.T)), len(points.f)

    def peel(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        left, rank, turn = carry
        front = comparison.front(left)
        return left & ~front, jnp.where(front, turn, rank), turn + 1

    start = points.violation == 0, jnp.full(size, size, jnp.int32), jnp.int32(0)
    return lax.while_loop(lambda carry: carry[0].any(), peel, start)[1]
