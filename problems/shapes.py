"""The shapes of fronts that DTLZ and WFG share: as functions of position, and as point sets."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.operators.directions import simplex_lattice
from jaxmode.problems.elementary import cos_pi, sin_pi

CURVE = np.linspace(0, 1, 2001)
FINE_GRID = np.linspace(0, 1, 200_001)


def product_shape(along: Array, across: Array) -> Array:
    """Return M values from M - 1 pairs: value m is along[0]···along[M-m-2] · across[M-m-1]."""
    product, values = jnp.ones((), along.dtype), []
    for factor, last in zip(along, across, strict=True):
        values.append(product * last)
        product *= factor
    return jnp.stack([product, *reversed(values)])


def plane(position: Array) -> Array:
    """Return the point of the unit simplex at a position in the unit cube."""
    return product_shape(position, 1 - position)


def sphere(position: Array) -> Array:
    """Return the point of the unit sphere at angles of `position` quarter turns."""
    return product_shape(cos_pi(position / 2), sin_pi(position / 2))


def plane_points(objectives: int) -> np.ndarray:
    """Return evenly spread points of the unit simplex, its corners among them."""
    most = {2: len(CURVE), 3: 5050}.get(objectives, 10_000)
    divisions = 1
    while math.comb(divisions + objectives, objectives - 1) <= most:
        divisions += 1
    return simplex_lattice(objectives, divisions)


def sphere_points(objectives: int) -> np.ndarray:
    """Return `plane_points` projected onto the unit sphere."""
    points = plane_points(objectives)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def record_lows(function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return the positions in [0, 1] where `function` is lower than anywhere before."""
    values = function(FINE_GRID)
    return FINE_GRID[np.append(True, values[1:] < np.minimum.accumulate(values)[:-1])]


def thinned(positions: np.ndarray) -> np.ndarray:
    """Return evenly spaced entries, both ends among them."""
    return positions[np.round(CURVE * (len(positions) - 1)).astype(int)]
