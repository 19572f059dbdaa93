"""The hypervolume of minimised (N, M) objectives, and each point's share of it, in JAX.

Both are exact for up to three objectives. For more, they are estimated along fixed rays from the
reference point (Deng and Zhang 2019).
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode import checks
from jaxmode.kernels import ordering

EXACT_OBJECTIVES = 3
RAYS = 8192


def checked_points(f: Any, valid: Any, name: str = "f") -> tuple[Array, Array]:
    """Return (N, M) floats, and a mask of the rows that are `valid` and finite."""
    f = ordering.as_floats(f)
    if f.ndim != 2 or not f.shape[1]:
        raise ValueError(f"{name} has shape {f.shape}, but needs (N, M); use jax.vmap for a batch")
    finite = jnp.isfinite(f).all(1)
    valid = finite if valid is None else finite & checks.mask("valid", valid, len(f))
    return _unsharded(f), _unsharded(valid)


def _unsharded(array: Array) -> Array:
    """Gather an array that is split along explicit mesh axes, since no sort can take one."""
    sharding = jax.typeof(array).sharding
    if not any(sharding.spec):
        return array
    return jax.sharding.reshard(array, sharding.update(spec=jax.sharding.PartitionSpec()))


def checked_reference(reference: Any, f: Array) -> Array:
    """Return the (M,) reference point for these objectives."""
    if reference is None:
        raise ValueError(
            "reference is missing; give the point up to which the volume is measured, such as "
            "reference=[1.1, 1.1]. Compiled code has no default, as volumes compare only under one"
        )
    if not checks.is_traced(reference):
        reference = checks.finite_numbers("reference", reference)
    reference = jnp.asarray(reference).astype(f.dtype)
    if reference.shape not in ((), f.shape[1:]):
        raise ValueError(
            f"reference has shape {reference.shape}, but needs one value for each of the "
            f"{f.shape[1]} objectives in f"
        )
    return jnp.broadcast_to(reference, f.shape[1:])


def hypervolume_contributions(f: Array, reference: Any, *, valid: Array | None = None) -> Array:
    """Return the volume that each of (N, M) minimised points alone dominates, up to `reference`.

    It is 0 for a row that is not `valid`, not finite, dominated, or equal to another. The cost is
    O(N log N) for two objectives and O(N²) for three. For more it is an estimate, good to 1% of
    the whole hypervolume, so it cannot rank small contributions.

    >>> hypervolume_contributions(jnp.array([[1, 3], [2, 1]]), reference=[4, 4]).tolist()
    [1.0, 4.0]
    """
    f, valid = checked_points(f, valid)
    reference = checked_reference(reference, f)
    return _contributions(f, reference, valid) if len(f) else f[:, 0]


@jax.jit
def volume(f: Array, reference: Array, valid: Array) -> Array:
    """Return the volume that the `valid` points dominate."""
    f = _inside(f, reference, valid)
    if f.shape[1] > EXACT_OBJECTIVES:
        return _along_rays(lambda volumes: volumes.max(), f, reference)

    def area(widths: Array, heights: Array, top: Array) -> Array:
        return (widths * (top - lax.cummin(heights))).sum()

    return _over_slices(area, _sorted(f)[0], reference)


@jax.jit
def _contributions(f: Array, reference: Array, valid: Array) -> Array:
    f, rows = _inside(f, reference, valid), ordering.indices(len(f))

    def lead_of_the_best(volumes: Array) -> Array:
        is_best = rows == volumes.argmax().astype(jnp.int32)
        return jnp.where(is_best, volumes - jnp.where(is_best, 0, volumes).max(), 0)

    def exclusive_areas(widths: Array, heights: Array, top: Array) -> Array:
        # Each strip belongs to the lowest point so far, up to the height of the second lowest.
        lowest = lax.cummin(heights)
        before = jnp.concatenate([top[None], lowest[:-1]])
        second_lowest = lax.cummin(jnp.maximum(heights, before))
        owner = lax.cummax(jnp.where(heights < before, rows, 0))
        return jax.ops.segment_sum(widths * (second_lowest - lowest), owner, len(rows), True)

    if f.shape[1] > EXACT_OBJECTIVES:
        return _along_rays(lead_of_the_best, f, reference)
    in_order, place = _sorted(f)
    return _over_slices(exclusive_areas, in_order, reference)[place]


def _inside(f: Array, reference: Array, valid: Array) -> Array:
    """Put the rows that add nothing on the reference point, where their derivative is 0 too."""
    counts = valid & (f < reference[None]).all(1)
    return jnp.where(counts[:, None], f, reference[None])


def _sorted(f: Array) -> tuple[Array, Array]:
    """Return the rows in the order of the first objective, and each row's place in it."""
    place = ordering.places(f[:, :1])
    return ordering.take_rows(f, ordering.rows_by_place(place)), place


def _over_slices(area: Callable[..., Array], f: Array, reference: Array) -> Array:
    """Integrate an area in the first two objectives along the third. `f` is `_sorted`.

    `area` gets the widths of the strips between the points, the points' heights, and the greatest
    height, which also stands for a point that the slice does not hold.
    """
    widths = jnp.diff(f[:, 0], append=reference[:1])
    if f.shape[1] == 1:
        return area(widths, jnp.zeros_like(widths), jnp.ones((), f.dtype))
    if f.shape[1] == 2:
        return area(widths, f[:, 1], reference[1])

    def slice_volume(level: Array, depth: Array) -> Array:
        heights = jnp.where(f[:, 2] <= level, f[:, 1], reference[1])
        return depth * area(widths, heights, reference[1])

    levels = _sorted(f[:, 2:])[0][:, 0]
    return _summed(slice_volume, len(f), levels, jnp.diff(levels, append=reference[2:]))


def _along_rays(share: Callable[[Array], Array], f: Array, reference: Array) -> Array:
    """Sum a share of the (N,) volumes that the points dominate of the cone around each ray."""
    objectives, room = f.shape[1], (reference[None] - f).T
    extent = room.max(1, keepdims=True)
    room = room / jnp.where(extent > 0, extent, 1)
    ball = math.pi ** (objectives / 2) / math.gamma(objectives / 2 + 1)
    # The root keeps the M-th power within the range of float32.
    side = (ball / 2**objectives / RAYS) ** (1 / objectives)

    def of_cone(reciprocals: Array) -> Array:
        return share((side * reach(room, reciprocals)) ** objectives)

    return extent.prod() * _summed(of_cone, len(f), _even_rays(objectives).astype(f.dtype))


def reach(room: Array, reciprocals: Array) -> Array:
    """Return how far along each ray points reach, whose (M, ...) `room` is the reference less f.

    `room[m]` and `reciprocals[m]`, of the rays' directions, broadcast against each other.
    """
    return functools.reduce(jnp.minimum, (a * b for a, b in zip(room, reciprocals, strict=True)))


@functools.cache
def _even_rays(objectives: int) -> np.ndarray:
    """Return the reciprocals of (RAYS, M) directions, even over the positive part of a sphere."""
    from scipy import stats

    uniform = stats.qmc.Sobol(objectives, seed=0).random(RAYS)
    normal = stats.halfnorm.ppf(uniform) + 1e-9
    return np.linalg.norm(normal, axis=1, keepdims=True) / normal


def _summed(term: Callable[..., Array], points: int, *arrays: Any) -> Array:
    """Sum a function of all the points over the arrays' rows, in blocks that fit in memory."""
    size = len(arrays[0])
    blocks = math.ceil(size * points / ordering.MOST_PAIRS)
    if blocks == 1:
        return jax.vmap(term)(*arrays).sum(0)
    rows = math.ceil(size / blocks)

    @jax.checkpoint
    def block_sum(first: Array) -> Array:
        index = first + ordering.indices(rows)
        terms = jax.vmap(term)(*(jnp.asarray(a).at[index].get(mode="clip") for a in arrays))
        return jnp.tensordot((index < size).astype(terms.dtype), terms, 1, precision="highest")

    return lax.map(block_sum, rows * ordering.indices(blocks)).sum(0)
