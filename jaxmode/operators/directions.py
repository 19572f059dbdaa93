"""Evenly spread directions in the space of objectives."""

import functools
import itertools
import math

import numpy as np

from jaxmode import checks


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


def reference_directions(objectives: int, count: int) -> np.ndarray:
    """Return `count` evenly spread rows of non-negative weights, each of which sums to 1.

    They are the largest regular lattice that fits, with further rows in its widest gaps.

    >>> reference_directions(2, 3).tolist()
    [[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]]
    """
    objectives = checks.whole_number("objectives", objectives, 1, checks.MAX_OBJECTIVES)
    count = checks.whole_number("count", count, 1, checks.MAX_QUADRATIC_POPULATION)
    return weights(objectives, count).copy()
