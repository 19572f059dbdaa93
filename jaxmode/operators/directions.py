"""Directions in the space of objectives, and how NSGA-III and MOEA/D share points among them."""

import functools
import itertools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels import ordering, random_bits, replacement
from jaxmode.kernels.fusion import materialise
from jaxmode.operators.density import Front
from jaxmode.operators.points import Points


def simplex_lattice(objectives: int, divisions: int) -> np.ndarray:
    """Return all non-negative vectors in steps of 1 / `divisions` that sum to 1."""
    slots = divisions + objectives - 1
    bars = np.array(list(itertools.combinations(range(slots), objectives - 1)))
    return (np.diff(bars, axis=1, prepend=-1, append=slots) - 1) / divisions


def _divisions(objectives: int, most: int) -> int:
    return next(h for h in itertools.count() if math.comb(h + objectives, h + 1) > most)


@functools.cache
def lattice(objectives: int, most: int) -> np.ndarray:
    """Return the largest lattice of at most `most` directions (Das and Dennis 1998).

    One without inner points gets a second layer of half the size (Deb and Jain 2014).
    """
    if objectives == 1 or most < objectives:
        return np.eye(objectives)[:most]
    outer = simplex_lattice(objectives, divisions := _divisions(objectives, most))
    if divisions >= objectives or most - len(outer) < objectives:
        return outer
    inner = simplex_lattice(objectives, _divisions(objectives, most - len(outer)))
    return np.vstack([outer, (inner + 1 / objectives) / 2])


@functools.cache
def weights(objectives: int, count: int) -> np.ndarray:
    """Return exactly `count` directions: the `lattice`, and others in its largest gaps."""
    from scipy.spatial import KDTree

    chosen = list(lattice(objectives, count))
    spare = np.random.default_rng(0).dirichlet(np.ones(objectives), 20 * count)
    gaps = KDTree(chosen).query(spare)[0]
    while len(chosen) < count:
        chosen.append(spare[gaps.argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(spare - chosen[-1], axis=1))
    return np.array(chosen)


@functools.cache
def neighbours(objectives: int, count: int, size: int) -> np.ndarray:
    """Return the `size` other `weights` that are nearest to each."""
    from scipy.spatial import KDTree

    points = weights(objectives, count)
    return KDTree(points).query(points, size + 1)[1][:, 1:].astype(np.int32)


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


def replacements(
    key: Array,
    trials: Points,
    parents: Points,
    weights: np.ndarray,
    ideal: Array,
    offered: Array,
    most: int,
) -> Array:
    """Return who holds each of N weights, as indices into the trials and then the parents.

    Each trial in turn takes up to `most` of those `offered[trial]` where it has the smaller
    violation or, if feasible, the smaller Chebyshev distance: its own, then random ones. O(M N²).
    """
    size, index = len(weights), ordering.indices(len(weights))
    lots = (random_bits.bits(key, (size, size)) >> 18).astype(jnp.int32)
    # The index makes the priorities distinct, for up to 2¹⁵ weights.
    priority = jnp.where(index[:, None] == index[None], 1 << 14, lots) << 15 | index[None]
    return replacement.replacements(
        (trials.f, trials.violation),
        (parents.f, parents.violation),
        jnp.asarray(weights, parents.f.dtype),
        ideal,
        jnp.where(offered, priority, -1),
        most=most,
    )
