"""Moves along the differences between points that lie near each other on the front."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels import ordering, random_bits
from jaxmode.kernels.fusion import materialise
from jaxmode.kernels.shifted_density import normalised
from jaxmode.operators.archive import Archive
from jaxmode.operators.box import Box
from jaxmode.operators.points import Points
from jaxmode.operators.tables import joined_rows
from jaxmode.operators.variation import draw_members, mutate


class Pool(NamedTuple):
    """The parents, and then the archive's rows."""

    parents: Array  # (N, D)
    stored: Array  # (A, D)
    z: Array  # (M, P) normalised objectives
    member: Array  # (P,) false for the archive's empty rows


class Move(NamedTuple):
    """(N, D) trials, the points from which they moved, and mates for their discrete variables."""

    trials: Array
    parents: Array
    mates: Array


def pool_of(parents: Points, archive: Archive) -> Pool:
    """Return the points among which to look for neighbours."""
    member = jnp.concatenate([jnp.ones(len(parents.x), bool), archive.valid])
    f = jnp.concatenate([parents.f, archive.f])
    z = normalised(f, member & jnp.isfinite(f).all(1))
    return Pool(parents.x, archive.x, z, member)


def local_moves(key: Array, pool: Pool, parents: Array, box: Box) -> Move:
    """Move each parent along the difference of two neighbours."""
    draw_key, scale_key, move_key = random_bits.split(key, 3)
    own = jnp.arange(len(parents), dtype=jnp.int32)
    near, far = (
        joined_rows(pool.parents, pool.stored, index)
        for index in nearest(draw_key, pool.z, pool.member, own, 5, 2)
    )
    scale = 0.4 + 0.6 * random_bits.uniform(scale_key, own.shape, parents.dtype)
    return Move(mutate(move_key, parents, near - far, scale, box), parents, near)


def line_moves(key: Array, pool: Pool, parents: int, count: int, box: Box) -> Move:
    """Return `count` points, each on the line through two neighbours that are not `parents`."""
    start_key, end_key, way_key, move_key = random_bits.split(key, 4)
    stored = pool.member & (np.arange(len(pool.member)) >= parents)
    index = draw_members(start_key, stored, count)
    ends = index, nearest(end_key, pool.z, stored, index, 16, 1)[0]
    start, end = (joined_rows(pool.parents, pool.stored, own) for own in ends)
    # A third of the points lie behind the start, which lengthens the front at its ends.
    way = 1.5 * random_bits.uniform(way_key, index.shape, start.dtype) - 0.5
    return Move(mutate(move_key, start, end - start, way, box), start, end)


def nearest(key: Array, z: Array, member: Array, anchors: Array, draws: int, count: int) -> Array:
    """Return (count, N) columns of the (M, P) objectives `z`: the nearest to each anchor column.

    Each anchor chooses among `draws` random members. Those that lie on the anchor, or as far from
    it as one already chosen, come last: they are mostly copies, whose difference is no move.
    """
    drawn = materialise(draw_members(key, member, len(anchors) * draws).reshape(-1, draws))
    single = z.astype(jnp.float32)
    gaps = (ordering.take_rows(v, drawn) - ordering.take_rows(v, anchors)[:, None] for v in single)
    distance = materialise(jnp.asarray(sum(gap**2 for gap in gaps)))
    column, floor, found = jnp.arange(draws, dtype=jnp.int32)[None], jnp.float32(0), []
    farthest = jnp.finfo(jnp.float32).max
    for _ in range(count):
        place = ordering.first_minimum(jnp.where(distance <= floor, farthest, distance))[:, None]
        found.append(jnp.where(column == place, drawn, 0).max(1))
        floor = jnp.where(column == place, distance, 0).max(1, keepdims=True)
        distance = jnp.where(column == place, jnp.inf, distance)
    return jnp.stack(found)
