"""Exact order statistics on integer keys, along the last axis."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels import bitsets, dense, platforms
from jaxmode.kernels.bitsets import running_count
from jaxmode.kernels.fusion import materialise
from jaxmode.kernels.platforms import or_dense
from jaxmode.kernels.scattering import put_rows

# Up to this length, counting all pairs in vector registers beats a sort.
COUNTING_LIMIT = 400
_BLOCK = 25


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


@or_dense(dense.arrange)
def arrange(values: Array, place: Array, fill: float) -> Array:
    """Put each value at its place, row by row. The place just past the end drops a value."""
    # One flat scatter with a spare column needs neither bounds checks nor an index per axis.
    rows, size = math.prod(values.shape[:-1]), values.shape[-1]
    starts = (size + 1) * np.arange(rows, dtype=np.int32).reshape(*values.shape[:-1], 1)
    table = jnp.full(rows * (size + 1), fill, values.dtype)
    table = put_rows(table, (starts + place).astype(jnp.int32).ravel(), values.ravel())
    return table.reshape(*values.shape[:-1], size + 1)[..., :size]


def whole_registers(values: Array, fill: np.number) -> Array:
    """Pad the last axis, so that a reduction over it needs no scalar remainder loop."""
    if not platforms.for_cpu():
        return values
    missing = -values.shape[-1] % (64 // values.dtype.itemsize)
    return lax.pad(values, fill, [(0, 0, 0)] * (values.ndim - 1) + [(0, missing, 0)])


@or_dense(dense.count_below)
def count_below(values: Array, queries: Array) -> Array:
    """Count the (M, N) values strictly below each of (M, Q) queries, by comparing all pairs."""
    # A sum as wide as the values needs no shuffles between lanes, and is four times as fast.
    (rows, size), count = values.shape, queries.shape[1]
    if size < 64:
        values, queries = materialise((values, queries))
        return materialise((values[:, :, None] < queries[:, None]).sum(1, dtype=values.dtype))
    # A short block is unrolled, and the queries then fill the vector registers.
    blocks = math.ceil(size / _BLOCK)
    values = lax.pad(values, last_key(values), [(0, 0, 0), (0, -size % blocks, 0)])
    values = values.reshape(rows, blocks, -1, 1)
    values, queries = materialise((values, whole_registers(queries, last_key(queries))))
    counts = materialise((values < queries[:, None, None]).sum(2, dtype=values.dtype))
    return materialise(counts.sum(1, dtype=values.dtype)[:, :count])


def search(ladder: Array, queries: Array) -> Array:
    """Like `count_below`, for ascending values. O(M Q log N)."""
    # Comparing with a few pivots at once saves the first five dependent loads of a bisection.
    length = ladder.shape[1]
    steps = max(length.bit_length() - 5, 1)
    pivots = ladder[:, (1 << steps) - 1 :: 1 << steps]
    count = count_below(pivots, queries).astype(jnp.int32) << steps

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
    size = keys.shape[1]
    few = size <= COUNTING_LIMIT or platforms.is_dense(size)
    rank = count_below(keys, keys) if few else search(lax.sort(keys, is_stable=False), keys)
    return rank.astype(index_type(size))


@or_dense(dense.places)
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


@or_dense(dense.places_by_rank)
def places_by_rank(rank: Array, member: Array) -> Array:
    """Like `places`, for each row of (M, N) ranks."""
    size = len(member)
    if size > COUNTING_LIMIT:
        return jax.vmap(places, (0, None))(rank, member)
    # Rank and index together are distinct. The offset lets up to 255 points share 16 bits.
    code = rank.astype(jnp.int32) * size + (np.arange(size, dtype=np.int32) - size**2 // 2)[None]
    code = code.astype(index_type(size**2 // 2 + 2))
    return count_below(jnp.where(member[None], code, last_key(code)), code).astype(jnp.int32)


def nth_by_counting(keys: Array, n: Array) -> Array:
    """Return the n-th smallest of (N,) keys, counting from 1."""
    early = count_below(keys[None], keys[None])[0] < n.astype(keys.dtype)
    return jnp.where(early, keys, jnp.iinfo(keys.dtype).min).max()


def nth_by_sorting(keys: Array, n: Array) -> Array:
    """Like `nth_by_counting`, in O(N log N)."""
    return take_rows(lax.sort(keys, is_stable=False), n - 1)


def nth_by_bisection(keys: Array, n: Array) -> Array:
    """Like `nth_by_counting`, one bit at a time. A CPU has no branch to mispredict here."""
    integer = keys.dtype.type
    keys, width = materialise(whole_registers(keys, last_key(keys))), jnp.iinfo(integer).bits

    def settle_bit(done: Array, low: Array) -> Array:
        # The first step wraps around, from the lowest integer to zero.
        probe = low + (integer(1) << (width - 1 - done))
        return jnp.where((keys < probe).sum(dtype=integer) < n.astype(integer), probe, low)

    return lax.fori_loop(integer(0), integer(width), settle_bit, integer(jnp.iinfo(integer).min))


def nth(keys: Array, n: Array | int) -> Array:
    """Return the n-th smallest of (N,) keys, or the nearest end for an n outside 1 to N."""
    n = jnp.clip(n, 1, len(keys))
    if len(keys) <= COUNTING_LIMIT:
        return nth_by_counting(keys, n)
    return (nth_by_bisection if platforms.for_cpu() else nth_by_sorting)(keys, n)


@or_dense(dense.up_to_nth)
def up_to_nth(keys: Array, n: Array) -> Array:
    """Mark the (N,) keys that are at most the `nth`."""
    return keys <= nth(keys, n)


def without_ties(keys: Array) -> Array:
    """Replace the last bits of (N,) keys by their indices."""
    bits = len(keys).bit_length()
    return keys >> bits << bits | jnp.arange(len(keys), dtype=keys.dtype)


@or_dense(dense.smallest)
def smallest(keys: Array, member: Array, count: Array | int) -> Array:
    """Mark the `count` members with the smallest of (N,) keys; the earlier one wins a tie."""
    keys = materialise(jnp.where(member, keys, last_key(keys)))
    threshold = nth(keys, count)
    clear = keys < threshold
    tied = member & (keys == threshold)
    return clear | (tied & (running_count(tied) <= count - tally(clear)))


@or_dense(dense.first_minimum)
def first_minimum(values: Array) -> Array:
    """Return `argmin` of each row of floats, as two integer minima, which XLA vectorises."""
    keys = materialise(sort_keys(values))
    index = jnp.arange(keys.shape[1], dtype=jnp.int32)[None]
    return materialise(jnp.where(keys == keys.min(1, keepdims=True), index, keys.shape[1]).min(1))


@or_dense(dense.minimum)
def minimum(values: Array) -> Array:
    """Return the least of each row of floats, as a column."""
    return pick(values, first_minimum(values)[:, None])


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
