"""The bounded store of non-dominated points."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmode.operators import ordering, ranking
from jaxmode.operators.density import Cut, Front, sorted_front
from jaxmode.operators.fusion import materialise
from jaxmode.operators.points import Points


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
        place=jnp.zeros((objectives, size), ordering.index_type(size + batch)),
        ladder=jnp.full((objectives, size + batch), jnp.inf, dtype),
    )


def update_archive(archive: Archive, new: Points, cut: Cut) -> Archive:
    """Take the new non-dominated points, drop dominated ones and copies, and cut to size.

    Among points equal in one objective, the older sorts first. O(M N (A + N)).
    """
    size = len(archive.valid)
    violation = jnp.minimum(archive.violation, new.violation.min())
    front = _merge(
        archive,
        archive.valid & (archive.violation == violation),
        new.f.T,
        (new.violation == violation) & jnp.isfinite(violation),
    )
    kept = materialise(cut(front, size))
    stays, enters = kept[:size], kept[size:]

    # Points never move, so an update writes N rows however large the archive is.
    free = ordering.true_first(~stays)
    turn = jnp.clip(ordering.running_count(enters) - 1, 0, size - 1)
    slot = jnp.where(enters, ordering.pick(free, turn), size)

    def store(table: Array, rows: Array) -> Array:
        return table.at[slot].set(rows, mode="drop", wrap_negative_indices=False)

    return Archive(
        x=store(archive.x, new.x),
        f=store(archive.f, new.f),
        g=store(archive.g, new.g),
        valid=store(stays, enters),
        violation=violation,
        place=store(front.place[:, :size].T, front.place[:, size:].T).T,
        ladder=front.ladder,
    )


def _merge(archive: Archive, old: Array, values: Array, new: Array) -> Front:
    """Return the front of the `old` slots and the `new` columns of `values`, slots first."""
    total = archive.ladder.shape[1]
    keys = ordering.sort_keys(values)
    rank = ordering.ranks(keys)
    both_sides = jnp.concatenate([keys, keys + 1], 1)
    below, upto = jnp.split(
        ordering.count_below_sorted(ordering.sort_keys(archive.ladder), both_sides), 2, axis=1
    )

    def only(member: Array, place: Array) -> Array:
        return jnp.where(member[None], place, total)

    # An old value is at most a new one if its place < upto, and at least if its place >= below.
    new = ranking.front_finder(rank, distinct=True)(new)
    new &= ~_covered(only(old, archive.place), upto)
    old &= ~_covered(only(new, below), archive.place + 1)

    queries = jnp.concatenate([jnp.minimum(archive.place, total), upto], 1)
    old_before = ordering.count_below_distinct(only(old, archive.place), queries, total)
    new_before = [
        ordering.count_below(only(new, upto), archive.place + 1),
        ordering.places(rank, new[None]),
    ]
    place = old_before + jnp.concatenate(new_before, 1, dtype=old_before.dtype)
    member = jnp.concatenate([old, new])
    return sorted_front(jnp.concatenate([archive.f.T, values], 1), member, only(member, place))


def _covered(rivals: Array, points: Array) -> Array:
    """Mark the columns of `points` that some column of `rivals` is below in every row."""
    rivals, points = materialise((rivals, points))
    pairs = zip(rivals, points, strict=True)
    return ranking.every(rival[:, None] < point[None] for rival, point in pairs).any(0)
