"""Evaluated points, and constrained domination between pairs of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmode.kernels.ordering import sort_keys, take_rows
from jaxmode.operators.empty_fields import hide_when_empty


class Points(NamedTuple):
    """N evaluated points, with a row for each in every array.

    `x` holds the (N, D) variables, and `f` the (N, M) objectives, which are all minimised. `g`
    holds the (N, K) constraints. The (N,) `violation` is 0 for a feasible point, and infinite for
    one whose evaluation failed or has not been made.
    """

    x: Array  # (N, D)
    f: Array  # (N, M)
    g: Array  # (N, K)
    violation: Array  # (N,) 0 if feasible; +inf if the evaluation gave nothing to go by
    aux: dict[str, Array] | None = None  # extra outputs, with a row per point

    def take(self, index: Array) -> "Points":
        """Return the points with these indices, in that order."""
        return jax.tree.map(lambda column: take_rows(jnp.asarray(column), index), self)

    def join(self, other: "Points") -> "Points":
        """Return these points followed by the other ones."""
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), self, other)


hide_when_empty(Points, "g", like="f", axis=-1)


def evaluated(x: Array, f: Array, g: Array, aux: dict[str, Array] | None = None) -> Points:
    """Attach the total violation. A NaN constraint counts as the largest finite violation.

    A point whose objectives are not finite ranks by a violation if it has one, and else last.
    """
    total = jnp.maximum(g, 0).sum(1)
    measured = jnp.isfinite(total)
    violation = jnp.where(measured, total, jnp.finfo(g.dtype).max)
    ranks = jnp.isfinite(f).all(1) | (measured & (total > 0))
    return Points(x, f, g, jnp.where(ranks, violation, jnp.inf), aux)


def count_failures(points: Points, among: Array | None = None) -> Array:
    """Count the evaluations that gave NaN, or a value too good to be true."""
    failed = (jnp.isnan(points.f) | jnp.isneginf(points.f)).any(1)
    return failed.sum(dtype=jnp.int32, where=among)


def finite_objectives(points: Points) -> Array:
    """Return the objectives, with 0 for those of infeasible points that are not finite."""
    return jnp.where(jnp.isfinite(points.f), points.f, 0) if points.g.shape[1] else points.f


def least_violating(violation: Array) -> Array:
    """Mark the points that share the least violation, unless all have failed."""
    return (violation == violation.min()) & jnp.isfinite(violation)


def no_worse(one: Points, other: Points) -> Array:
    """Compare row by row: feasible pairs by all objectives, other pairs by violation."""
    both_feasible = (one.violation == 0) & (other.violation == 0)
    by_objectives = (sort_keys(one.f) <= sort_keys(other.f)).all(1)
    return jnp.where(both_feasible, by_objectives, one.violation <= other.violation)


def dominates(points: Points, one: Array, other: Array) -> Array:
    """Tell whether the rows `one` dominate the rows `other`. A smaller violation always does."""
    own, rival = (take_rows(jnp.asarray(points.violation), rows) for rows in (one, other))
    nowhere_worse, somewhere_better = own == 0, jnp.array(False)
    for keys in sort_keys(jnp.asarray(points.f)).T:
        nowhere_worse &= take_rows(keys, one) <= take_rows(keys, other)
        somewhere_better |= take_rows(keys, one) < take_rows(keys, other)
    return (nowhere_worse & somewhere_better) | (own < rival)
