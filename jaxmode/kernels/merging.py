"""Bringing N new points into an archive of A slots. The slots come first in every array."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels import bitsets, dense, ordering, ranking
from jaxmode.kernels.fusion import materialise
from jaxmode.kernels.platforms import or_dense
from jaxmode.kernels.scattering import put_rows


def _merge_afresh(present: Array, values: Array, place: Array, _: Array) -> tuple[Array, Array]:
    """Like `merge`, by comparing all pairs."""
    size, keys = place.shape[1], ordering.sort_keys(values)
    member = dense.front(keys, True, present)
    # Slots do not show which of two equal values is older, but the stored places do.
    index = jnp.arange(len(member), dtype=jnp.int32)[None]
    age = jnp.pad(place, ((0, 0), (0, len(member) - size)))
    age += jnp.where(index < size, 0, len(member) + index)
    return member, dense.places_by_age(keys, age, member)


@or_dense(_merge_afresh)
def merge(present: Array, values: Array, place: Array, ladder: Array) -> tuple[Array, Array]:
    """Return the front of the `present` points, and its members' places along each objective.

    `values` is (M, A + N). The slots hold a front, whose values stand at `place` in `ladder`.
    """
    total, size = len(present), place.shape[1]
    old, new = present[:size], present[size:]
    keys = materialise(ordering.sort_keys(values[:, size:]))
    among_new = ranking.compare(keys, distinct=True)

    # Where a new value falls in the ladder says which old places it is below, or at most.
    ladder = materialise(ordering.sort_keys(ladder))
    first, past = jnp.split(ordering.search(ladder, jnp.concatenate([keys, keys + 1], 1)), 2, 1)
    narrow = ordering.index_type(total)
    less, at_most = (
        bitsets.below(side.astype(narrow), (place + 1).astype(narrow)) for side in (past, first)
    )

    # A new point is a copy, or dominated, if it is nowhere less than some old one.
    covered = bitsets.union(jnp.where(old[None], ~bitsets.union(less), np.uint16(0)), axis=1)
    new = materialise(among_new.front(new) & ~bitsets.unpack(materialise(covered), len(new)))
    accepted = bitsets.pack(new)
    old = materialise(old & ~bitsets.meets(materialise(bitsets.intersection(at_most)), accepted))

    # A point's place is the number of old points before it plus the number of new ones.
    queries = materialise(jnp.concatenate([place, past], 1))
    old_before = ordering.count_places_below(place, old, queries, total)
    new_before = jnp.concatenate([bitsets.count_shared(less, accepted), among_new.places(new)], 1)
    return jnp.concatenate([old, new]), old_before + new_before


def _gathering(kept: Array, size: int) -> Callable[[Array, Array], Array]:
    """Like `storing`. It writes every slot, but fuses with what comes before."""
    source = dense.sources(kept, size)

    def store(table: Array, rows: Array) -> Array:
        is_new = jnp.expand_dims(source >= size, range(1, table.ndim))
        return jnp.where(is_new, ordering.take_rows(rows, jnp.maximum(source - size, 0)), table)

    return store


@or_dense(_gathering)
def storing(kept: Array, size: int) -> Callable[[Array, Array], Array]:
    """Return a function that puts the kept new rows in the free slots of a table, in order."""
    # Points never move, so an update writes N rows however large the archive is.
    stays, enters = kept[:size], kept[size:]
    turn = jnp.clip(bitsets.running_count(enters) - 1, 0, size - 1)
    slot = materialise(jnp.where(enters, ordering.pick(ordering.true_first(~stays), turn), size))
    return lambda table, rows: put_rows(table, slot, rows.astype(table.dtype))
