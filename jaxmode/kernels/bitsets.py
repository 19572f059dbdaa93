"""Sets of N points as W = N / 16 words, so that one instruction handles many pairs of points."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels import dense
from jaxmode.kernels.fusion import materialise
from jaxmode.kernels.platforms import or_dense

WORD = 16
_FLAGS = np.uint16(1) << np.arange(WORD, dtype=np.uint16)


def in_words(values: Array) -> Array:
    """Pad the last axis with zeros and reshape it to (W, 16)."""
    padding = [(0, 0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % WORD, 0)]
    padded = lax.pad(values, values.dtype.type(0), padding)
    return padded.reshape(*values.shape[:-1], -1, WORD)


def pack_pairs(pairs: Array) -> Array:
    """Turn (..., W, 16, Q) booleans into (..., W, Q): a set for each of Q queries."""
    flags = _FLAGS.reshape(*[1] * (pairs.ndim - 2), WORD, 1)
    return materialise(jnp.where(pairs, flags, np.uint16(0)).sum(-2, dtype=jnp.uint16))


def pack(mask: Array) -> Array:
    """Turn an (N,) mask into a (W, 1) set."""
    return pack_pairs(in_words(mask)[:, :, None])


def unpack(words: Array, size: int) -> Array:
    """Turn (W,) words into an (N,) mask."""
    return (words[:, None] & _FLAGS[None] != 0).ravel()[:size]


def below(keys: Array, queries: Array) -> Array:
    """For (M, N) keys and (M, Q) queries, return the (M, W, Q) sets of keys below each query."""
    # Padded queries fill whole vector registers, which spares the loop a scalar remainder.
    keys, padded = materialise((in_words(keys), in_words(queries).reshape(len(queries), -1)))
    return pack_pairs(keys[..., None] < padded[:, None, None])[..., : queries.shape[1]]


def intersection(sets: Array, axis: int = 0) -> Array:
    """Intersect along an axis."""
    return lax.reduce_and(sets, (axis,))


def union(sets: Array, axis: int = 0) -> Array:
    """Unite along an axis."""
    return lax.reduce_or(sets, (axis,))


def meets(sets: Array, other: Array) -> Array:
    """Tell for each of (W, Q) sets whether it shares a point with a (W, 1) set."""
    return union(sets & other) != 0


def count_shared(sets: Array, other: Array) -> Array:
    """Count for each of (M, W, Q) sets the points that it shares with a (W, 1) set."""
    return lax.population_count(sets & other[None]).sum(1, dtype=jnp.uint16).astype(jnp.int32)


@or_dense(dense.running_count)
def running_count(mask: Array) -> Array:
    """Return the cumulative sum of an (N,) mask, as int32."""
    words = pack(mask)
    totals = lax.population_count(words)
    within = lax.population_count(words & (_FLAGS | _FLAGS - 1)[None])
    return (totals_before(totals[:, 0])[:, None] + within).astype(jnp.int32).ravel()[: len(mask)]


def totals_before(totals: Array) -> Array:
    """Return the sum of the earlier entries along the last axis."""
    size = totals.shape[-1]
    if size > 64:
        return materialise(jnp.cumsum(totals, -1, dtype=totals.dtype) - totals)
    is_earlier = np.tri(size, k=-1, dtype=bool).reshape(*[1] * (totals.ndim - 1), size, size)
    return materialise(jnp.where(is_earlier, totals[..., None, :], 0).sum(-1, dtype=totals.dtype))
