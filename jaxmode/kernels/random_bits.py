"""Bulk random numbers: a keyed hash of a counter, several times cheaper than Threefry on a CPU.

A stream is two uint32 words, which is also the raw form of JAX's default key. Any JAX key is
taken for one. Like a key, a stream serves one draw, or is split.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxmode.kernels import trace_caches
from jaxmode.kernels.fusion import materialise

Shape = tuple[int, ...]


def stream_of(key: Array) -> Array:
    """Return the stream of a JAX key of any kind."""
    typed = jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    words = (jax.random.key_data(key) if typed else key)[-2:]
    return words if len(words) == 2 else jnp.concatenate([words, _avalanche(~words)])


def split(stream: Array, count: int) -> Array:
    """Return `count` independent streams."""
    return bits(stream, (count, 2))


def fold_in(stream: Array, number: Array) -> Array:
    """Return the stream that belongs to `number`."""
    return _hash(stream, 2 * number.astype(jnp.uint32) + jnp.arange(2, dtype=jnp.uint32))


def bits(stream: Array, shape: Shape) -> Array:
    """Return uniform uint32 values."""
    return _hash(stream, lax.iota(jnp.uint32, math.prod(shape)).reshape(shape))


def below(stream: Array, shape: Shape, limit: Array | int) -> Array:
    """Return int32 values uniform in [0, limit), with a bias under limit / 2³²."""
    limit = jnp.broadcast_to(jnp.asarray(limit).astype(jnp.uint32), shape)
    return lax.rem(bits(stream, shape), limit).astype(jnp.int32)


def chance(stream: Array, shape: Shape, probability: Array | float) -> Array:
    """Return booleans that are true with `probability`, to a resolution of 2⁻²⁴."""
    threshold = jnp.round(jnp.asarray(probability) * 2**24).astype(jnp.int32)
    # As one long row, the hashes fill whole vector registers.
    size = math.prod(shape)
    words = (
        materialise(bits(stream, (size,))).reshape(shape) if size > 1024 else bits(stream, shape)
    )
    return (words >> 8).astype(jnp.int32) < threshold


def uniform(stream: Array, shape: Shape, dtype: DTypeLike) -> Array:
    """Return floats uniform in [0, 1): 24 random bits in float32, 31 in float64."""
    width = min(31, jnp.finfo(dtype).nmant + 1)
    return (bits(stream, shape) >> (32 - width)).astype(jnp.int32).astype(dtype) * 2.0**-width


def approximate_normal(stream: Array, shape: Shape, dtype: DTypeLike) -> Array:
    """Return nearly normal floats of mean 0 and variance 1: each is the sum of four bytes."""
    word = bits(stream, shape)
    total = sum(((word >> shift) & 255).astype(jnp.int32) for shift in (0, 8, 16, 24))
    return jnp.asarray(total - 510, dtype) * math.sqrt(3 / (256**2 - 1))


@trace_caches.always_used
@jax.jit  # Every draw calls it, and this lets draws of one shape share a trace.
def _hash(stream: Array, counter: Array) -> Array:
    stream = stream_of(stream)
    # The odd multiplier (2³² over the golden ratio) spreads neighbouring counters apart.
    return _avalanche(_avalanche(counter * np.uint32(0x9E3779B9) + stream[0]) ^ stream[1])


def _avalanche(word: Array) -> Array:
    """Mix a word with the shifts and multipliers of Appleby's MurmurHash3 finaliser."""
    for shift, multiplier in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        word = (word ^ (word >> shift)) * np.uint32(multiplier)
    return word ^ (word >> 16)
