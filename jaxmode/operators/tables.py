"""Taking rows of arrays that have a row per point."""

import jax.numpy as jnp
from jax import Array

from jaxmode.kernels.fusion import materialise
from jaxmode.kernels.ordering import take_rows, true_first


def rows(table: Array, index: Array) -> Array:
    """Return `table[index]`, for indices that are in range."""
    return take_rows(table, index)


def joined_rows(first: Array, second: Array, index: Array) -> Array:
    """Return `concatenate([first, second])[index]`, without copying both tables."""
    own = jnp.minimum(index, len(first) - 1), jnp.maximum(index - len(first), 0)
    is_first = jnp.expand_dims(index < len(first), range(1, first.ndim))
    return jnp.where(is_first, take_rows(first, own[0]), take_rows(second, own[1]))


def where_rows(condition: Array, one: Array, other: Array) -> Array:
    """Return the rows of `one` where the (N,) condition holds, and else those of `other`."""
    return jnp.where(materialise(condition)[:, None], one, other)


def centre(x: Array) -> Array:
    """Return the mean of the rows, as one row."""
    return (x * (1 / len(x))).sum(0, keepdims=True)


def first_marked(mask: Array, count: int) -> Array:
    """Return the indices of the first `count` true entries."""
    return true_first(mask)[:count]
