"""The bounded store of non-dominated points."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmode.kernels.archive import merge, store
from jaxmode.operators.density import Front
from jaxmode.operators.empty_fields import hide_when_empty
from jaxmode.operators.points import Points, least_violating


class Archive(NamedTuple):
    """A slots, of which the `valid` ones hold distinct, mutually non-dominated points.

    All share one `violation`, the least seen so far. `place` is their order along each objective,
    with the older of two equal values first. It spares an update from sorting the archive.
    """

    x: Array  # (A, D)
    f: Array  # (A, M)
    g: Array  # (A, K)
    valid: Array  # (A,)
    violation: Array  # ()
    place: Array  # (M, A) with gaps where points were just cut
    aux: dict[str, Array] | None = None


hide_when_empty(Archive, "g", like="f", axis=-1)


def empty_archive(size: int, like: Points) -> Archive:
    """Return an archive that takes batches shaped like `like`."""
    objectives, dtype = like.f.shape[1], like.f.dtype
    return Archive(
        x=jnp.zeros((size, like.x.shape[1]), dtype),
        f=jnp.full((size, objectives), jnp.inf, dtype),
        g=jnp.zeros((size, like.g.shape[1]), dtype),
        valid=jnp.zeros(size, bool),
        violation=jnp.array(jnp.inf, dtype),
        place=jnp.zeros((objectives, size), jnp.int32),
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


def distinct_front(f: Array, present: Array) -> Array:
    """Mark the `present` rows that no other dominates. Of equal rows, only the first."""
    return merge(f, present, jnp.zeros((f.shape[1], 0), jnp.int32))[0]


def archive_of(points: Points, like: Archive) -> Archive:
    """Return the first front of as many points as the archive has slots. It takes no update."""
    violation = _violations(points)
    valid = distinct_front(points.f, least_violating(violation))
    x, f, g, _, aux = points
    return like._replace(x=x, f=f, g=g, valid=valid, violation=violation.min(), aux=aux)


def merged(archive: Archive, new: Points) -> tuple[Front, Array]:
    """Return the front of the slots and then the new points, and its violation."""
    violations = _violations(new)
    violation = jnp.minimum(archive.violation, violations.min())
    old = archive.valid & (archive.violation == violation)
    arrives = (violations == violation) & jnp.isfinite(violation)
    f = jnp.concatenate([archive.f, new.f])
    return Front(f.T, *merge(f, jnp.concatenate([old, arrives]), archive.place)), violation


def keeping(archive: Archive, new: Points, front: Front, violation: Array, kept: Array) -> Archive:
    """Return the archive with the `kept` members of the `merged` front."""
    tables, structure = jax.tree.flatten((archive.x, archive.f, archive.g, archive.aux))
    rows = jax.tree.leaves((new.x, new.f, new.g, new.aux))
    pairs = [(table, own.astype(table.dtype)) for table, own in zip(tables, rows, strict=True)]
    valid, place, tables = store(kept, front.place, pairs)
    x, f, g, aux = jax.tree.unflatten(structure, tables)
    return Archive(x, f, g, valid, violation, place, aux)
