"""The bounded store of non-dominated points."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels import bitsets, dense, ordering, platforms, ranking
from jaxmode.kernels.fusion import materialise
from jaxmode.operators.density import Front, sorted_front
from jaxmode.operators.points import Points, least_violating


class Archive(NamedTuple):
    """A slots, of which the `valid` ones hold distinct, mutually non-dominated points.

    All share one `violation`, the least seen so far. `place` and `ladder` keep their order along
    each objective, so that an update never sorts the archive or compares it with itself.
    """

    x: Array  # (A, D)
    f: Array  # (A, M)
    g: Array  # (A, K)
    valid: Array  # (A,)
    violation: Array  # ()
    place: Array  # (M, A) where each point stands in `ladder`
    ladder: Array  # (M, A + N) ascending values, those of points just cut among them
    aux: dict[str, Array] | None = None


def empty_archive(size: int, like: Points) -> Archive:
    """Return an archive that takes batches shaped like `like`."""
    batch, objectives = like.f.shape
    dtype = like.f.dtype
    return Archive(
        x=jnp.zeros((size, like.x.shape[1]), dtype),
        f=jnp.full((size, objectives), jnp.inf, dtype),
        g=jnp.zeros((size, like.g.shape[1]), dtype),
        valid=jnp.zeros(size, bool),
        violation=jnp.array(jnp.inf, dtype),
        place=jnp.zeros((objectives, size), jnp.int32),
        ladder=jnp.full((objectives, size + batch), jnp.inf, dtype),
        aux=jax.tree.map(lambda v: jnp.zeros((size, *v.shape[1:]), v.dtype), like.aux),
    )


def update_archive(archive: Archive, new: Points, cut: Callable[[Front, int], Array]) -> Archive:
    """Take the new non-dominated points, drop dominated ones and copies, and cut to size.

    Among points equal in one objective, the older sorts first. O(M N (A + N)).
    """
    front, violation = merged(archive, new)
    return keeping(archive, new, front, violation, cut(front, len(archive.valid)))


def _violations(points: Points) -> Array:
    if not points.g.shape[1]:
        return points.violation
    # An infeasible point may have a violation but no objectives.
    return jnp.where(jnp.isfinite(points.f).all(1), points.violation, jnp.inf)


def archive_of(points: Points, like: Archive) -> Archive:
    """Return the first front of as many points as the archive has slots. It takes no update."""
    violation = _violations(points)
    valid = ranking.compare(ordering.sort_keys(points.f.T), True).front(least_violating(violation))
    x, f, g, _, aux = points
    return like._replace(x=x, f=f, g=g, valid=valid, violation=violation.min(), aux=aux)


def merged(archive: Archive, new: Points) -> tuple[Front, Array]:
    """Return the front of the slots and then the new points, and its violation."""
    violations = _violations(new)
    violation = jnp.minimum(archive.violation, violations.min())
    old = archive.valid & (archive.violation == violation)
    arrives = (violations == violation) & jnp.isfinite(violation)
    merge = _merge_afresh if platforms.is_dense(len(old) + len(arrives)) else _merge
    return merge(archive, old, new.f.T, arrives), violation


def keeping(archive: Archive, new: Points, front: Front, violation: Array, kept: Array) -> Archive:
    """Return the archive with the `kept` members of the `merged` front."""
    size, kept = len(archive.valid), materialise(kept)
    store = (_gathering if platforms.is_dense(len(kept)) else _scattering)(kept, size)
    return Archive(
        x=store(archive.x, new.x),
        f=store(archive.f, new.f),
        g=store(archive.g, new.g),
        valid=store(kept[:size], kept[size:]),
        violation=violation,
        place=jax.vmap(store)(front.place[:, :size], front.place[:, size:]),
        ladder=front.ladder,
        aux=jax.tree.map(store, archive.aux, new.aux),
    )


def _scattering(kept: Array, size: int) -> Callable[[Array, Array], Array]:
    """Return a function that puts the kept new rows in the free slots of a table, in order."""
    # Points never move, so an update writes N rows however large the archive is.
    stays, enters = kept[:size], kept[size:]
    turn = jnp.clip(bitsets.running_count(enters) - 1, 0, size - 1)
    slot = jnp.where(enters, ordering.pick(ordering.true_first(~stays), turn), size)
    return lambda table, rows: table.at[slot].set(rows, mode="drop", wrap_negative_indices=False)


def _gathering(kept: Array, size: int) -> Callable[[Array, Array], Array]:
    """Like `_scattering`. It writes every slot, but fuses with what comes before."""
    source = dense.sources(kept, size)

    def store(table: Array, rows: Array) -> Array:
        is_new = jnp.expand_dims(source >= size, range(1, table.ndim))
        return jnp.where(is_new, ordering.take_rows(rows, jnp.maximum(source - size, 0)), table)

    return store


def _merge(archive: Archive, old: Array, values: Array, new: Array) -> Front:
    """Return the front of the `old` slots and the `new` columns of `values`, slots first."""
    total = len(old) + len(new)
    keys = materialise(ordering.sort_keys(values))
    among_new = ranking.compare(keys, distinct=True)

    # Where a new value falls in the ladder says which old places it is below, or at most.
    ladder = materialise(ordering.sort_keys(archive.ladder))
    first, past = jnp.split(ordering.search(ladder, jnp.concatenate([keys, keys + 1], 1)), 2, 1)
    narrow = ordering.index_type(total)
    less, at_most = (
        bitsets.below(side.astype(narrow), (archive.place + 1).astype(narrow))
        for side in (past, first)
    )

    # A new point is a copy, or dominated, if it is nowhere less than some old one.
    covered = bitsets.union(jnp.where(old[None], ~bitsets.union(less), np.uint16(0)), axis=1)
    new = materialise(among_new.front(new) & ~bitsets.unpack(materialise(covered), len(new)))
    accepted = bitsets.pack(new)
    old = materialise(old & ~bitsets.meets(materialise(bitsets.intersection(at_most)), accepted))

    # A point's place is the number of old points before it plus the number of new ones.
    queries = materialise(jnp.concatenate([archive.place, past], 1))
    old_before = ordering.count_places_below(archive.place, old, queries, total)
    new_before = jnp.concatenate([bitsets.count_shared(less, accepted), among_new.places(new)], 1)
    values = jnp.concatenate([archive.f.T, values], 1)
    return sorted_front(values, jnp.concatenate([old, new]), old_before + new_before)


def _merge_afresh(archive: Archive, old: Array, values: Array, new: Array) -> Front:
    """Like `_merge`, by comparing all pairs."""
    values = jnp.concatenate([archive.f.T, values], 1)
    keys = ordering.sort_keys(values)
    member = dense.front(keys, True, jnp.concatenate([old, new]))
    # Slots do not show which of two equal values is older, but the stored places do.
    index = jnp.arange(len(member), dtype=jnp.int32)[None]
    age = jnp.pad(archive.place, ((0, 0), (0, len(new))))
    age += jnp.where(index < len(old), 0, len(member) + index)
    return sorted_front(values, member, dense.places_by_age(keys, age, member))
