"""An accelerator's kernels for few points. Each is one reduction over all pairs, so one launch.

They are described where the CPU's kernels of the same names are.
"""

import jax.numpy as jnp
from jax import Array


def _earlier(size: int) -> Array:
    """Return (N, N) booleans: is the column before the row?"""
    index = jnp.arange(size, dtype=jnp.int32)
    return index[None] < index[:, None]


def count_below(values: Array, queries: Array) -> Array:
    return (values[:, None] < queries[:, :, None]).sum(2, dtype=jnp.int32)


def places_by_age(keys: Array, age: Array, member: Array) -> Array:
    """Like `places_by_rank`, where the smaller `age` goes first on a tie."""
    rival, own = keys[:, None], keys[:, :, None]
    before = (rival < own) | (rival == own) & (age[:, None] < age[:, :, None])
    return (before & member[None, None]).sum(2, dtype=jnp.int32)


def places_by_rank(keys: Array, member: Array) -> Array:
    return places_by_age(keys, jnp.arange(len(member), dtype=jnp.int32)[None], member)


def places(keys: Array, member: Array) -> Array:
    return places_by_rank(keys[None], member)[0]


def smallest(keys: Array, member: Array, count: Array | int) -> Array:
    return member & (places(keys, member) < count)


def running_count(mask: Array) -> Array:
    index = jnp.arange(len(mask), dtype=jnp.int32)
    return (mask[None] & (index[None] <= index[:, None])).sum(1, dtype=jnp.int32)


def arrange(values: Array, place: Array, fill: float) -> Array:
    index = jnp.arange(values.shape[-1], dtype=jnp.int32)
    lands = place[..., None, :] == jnp.expand_dims(index[:, None], range(place.ndim - 1))
    if values.dtype == bool:
        return (lands & (values[..., None, :] ^ fill)).any(-1) ^ fill
    # At most one value lands on each place, so a sum of their bits is exact.
    integer = jnp.dtype(f"int{8 * values.dtype.itemsize}")
    blank = jnp.asarray(fill, values.dtype).view(integer)
    total = jnp.where(lands, values.view(integer)[..., None, :] ^ blank, 0).sum(-1, dtype=integer)
    return (total ^ blank).view(values.dtype)


def first_minimum(values: Array) -> Array:
    return jnp.where(jnp.isnan(values), jnp.inf, values).argmin(1).astype(jnp.int32)


def minimum(values: Array) -> Array:
    return jnp.where(jnp.isnan(values), jnp.inf, values).min(1, keepdims=True)


def up_to_nth(keys: Array, n: Array) -> Array:
    return count_below(keys[None], keys[None])[0] < jnp.maximum(n, 1)


def sources(kept: Array, size: int) -> Array:
    """Return which row each of the first `size` places holds, once the kept later ones move in."""
    index = jnp.arange(len(kept), dtype=jnp.int32)
    seen = running_count(kept)
    enters = kept[None] & (index[None] >= size) & ~kept[:size, None]
    # The n-th row that enters takes the n-th free place.
    enters &= seen[None] - seen[size - 1] == (index + 1 - seen)[:size, None]
    return jnp.where(enters, index[None], index[:size, None]).max(1)


def front(keys: Array, distinct: bool, member: Array) -> Array:
    no_worse, better = member[None], _earlier(len(member)) & distinct
    for column in keys:
        no_worse &= column[None] <= column[:, None]
        better |= column[None] < column[:, None]
    return (member[:, None] & ~(no_worse & better)).all(1)
