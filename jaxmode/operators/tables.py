"""Taking rows of arrays that have a row per point."""

import jax.numpy as jnp
from jax import Array

from jaxmode.kernels.fusion import materialise
from jaxmode.kernels.ordering import take_rows, true_first


def rows(table: Array, index: Array) -> Array:
    """Return `table[index]`, for indices that are in range."""
    return take_rows(table, materialise(index))


def either(condition: Array, one: Array, other: Array) -> Array:
    """Return the rows of `one` where the (N,) condition holds, and else those of `other`."""
    return jnp.where(materialise(condition)[:, None], one, other)


def centre(x: Array) -> Array:
    """Return the mean of the rows, as one row."""
    return materialise((x * (1 / len(x))).sum(0, keepdims=True))


def marked(mask: Array, count: int) -> Array:
    """Return the indices of the first `count` true entries."""
    return true_first(materialise(mask))[:count]


def twice(half: Array, count: int) -> Array:
    """Return `count` rows: those of `half`, over and over."""
    return take_rows(materialise(half), jnp.arange(count, dtype=jnp.int32) % len(half))
