"""Evenly spread directions in the space of objectives."""

import functools
import itertools
import math

import numpy as np

from jaxmode import checks

# Spreading takes time in the square of their number.
MOST_SPREAD = 1000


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
def even_directions(objectives: int, most: int) -> np.ndarray:
    """Return the `lattice`, or `most` directions of low energy where that is too coarse."""
    regular = lattice(objectives, most)
    is_coarse = 1 < objectives <= most and _divisions(objectives, most) < objectives
    if not is_coarse or len(regular) > 0.9 * most or most > MOST_SPREAD:
        return regular
    return _spread(weights(objectives, most))


def _spread(points: np.ndarray) -> np.ndarray:
    """Let points of the simplex repel each other, for a low Riesz energy (Blank et al. 2021)."""
    from scipy.spatial.distance import pdist, squareform

    corners, power = points.max(1, keepdims=True) == 1, 2 * points.shape[1]
    for step in np.geomspace(0.1, 0.001, 200):
        distance = pdist(points)
        repulsion = squareform((distance.min() / distance) ** (power + 2))
        force = repulsion.sum(1, keepdims=True) * points - np.einsum("ij,jm->im", repulsion, points)
        size = np.linalg.norm(force, axis=1, keepdims=True)
        moved = _onto_simplex(points + step * force / np.where(size > 0, size, 1))
        points = np.where(corners, points, moved)
    return points


def _onto_simplex(points: np.ndarray) -> np.ndarray:
    """Return the nearest non-negative rows that sum to 1."""
    sums = np.sort(points)[:, ::-1].cumsum(1)
    shift = ((sums - 1) / np.arange(1, points.shape[1] + 1)).max(1, keepdims=True)
    return np.maximum(points - shift, 0)


def reference_directions(objectives: int, count: int) -> np.ndarray:
    """Return `count` evenly spread rows of non-negative weights, each of which sums to 1.

    They are the largest regular lattice that fits, with further rows in its widest gaps. With many
    objectives, where lattices are coarse, they are then moved apart.

    >>> reference_directions(2, 3).tolist()
    [[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]]
    """
    objectives = checks.whole_number("objectives", objectives, 1, checks.MAX_OBJECTIVES)
    count = checks.whole_number("count", count, 1, checks.MAX_QUADRATIC_POPULATION)
    even = even_directions(objectives, count)
    return (even if len(even) == count else weights(objectives, count)).copy()
