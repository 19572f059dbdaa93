"""Sorting and choosing by one key."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels.forms import with_native_form

# An accelerator pays for each launch. Up to so many points, it orders them by comparing all pairs
# in one launch rather than sort them in several.
FEW_POINTS = 2048
# Comparisons of all pairs go in blocks of at most so many, in case XLA stores them.
MOST_PAIRS = 2**23


def indices(size: int) -> Array:
    """Return 0, 1, ... as int32."""
    return jnp.arange(size, dtype=jnp.int32)


def as_floats(values: Array) -> Array:
    """Return float32 or float64 values, which the native forms take."""
    values = jnp.asarray(values)
    if values.dtype in (np.float32, np.float64):
        return values
    return values.astype(float if jnp.issubdtype(values.dtype, jnp.integer) else np.float32)


def count_true(mask: Array) -> Array:
    """Count the true entries, as int32."""
    return mask.sum(dtype=jnp.int32)


def take_rows(table: Array, index: Array) -> Array:
    """Return `table[index]`, for indices known to be in range."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def pick(table: Array, index: Array) -> Array:
    """Return `table[..., index]` row by row, for indices known to be in range."""
    return jnp.take_along_axis(
        table, index.astype(jnp.int32), -1, mode="promise_in_bounds", wrap_negative_indices=False
    )


def sort_keys(values: Array) -> Array:
    """Return integers that compare as the numbers do, with NaN as +inf.

    Floats themselves would not do: XLA takes every denormal for zero.
    """
    if not jnp.issubdtype(values.dtype, jnp.floating):
        return values
    signed = np.dtype(f"int{8 * values.dtype.itemsize}")
    raw = lax.bitcast_convert_type(jnp.where(jnp.isnan(values), jnp.inf, values), signed)
    magnitude = raw & np.iinfo(signed).max
    return jnp.where(raw < 0, -magnitude, magnitude)


def each_point(against_rivals: Callable[..., Any], *arrays: Array, rivals: int) -> Any:
    """Map a function that compares one point with all rivals over the points' rows."""
    if len(arrays[0]) * rivals <= MOST_PAIRS:
        return jax.vmap(against_rivals)(*arrays)
    block = max(MOST_PAIRS // rivals, 1)
    return lax.map(lambda point: against_rivals(*point), arrays, batch_size=block)


def running_count(mask: Array) -> Array:
    """Count the true entries up to and including each."""
    if len(mask) > FEW_POINTS:
        return jnp.cumsum(mask, dtype=jnp.int32)
    return jax.vmap(lambda own: count_true(mask & (indices(len(mask)) <= own)))(indices(len(mask)))


def in_order(values: Array, place: Array) -> Array:
    """Put (N,) values at their distinct places. A place of N is none.

    A place that gets no value holds -inf, or 0 if the values are indices.
    """
    empty = -jnp.inf if jnp.issubdtype(values.dtype, jnp.floating) else 0
    if len(place) > FEW_POINTS:
        return jnp.full_like(values, empty).at[place].set(values, mode="drop")
    return jax.vmap(lambda own: jnp.where(place == own, values, empty).max())(indices(len(place)))


def rows_by_place(place: Array) -> Array:
    """Invert (N,) distinct places."""
    return in_order(indices(len(place)), place)


def count_before(keys: list[Array], member: Array) -> Array:
    """Count the members before each member, by (N,) integer keys. The first key decides first."""
    if len(member) > FEW_POINTS:
        return rows_by_place(jnp.lexsort([*keys[::-1], ~member]).astype(jnp.int32))

    def count(*own: Array) -> Array:
        before = keys[-1] < own[-1]
        for rivals, key in zip(keys[-2::-1], own[-2::-1], strict=True):
            before = (rivals < key) | ((rivals == key) & before)
        return count_true(before & member)

    return jax.vmap(count)(*keys)


@with_native_form
def places(values: Array) -> Array:
    """Return each row's position in a stable, lexicographic sort of (N, K) values."""
    size = len(values)
    return count_before([*map(sort_keys, values.T), indices(size)], jnp.ones(size, bool))


@with_native_form
def smallest(values: Array, member: Array, count: Array | int) -> Array:
    """Mark the `count` members with the smallest of (N,) values. The earlier one wins a tie."""
    return member & (count_before([sort_keys(values), indices(len(values))], member) < count)


@with_native_form
def true_first(mask: Array) -> Array:
    """Return the indices of the true entries, then those of the false ones, each in order."""
    seen = running_count(mask)
    return rows_by_place(jnp.where(mask, seen - 1, seen[-1] + indices(len(mask)) - seen))


@with_native_form
def first_minimum(values: Array) -> Array:
    """Return the `argmin` of each row of (R, N) values, as int32."""
    return lax.argmin(sort_keys(values), 1, np.int32)
