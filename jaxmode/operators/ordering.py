"""Exact order statistics on integer keys, along the last axis."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.operators import bitsets
from jaxmode.operators.bitsets import running_count
from jaxmode.operators.fusion import materialise

# Up to this length, counting all pairs in vector registers beats a sort.
COUNTING_LIMIT = 400


def index_type(largest: int) -> type:
    """Return the narrowest type for values up to `largest`: narrow values compare faster."""
    return np.int16 if largest < np.iinfo(np.int16).max else np.int32


def last_key(like: Array) -> np.integer:
    """Return a key that sorts after every real one."""
    return like.dtype.type(jnp.iinfo(like.dtype).max - 1)


def sort_keys(values: Array) -> Array:
    """Return integers that compare exactly as the floats do. NaN ties with +inf."""
    signed = np.dtype(f"int{8 * values.dtype.itemsize}")
    raw = lax.bitcast_convert_type(jnp.where(jnp.isnan(values), jnp.inf, values), signed)
    magnitude = raw & np.iinfo(signed).max
    return jnp.where(raw < 0, -magnitude, magnitude)


def pick(table: Array, index: Array) -> Array:
    """Return `table[..., index]` row by row, for indices known to be in range."""
    return jnp.take_along_axis(
        table, index.astype(jnp.int32), -1, mode="promise_in_bounds", wrap_negative_indices=False
    )


def arrange(values: Array, place: Array, fill: float) -> Array:
    """Put each value at its place, row by row. Places past the end are dropped."""
    if values.ndim > 1:
        return jax.vmap(arrange, (0, 0, None))(values, place, fill)
    return (
        jnp.full_like(values, fill).at[place].set(values, mode="drop", wrap_negative_indices=False)
    )


def whole_registers(values: Array, fill: np.number) -> Array:
    """Pad the last axis, so that a reduction over it needs no scalar remainder loop."""
    return lax.pad(values, fill, [(0, 0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % 64, 0)])


def count_below(values: Array, queries: Array) -> Array:
    """Count the (M, N) values strictly below each of (M, Q) queries, by comparing all pairs."""
    less = materialise(values)[:, :, None] < materialise(queries)[:, None, :]
    return materialise(less.sum(1, dtype=index_type(values.shape[1]))).astype(jnp.int32)


def search(ladder: Array, queries: Array) -> Array:
    """Like `count_below`, for ascending values. O(M Q log N)."""
    # Comparing with a few pivots at once saves the first five dependent loads of a bisection.
    length = ladder.shape[1]
    steps = max(length.bit_length() - 5, 1)
    count = count_below(ladder[:, (1 << steps) - 1 :: 1 << steps], queries) << steps

    def halve(done: Array, count: Array) -> Array:
        probe = count + (np.int32(1) << (steps - 1 - done))
        is_below = pick(ladder, jnp.minimum(probe, length) - 1) < queries
        return jnp.where(is_below & (probe <= length), probe, count)

    return lax.fori_loop(np.int32(0), np.int32(steps), halve, count)


def count_places_below(place: Array, member: Array, queries: Array, limit: int) -> Array:
    """Like `count_below`, for the members' distinct places below `limit`. O(M N limit / 16)."""
    # A bitmap of the places, with a running total per word, answers a query in one look-up.
    # Words of 16 bits leave room for the total beside them.
    word = jnp.where(member[None], place >> 4, -1).astype(jnp.int16)
    word, flag = materialise((word, (1 << (place & 15)).astype(jnp.uint16)))
    words = np.arange(limit // 16 + 1, dtype=np.int16)[None, :, None]
    bitmap = jnp.where(word[:, None] == words, flag[:, None], 0).sum(-1, dtype=jnp.uint16)
    bitmap = materialise(bitmap).astype(jnp.uint32)
    table = materialise(bitsets.totals_before(lax.population_count(bitmap)) << 16 | bitmap)
    entry = pick(table, queries >> 4)
    lower_bits = ((1 << (queries & 15)) - 1).astype(jnp.uint32)
    return ((entry >> 16) + lax.population_count(entry & lower_bits)).astype(jnp.int32)


def ranks(keys: Array) -> Array:
    """Count the (M, N) keys strictly below each key in its row, so equal keys share a rank."""
    return search(lax.sort(keys, is_stable=False), keys).astype(index_type(keys.shape[1]))


def places(keys: Array, member: Array) -> Array:
    """Return each member's position in a stable sort of the members of (N,) keys."""
    size = len(keys)
    keys = jnp.where(member, keys, last_key(keys))
    if size > COUNTING_LIMIT:
        return arrange(jnp.arange(size, dtype=jnp.int32), jnp.argsort(keys, dtype=jnp.int32), 0)
    rivals, keys = materialise((whole_registers(keys, last_key(keys)), keys))
    earlier = (
        jnp.arange(len(rivals), dtype=keys.dtype)[None]
        < jnp.arange(size, dtype=keys.dtype)[:, None]
    )
    return (rivals[None] < keys[:, None] + earlier.astype(keys.dtype)).sum(1, dtype=jnp.int32)


def smallest(keys: Array, member: Array, count: Array | int) -> Array:
    """Mark the `count` members with the smallest of (N,) keys; the earlier one wins a tie."""
    # Sorting the keys alone is several times faster than sorting them with their indices.
    keys = materialise(jnp.where(member, keys, last_key(keys)))
    threshold = take_rows(lax.sort(keys, is_stable=False), jnp.clip(count, 1, len(keys)) - 1)
    clear = keys < threshold
    tied = member & (keys == threshold)
    return clear | (tied & (running_count(tied) <= count - tally(clear)))


def first_minimum(values: Array) -> Array:
    """Return `argmin` of each row of floats, as two integer minima, which XLA vectorises."""
    keys = materialise(sort_keys(values))
    index = jnp.arange(keys.shape[1], dtype=jnp.int32)[None]
    return materialise(jnp.where(keys == keys.min(1, keepdims=True), index, keys.shape[1]).min(1))


def tally(mask: Array) -> Array:
    """Count the true entries, as int32."""
    return mask.sum(dtype=jnp.int32)


def true_first(mask: Array) -> Array:
    """Return the indices of the true entries, then those of the false ones, each in order."""
    index = jnp.arange(len(mask), dtype=jnp.int32)
    seen = running_count(mask)
    return arrange(index, jnp.where(mask, seen - 1, seen[-1] + index - seen), 0)


def take_rows(table: Array, index: Array) -> Array:
    """Return `table[index]`, for indices known to be in range."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
