"""Finding points that share a cell of a grid over the objectives."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels.fusion import materialise
from jaxmode.operators.points import Points


def _codes(f: Array) -> Array:
    """Return a 32-bit hash of each row, which compares M times as fast as the row."""
    code = jnp.zeros(len(f), jnp.uint32)
    for word in lax.bitcast_convert_type(f.astype(jnp.float32), jnp.uint32).T:
        code = (code ^ word) * np.uint32(0x9E3779B1)
        code ^= code >> 15
    return materialise(code)


def among(f: Array, others: Array) -> Array:
    """Mark the rows of `f` that, in single precision, are rows of `others` too."""
    return (_codes(others)[:, None] == _codes(f)[None]).any(0)


def extent(points: Points) -> tuple[Array, Array]:
    """Return the lowest and the highest value of each objective among the feasible points."""
    f, feasible = points.f.T, (points.violation == 0)[None]
    return jnp.where(feasible, f, jnp.inf).min(1), jnp.where(feasible, f, -jnp.inf).max(1)


def copies(new: Points, old: Points, cell: Array) -> Array:
    """Mark the feasible new points whose cell holds a feasible old point or an earlier new one."""
    both, size = old.join(new), len(old.f)
    codes = _codes(jnp.round(both.f / jnp.where(cell > 0, cell, 1)[None]) + 1)
    index, feasible = jnp.arange(len(codes), dtype=jnp.int32), both.violation == 0
    age = materialise(jnp.where(feasible, index, len(codes)))
    oldest = jnp.where(codes[size:, None] == codes[None], age[None], len(codes)).min(1)
    return feasible[size:] & (oldest < index[size:])
