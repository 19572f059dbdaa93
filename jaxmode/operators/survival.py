"""Choosing the next parents."""

import jax.numpy as jnp
from jax import Array

from jaxmode.kernels import bitsets, ordering, ranking
from jaxmode.kernels.fusion import materialise
from jaxmode.operators.density import Cut, sorted_front
from jaxmode.operators.points import Points, no_worse


def duel(trials: Points, parents: Points) -> Array:
    """Mark who stays, trials first, when each trial meets its parent. A tie goes to the trial."""
    trial_wins = no_worse(trials, parents)
    return jnp.concatenate([trial_wins | ~no_worse(parents, trials), ~trial_wins])


def survivors(pool: Points, present: Array, count: int, cut: Cut) -> Array:
    """Return the indices of the best `count` of the `present` points, of which there are enough.

    Feasible points go first, front by front, with the last front cut to fit. The least violating
    of the others fill what room is left.
    """
    values = materialise(pool.f.T)
    comparison = ranking.compare(ordering.sort_keys(values))
    feasible = present & (pool.violation == 0)
    earlier, last = ranking.split_fronts(comparison, feasible, count)
    front = sorted_front(values, last, comparison.places(last))
    kept = earlier | cut(front, count - ordering.tally(earlier))
    others = present & ~feasible
    if pool.g.shape[1]:
        room = count - ordering.tally(kept)
        kept |= ordering.smallest(ordering.sort_keys(pool.violation), others, room)
    else:  # Without constraints the others have all failed alike.
        kept |= others & (bitsets.running_count(others) <= count - ordering.tally(feasible))
    return ordering.true_first(materialise(kept))[:count]


def leaders(points: Points) -> Array:
    """Mark the first front under constrained domination. It is never empty."""
    least = points.violation.min()
    tied = points.violation == least
    return jnp.where(least == 0, ranking.compare(ordering.sort_keys(points.f.T)).front(tied), tied)
