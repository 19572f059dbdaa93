"""Donors, mutation and crossover (section 2 of Qu and Suganthan 2010)."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmode.kernels import ordering, random_bits
from jaxmode.kernels.fusion import materialise
from jaxmode.operators.box import Box, random_vectors


def draw_donors(key: Array, parents: int, pool: Array | int, count: int) -> Array:
    """Return (count, parents) indices below `pool`: uniform, distinct, and never the parent."""
    # The k-th draw picks among the pool - k indices left. Undoing the removals, last first,
    # turns those picks into indices with no sort and no rejection loop.
    left = pool - jnp.arange(1, count + 1, dtype=jnp.int32)[:, None]
    picks = [
        jnp.arange(parents, dtype=jnp.int32),
        *random_bits.below(key, (count, parents), left),
    ]
    for removed in reversed(range(count)):
        for later in range(removed + 1, count + 1):
            picks[later] += (picks[later] >= picks[removed]).astype(jnp.int32)
    return materialise(jnp.stack(picks[1:]))


def donors(
    key: Array, pool: Array, count: int, parents: int | None = None, usable: Array | None = None
) -> list[Array]:
    """Draw `count` donors for each parent, and return them as a list of (N, D) arrays.

    Donors are the points from which differential evolution builds a trial. Those of one parent are
    different rows of `pool`, and never the parent's own. The N parents are the first `parents` rows
    of the pool, by default all of them. A mask `usable` over the pool leaves rows out, and must be
    true for every parent.
    """
    size: Array | int = len(pool)
    if count >= size:
        raise ValueError(f"{count} donors need a population of at least {count + 1}, not {size}")
    if usable is not None:
        usable = jnp.asarray(usable, bool)
        pool, size = pool[ordering.true_first(usable)], ordering.count_true(usable)
    drawn = draw_donors(key, parents or len(pool), size, count)
    return [ordering.take_rows(pool, index) for index in drawn]


def draw_members(key: Array, member: Array, count: int) -> Array:
    """Return `count` indices drawn uniformly from a non-empty mask."""
    turn = random_bits.below(key, (count,), ordering.count_true(member))
    return ordering.take_rows(ordering.true_first(member), turn)


def per_row(value: ArrayLike) -> Array:
    """Return a number, or a vector with one for each row, ready to meet an (N, D) array."""
    array = jnp.asarray(value)
    return materialise(array[:, None] if array.ndim == 1 else array)


def mutate(key: Array, base: Array, difference: Array, scale: ArrayLike, box: Box) -> Array:
    """Return the mutants `base + scale * difference`, which may lie outside the box.

    `base` and `difference` are (N, D) arrays. `scale`, the F of differential evolution, is one
    number or one for each row. The options of a choice have no order, so a new one is drawn
    wherever the difference is not 0.
    """
    step = per_row(jnp.asarray(scale).astype(base.dtype)) * difference
    if not box.categorical.any():
        return base + step
    category = jnp.where(step == 0, base, random_vectors(key, box, len(base)))
    return jnp.where(box.categorical, category, base + step)


def one_variable(key: Array, shape: tuple[int, ...]) -> Array:
    """Mark one random column in each row."""
    rows, columns = shape
    chosen = random_bits.below(key, (rows, 1), columns)
    return jnp.arange(columns, dtype=jnp.int32)[None] == chosen


def binomial_crossover(key: Array, parents: Array, mutants: Array, rate: ArrayLike) -> Array:
    """Return (N, D) trials that mix each parent with the same row of `mutants`.

    Each variable comes from the mutant with probability `rate`, and one random variable always
    does. `rate`, the CR of differential evolution, is one number or one for each row.
    """
    mask_key, forced_key = random_bits.split(key, 2)
    taken = random_bits.chance(mask_key, parents.shape, per_row(rate))
    return jnp.where(taken | one_variable(forced_key, parents.shape), mutants, parents)


def one_variable_mutation(
    key: Array, parents: Array, targets: Array, box: Box, decades: float = 16
) -> Array:
    """Move one variable of each parent a share of the way to its target; an integer all the way.

    The share is 10^(-decades u⁴) for a uniform u, so most are large and a few are tiny.
    """
    share_key, variable_key = random_bits.split(key, 2)
    fall = decades * random_bits.uniform(share_key, (len(parents), 1), parents.dtype) ** 4
    share = jnp.exp(-math.log(10) * fall)
    moved = jnp.where(box.integer, targets, parents + share * (targets - parents))
    return jnp.where(one_variable(variable_key, parents.shape), moved, parents)


def gaussian_mutation(key: Array, x: Array, box: Box) -> Array:
    """Move every variable of each point, by 0.3% to 50% of the box on a logarithmic scale."""
    size_key, step_key = random_bits.split(key, 2)
    size = 0.5 * 10 ** (-2.2 * random_bits.uniform(size_key, (len(x), 1), x.dtype))
    steps = random_bits.approximate_normal(step_key, x.shape, x.dtype)
    return x + size * steps * box.width
