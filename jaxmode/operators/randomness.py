"""Random numbers from a JAX key, several times cheaper than `jax.random`'s on a CPU."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxmode.kernels import random_bits
from jaxmode.kernels.fusion import materialise
from jaxmode.kernels.random_bits import Shape


def split(key: Array, count: int = 2) -> Array:
    """Return `count` independent keys, as `jax.random.split` does but faster on a CPU.

    They are ordinary JAX keys, though not the same ones.
    """
    return materialise(random_bits.split(key, count))


def fold_in(key: Array, number: Array | int) -> Array:
    """Return a new key that depends on `key` and `number`, like `jax.random.fold_in`."""
    return random_bits.fold_in(key, jnp.asarray(number))


def uniform(key: Array, shape: Shape, dtype: DTypeLike) -> Array:
    """Return an array of random floats, uniform from 0 up to but not including 1."""
    return random_bits.uniform(key, shape, dtype)


def chance(key: Array, shape: Shape, probability: Array | float) -> Array:
    """Return booleans that are true with `probability`."""
    return random_bits.chance(key, shape, probability)


def integers(key: Array, shape: Shape, limit: Array | int) -> Array:
    """Return int32 values uniform in [0, limit)."""
    return random_bits.below(key, shape, limit)


def choices(key: Array, count: int, chances: Array) -> Array:
    """Return `count` int32 indices into `chances`, which sum to 1."""
    # A cumulative sum would be a kernel of its own.
    ends = (np.tri(len(chances), dtype=chances.dtype)[:-1] * chances[None]).sum(1)
    draws = random_bits.uniform(key, (count, 1), chances.dtype)
    return materialise((draws >= ends[None]).sum(1, dtype=jnp.int32))
