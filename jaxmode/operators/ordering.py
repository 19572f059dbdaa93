"""Exact order statistics on integer keys, along the last axis."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.operators.fusion import materialise

# Up to this length, counting all pairs in vector registers beats a sort.
COUNTING_LIMIT = 400
WORD = 16


def index_type(largest: int) -> type:
    """Return the narrowest type for values up to `largest`: narrow values compare faster."""
    return np.int16 if largest < np.iinfo(np.int16).max else np.int32


def last_key(like: Array) -> np.generic:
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

    def one_row(row: Array, where: Array) -> Array:
        target = jnp.full_like(row, fill).at[where.astype(jnp.int32)]
        return target.set(row, mode="drop", wrap_negative_indices=False)

    return jnp.vectorize(one_row, signature="(n),(n)->(n)")(values, place)


def count_below(values: Array, queries: Array) -> Array:
    """Count the `values` strictly below each query, by comparing all pairs."""
    values, queries = materialise((values, queries))
    less = values[..., :, None] < queries[..., None, :]
    return less.sum(-2, dtype=index_type(values.shape[-1]))


def count_below_sorted(ladder: Array, queries: Array) -> Array:
    """Like `count_below` for ascending (M, L) values and (M, Q) queries. O(M Q √L)."""
    # Two wide steps, to a block and within it, beat the log L dependent loads of a bisection.
    rows, length = ladder.shape
    width = 8 * math.ceil(math.sqrt(length) / 8)
    padding = ((0, 0), (0, width - length % width))
    blocks = jnp.pad(ladder, padding, constant_values=jnp.iinfo(ladder.dtype).max)
    blocks, queries = materialise((blocks.reshape(rows, -1, width), queries))
    block = count_below(blocks[:, :, -1], queries).astype(jnp.int32)
    chosen = jnp.take_along_axis(
        blocks, block[:, :, None], 1, mode="promise_in_bounds", wrap_negative_indices=False
    )
    within = (materialise(chosen) < queries[:, :, None]).sum(-1, dtype=jnp.int32)
    return (block * width + within).astype(index_type(length))


def count_below_distinct(values: Array, queries: Array, limit: int) -> Array:
    """Like `count_below` for queries in [0, limit] and values that are distinct below `limit`.

    Values from `limit` on are never counted. O(N limit / 16 + Q).
    """
    # A bitmap of the values, with a running total per word, answers a query in one look-up.
    word, flag = materialise((values >> 4, np.uint16(1) << (values & 15).astype(jnp.uint16)))
    words = jnp.arange(limit // WORD + 1, dtype=word.dtype)[:, None]
    bitmap = jnp.where(word[..., None, :] == words, flag[..., None, :], 0).sum(-1, dtype=jnp.uint16)
    bitmap = bitmap.astype(jnp.uint32)
    totals = lax.population_count(bitmap)
    entry = pick(((jnp.cumsum(totals, -1, dtype=jnp.uint32) - totals) << 16) | bitmap, queries >> 4)
    lower_bits = (np.uint32(1) << (queries & 15).astype(jnp.uint32)) - 1
    return ((entry >> 16) + lax.population_count(entry & lower_bits)).astype(queries.dtype)


def ranks(keys: Array) -> Array:
    """Count the keys strictly below each key, so equal keys share a rank."""
    size = keys.shape[-1]
    if size <= COUNTING_LIMIT:
        return count_below(keys, keys)
    search = jnp.vectorize(
        lambda row: jnp.searchsorted(lax.sort(row, is_stable=False), row, method="scan_unrolled"),
        signature="(n)->(n)",
    )
    return search(keys).astype(index_type(size))


def places(keys: Array, member: Array) -> Array:
    """Return each member's position in a stable sort of the members; N for the others."""
    size = keys.shape[-1]
    index = jnp.arange(size, dtype=index_type(size))
    keys = materialise(jnp.where(member, keys, last_key(keys)))
    if size <= COUNTING_LIMIT:
        earlier = (index[:, None] < index).astype(keys.dtype)
        place = (keys[..., :, None] < keys[..., None, :] + earlier).sum(-2, dtype=index.dtype)
    else:
        order = jnp.argsort(keys, dtype=jnp.int32)
        place = arrange(jnp.broadcast_to(index, keys.shape), order, 0)
    return jnp.where(member, place, size)


def smallest(keys: Array, member: Array, count: Array | int) -> Array:
    """Mark the `count` members with the smallest of (N,) keys; the earlier one wins a tie."""
    if len(keys) <= COUNTING_LIMIT:
        return member & (places(keys, member).astype(jnp.int32) < count)
    # Sorting the keys alone is several times faster than sorting them with their indices.
    keys = jnp.where(member, keys, last_key(keys))
    threshold = lax.sort(keys, is_stable=False)[jnp.clip(count, 1, len(keys)) - 1]
    clear = keys < threshold
    tied = member & (keys == threshold)
    return clear | (tied & (running_count(tied) <= count - tally(clear)))


def tally(mask: Array) -> Array:
    """Count the true entries, as int32."""
    return mask.sum(dtype=jnp.int32)


def pack_bits(mask: Array) -> Array:
    """Pack (W, 16, ...) booleans into (W, ...) uint16 words."""
    flags = (1 << np.arange(WORD)).astype(np.uint16).reshape(WORD, *[1] * (mask.ndim - 2))
    return jnp.where(mask, flags[None], np.uint16(0)).sum(1, dtype=jnp.uint16)


def in_words(values: Array) -> Array:
    """Pad the last axis with zeros and reshape it to (W, 16)."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % WORD)]
    return jnp.pad(values, padding).reshape(*values.shape[:-1], -1, WORD)


def running_count(mask: Array) -> Array:
    """Return the cumulative sum of (N,) booleans, as int32."""
    words = pack_bits(in_words(mask)).astype(jnp.int32)
    totals = lax.population_count(words)
    within = lax.population_count(words[:, None] & (2 << np.arange(WORD, dtype=np.int32))[None] - 1)
    return ((jnp.cumsum(totals, dtype=jnp.int32) - totals)[:, None] + within).ravel()[: len(mask)]


def true_first(mask: Array) -> Array:
    """Return the indices of the true entries, then those of the false ones, each in order."""
    index = jnp.arange(len(mask), dtype=jnp.int32)
    seen = running_count(mask)
    return arrange(index, jnp.where(mask, seen - 1, seen[-1] + index - seen), 0)


def take_rows(table: Array, index: Array) -> Array:
    """Return `table[index]`, for indices known to be in range."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
