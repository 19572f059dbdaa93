"""MOEA/D's replacement (Li and Zhang 2009)."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jaxmode.kernels.forms import with_native_form
from jaxmode.kernels.ordering import indices, sort_keys


@with_native_form
def replacements(
    trials: tuple[Array, Array],
    parents: tuple[Array, Array],
    weights: Array,
    ideal: Array,
    priority: Array,
    *,
    most: int,
) -> Array:
    """Return who holds each of (N, M) weights, as indices into the trials and then the parents.

    Points come as objectives and violations. Each trial in turn takes up to `most` weights for
    which it has a smaller violation or, if feasible, a smaller Chebyshev distance than the holder.
    It goes by its row of (N, N) distinct priorities, highest first, and leaves out negative ones.
    """

    def standing(f: Array, violation: Array) -> Array:
        terms = (w * jnp.abs(v - best) for w, v, best in zip(weights.T, f, ideal, strict=True))
        distance = sort_keys(functools.reduce(jnp.maximum, terms))
        # Keys of values without a sign leave the negative half free for the feasible points.
        feasible = distance + jnp.iinfo(distance.dtype).min
        return jnp.where(violation == 0, feasible, sort_keys(violation))

    def offer(held: tuple[Array, Array], trial: tuple) -> tuple[tuple[Array, Array], None]:
        (holder, best), (row, f, violation, priority) = held, trial
        found = standing(f, violation)
        priority = jnp.where(found < best, priority, -1)
        lowest_taken = priority.max()
        for _ in range(most - 1):
            lowest_taken = jnp.where(priority < lowest_taken, priority, -1).max()
        takes = (priority >= lowest_taken) & (priority >= 0)
        return (jnp.where(takes, row, holder), jnp.where(takes, found, best)), None

    # A weight without an evaluated parent, as in the first generation, goes to its own trial.
    rows, is_empty = indices(len(weights)), jnp.isinf(parents[1])
    own, old = (standing(f.T, violation) for f, violation in (trials, parents))
    start = jnp.where(is_empty, rows, len(rows) + rows), jnp.where(is_empty, own, old)
    return lax.scan(offer, start, (rows, *trials, jnp.where(is_empty[None], -1, priority)))[0][0]
