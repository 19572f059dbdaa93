"""Choosing the next parents."""

import jax.numpy as jnp
from jax import Array

from jaxmode.kernels import fronts, ordering
from jaxmode.operators.density import Cut, Front, cut_by_crowding
from jaxmode.operators.points import Points, dominates, no_worse
from jaxmode.operators.variation import draw_members


def duel(trials: Points, parents: Points) -> Array:
    """Compare each of N trials with its own parent, and return a (2N,) mask of those that stay.

    The mask follows the order of `trials.join(parents)`. If one of a pair is no worse than the
    other, only that one stays, and a tie goes to the trial. Otherwise both stay. Pass the mask to
    `survivors` as `present`.
    """
    trial_wins = no_worse(trials, parents)
    return jnp.concatenate([trial_wins | ~no_worse(parents, trials), ~trial_wins])


def survivors(
    pool: Points, count: int, cut: Cut = cut_by_crowding, present: Array | None = None
) -> Array:
    """Return the indices of the best `count` points of a pool, in the pool's order.

    Feasible points are taken first, a whole front at a time. The first front that does not fit is
    thinned by `cut`; see `Front`. If there is still room, the points that violate the constraints
    least fill it. With a mask `present`, only the marked points take part.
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
    """Return (N, D) variables, of which each row is a random point of the first front.

    They stand in for "the best point" in strategies such as `best/1`, since no one point is best in
    several objectives.
    """
    return points.x[draw_members(key, leaders(points), len(points.x))]


def dominance(points: Points) -> Array:
    """Return (N, N) booleans that say whether point i dominates point j.

    A feasible point dominates another if it is no worse in every objective and better in one. Any
    point dominates one that violates the constraints more.
    """
    rows = ordering.indices(len(points.f))
    return dominates(points, rows[:, None], rows[None])


def ranks(points: Points | Array) -> Array:
    """Return the (N,) number of each point's front.

    Rank 0 holds the points that no other dominates, rank 1 those that only points of rank 0
    dominate, and so on. Infeasible points get the rank N. Instead of `Points` you may pass (N, M)
    objectives, whose rows count as feasible if they are finite.
    """
    f = ordering.as_floats(points.f if isinstance(points, Points) else points)
    if f.ndim != 2:
        raise ValueError(f"ranks takes Points or (N, M) objectives, not the shape {f.shape}")
    feasible = points.violation == 0 if isinstance(points, Points) else jnp.isfinite(f).all(1)
    return fronts.ranks(f, feasible)
