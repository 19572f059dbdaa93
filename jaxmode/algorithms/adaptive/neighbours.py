"""Finding points that lie near each other on the front."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmode.kernels import ordering
from jaxmode.kernels.fusion import materialise
from jaxmode.kernels.shifted_density import normalised
from jaxmode.operators.archive import Archive
from jaxmode.operators.box import Box
from jaxmode.operators.points import Points
from jaxmode.operators.tables import joined_rows
from jaxmode.operators.variation import draw_members


class Pool(NamedTuple):
    """The parents, and then the archive's rows."""

    parents: Array  # (N, D)
    stored: Array  # (A, D)
    z: Array  # (M, P) normalised objectives
    member: Array  # (P,) false for the archive's empty rows

    def rows(self, index: Array) -> Array:
        """Return the variables of some of the points."""
        return joined_rows(self.parents, self.stored, index)


def pool_of(parents: Points, archive: Archive) -> Pool:
    """Return the points among which to look for neighbours."""
    member = jnp.concatenate([jnp.ones(len(parents.x), bool), archive.valid])
    f = jnp.concatenate([parents.f, archive.f])
    z = normalised(f, member & jnp.isfinite(f).all(1))
    return Pool(parents.x, archive.x, z, member)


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


def matched(parents: Array, trials: Array, box: Box) -> Array:
    """Return a trial for each parent. The closest pairs choose first."""
    one, other = (
        (x - parents[:1]) / jnp.where(box.width > 0, box.width, 1) for x in (parents, trials)
    )
    distance = (other**2).sum(1)[:, None] + (one**2).sum(1)[None]
    distance -= 2 * jnp.matmul(other, one.T, precision="highest")

    def choose(order: Array, trial: Array) -> tuple[Array, None]:
        return order.at[jnp.where(order < 0, distance[trial], jnp.inf).argmin()].set(trial), None

    turns = jnp.argsort(distance.min(1), dtype=jnp.int32)
    return lax.scan(choose, jnp.full(len(parents), -1, jnp.int32), turns)[0]
