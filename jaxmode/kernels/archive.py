"""Bringing N new points into an archive of A slots. The slots come first in every array."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxmode.kernels.forms import with_native_form
from jaxmode.kernels.fronts import first_front, places_among
from jaxmode.kernels.ordering import each_point, indices, running_count, sort_keys, take_rows


@with_native_form
def merge(f: Array, present: Array, stored_place: Array) -> tuple[Array, Array]:
    """Return the distinct front of the `present` points, and its members' (M, A + N) places.

    The present slots must hold a distinct front already. Among equal values of an objective, they
    come first, in the order of their (M, A) `stored_place`; the new points follow in theirs.
    """
    slots, rows = stored_place.shape[1], indices(len(f))[None]
    keys = sort_keys(f.T)
    member = first_front(keys, present, distinct=True)
    age = jnp.pad(stored_place, ((0, 0), (0, len(f) - slots)))
    last_ages = rows + (jnp.iinfo(jnp.int32).max - len(f))
    return member, places_among(keys, member, jnp.where(rows < slots, age, last_ages))


def _tables_in_place(results: int) -> dict[int, int]:
    return {2 * result - 2: result for result in range(2, results)}


@functools.partial(with_native_form, in_place=_tables_in_place)
def store(
    kept: Array, place: Array, tables: list[tuple[Array, Array]]
) -> tuple[Array, Array, list[Array]]:
    """Move the kept new rows, in order, into the slots that are not kept.

    `tables` has pairs of A stored and N new rows. Returns `kept`, `place` and the tables as they
    then are for the slots. A stored point never moves, so a CPU writes only the rows that enter.
    """
    slots, rows = len(tables[0][0]), indices(len(kept))
    seen = running_count(kept)
    turn_to_enter = jnp.where(kept & (rows >= slots), seen - seen[slots - 1], 0)

    def source_of(slot: Array, is_kept: Array, kept_so_far: Array) -> Array:
        enters = ~is_kept & (turn_to_enter == slot + 1 - kept_so_far)
        return jnp.where(enters, rows, slot).max()

    source = each_point(source_of, rows[:slots], kept[:slots], seen[:slots], rivals=len(kept))

    def stored(table: Array, new_rows: Array) -> Array:
        is_new = jnp.expand_dims(source >= slots, range(1, table.ndim))
        return jnp.where(is_new, take_rows(new_rows, jnp.maximum(source - slots, 0)), table)

    return (
        stored(kept[:slots], kept[slots:]),
        jax.vmap(stored)(place[:, :slots], place[:, slots:]),
        [stored(*pair) for pair in tables],
    )
