"""How NSGA-III normalises objectives, and shares points among its reference directions."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels import ordering, random_bits
from jaxmode.kernels.fusion import materialise
from jaxmode.operators.density import Front


def extremes(f: Array, usable: Array, ideal: Array) -> Array:
    """Return (M, M) objectives: for each axis, those of the usable point nearest to it."""
    z = (f - ideal[None]).T
    z = jnp.where(z < 1e-3, 0, z)
    stretch = np.where(np.eye(len(z)), 1, 1e6).astype(f.dtype)
    reach = functools.reduce(jnp.maximum, (stretch[:, m, None] * z[m][None] for m in range(len(z))))
    return ordering.take_rows(f, ordering.first_minimum(jnp.where(usable[None], reach, jnp.inf)))


def intercepts(corners: Array) -> Array:
    """Return where the plane through (M, M) points meets the axes, or NaN if it does not."""
    # Elimination by hand, since a call to LAPACK for each seed takes longer than the generation.
    table = jnp.pad(corners, ((0, 0), (0, 1)), constant_values=1)
    for m in range(len(corners)):
        row = table[m] / table[m, m]
        table = (table - table[:, m, None] * row[None]).at[m].set(row)
    found = 1 / table[:, -1]
    return jnp.where((jnp.isfinite(found) & (found > 1e-6)).all(), found, jnp.nan)


def _without_ties(keys: Array) -> Array:
    """Replace the last bits of (N,) keys by their indices."""
    bits = len(keys).bit_length()
    return keys >> bits << bits | ordering.indices(len(keys))


def cut_by_niches(
    key: Array, front: Front, count: Array | int, z: Array, lines: np.ndarray
) -> Array:
    """Keep members of the directions that have the fewest points so far. O(N² + M N L).

    `z` holds the (N, M) normalised objectives. An empty direction takes its nearest member, and any
    other a random one.
    """
    assert front.ahead is not None
    size, units = len(z), (lines / np.linalg.norm(lines, axis=1, keepdims=True)).astype(np.float32)
    z = jnp.where((front.member | front.ahead)[None], z.T, 0).astype(jnp.float32)
    along: Any = sum(z[m][:, None] * units[None, :, m] for m in range(len(z)))
    niche = ordering.first_minimum(-along)
    unit = ordering.take_rows(jnp.asarray(units), niche).T
    distance = ordering.sort_keys(((z - (z * unit).sum(0, keepdims=True) * unit) ** 2).sum(0))

    def mates_below(keys: Array, counted: Array) -> Array:
        homes, keys = materialise((jnp.where(counted, niche, -1), keys))
        return ((niche[:, None] == homes[None]) & (keys[None] < keys[:, None])).sum(
            1, dtype=jnp.int32
        )

    # Taking one point at a time from the emptiest niche is taking them in the order of how full
    # their niche is when their turn comes.
    lots = (random_bits.bits(key, (2, size)) >> 16).astype(jnp.int32)
    counted = front.member | front.ahead
    distance = jnp.where(front.ahead, -1, _without_ties(distance))
    opens = mates_below(distance, counted) == 0
    turn = jnp.where(front.ahead | opens, -1, _without_ties((lots[0] + 1) << 14))
    place = mates_below(turn, counted)
    return ordering.smallest(
        place << 16 | ordering.pick(lots[1], niche % size), front.member, count
    )
