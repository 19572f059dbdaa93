"""Choosing the next parents."""

import jax.numpy as jnp
from jax import Array

from jaxmode.kernels import fronts, ordering
from jaxmode.operators.density import Cut, Front, cut_by_crowding
from jaxmode.operators.points import Points, dominates, no_worse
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
    of the others fill what room is left.
    """
    present = jnp.ones(len(pool.f), bool) if present is None else jnp.asarray(present, bool)
    f, feasible = ordering.as_floats(pool.f), present & (pool.violation == 0)
    ahead, last, place = fronts.split_fronts(f, feasible, count)
    room = count - ordering.count_true(ahead)
    kept = ahead | cut(Front(f.T, last, place, ahead), room)
    # Without constraints, the others have all failed alike.
    violation = ordering.as_floats(pool.violation) if pool.g.shape[1] else jnp.zeros_like(f[:, 0])
    kept |= ordering.smallest(violation, present & ~feasible, room - ordering.count_true(last))
    return ordering.true_first(kept)[:count]


def leaders(points: Points) -> Array:
    """Mark the first front under constrained domination. It is never empty."""
    least = points.violation.min()
    tied = points.violation == least
    return jnp.where(least == 0, fronts.leaders(ordering.as_floats(points.f), tied), tied)


def draw_leaders(key: Array, points: Points) -> Array:
    """Return (N, D) variables: for each point, those of a random member of the first front."""
    return points.x[draw_members(key, leaders(points), len(points.x))]


def dominance(points: Points) -> Array:
    """Return (N, N) booleans: does row i dominate row j? A smaller violation always does."""
    rows = ordering.indices(len(points.f))
    return dominates(points, rows[:, None], rows[None])


def ranks(points: Points | Array) -> Array:
    """Number each feasible point's front from 0. The others all get N, their number.

    Plain (N, M) objectives are feasible wherever they are finite.
    """
    f = ordering.as_floats(points.f if isinstance(points, Points) else points)
    if f.ndim != 2:
        raise ValueError(f"ranks takes Points or (N, M) objectives, not the shape {f.shape}")
    feasible = points.violation == 0 if isinstance(points, Points) else jnp.isfinite(f).all(1)
    return fronts.ranks(f, feasible)
