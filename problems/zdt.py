"""ZDT1 to 4 and 6 (Zitzler, Deb and Thiele 2000)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode.modelling.problem import Problem
from jaxmode.problems.benchmark import Benchmark
from jaxmode.problems.elementary import ripple, sin_pi
from jaxmode.problems.shapes import CURVE, FINE_GRID, record_lows, thinned


def _convex(f1: Array, g: Array) -> Array:
    return jnp.stack([f1, g - jnp.sqrt(f1 * g)])


def _concave(f1: Array, g: Array) -> Array:
    return jnp.stack([f1, g - f1**2 / g])


def zdt1(x: Array) -> Array:
    """A convex front."""
    return _convex(x[0], 1 + 9 * x[1:].mean())


def zdt2(x: Array) -> Array:
    """A concave front."""
    return _concave(x[0], 1 + 9 * x[1:].mean())


def zdt3(x: Array) -> Array:
    """A front in five pieces."""
    f1, f2 = zdt1(x)
    return jnp.stack([f1, f2 - f1 * sin_pi(10 * f1)])


def zdt4(x: Array) -> Array:
    """ZDT1's front behind many local ones."""
    return _convex(x[0], 1 + (x[1:] ** 2 + 10 * ripple(2 * x[1:])).sum())


def zdt6(x: Array) -> Array:
    """A concave front, unevenly reached."""
    f1 = 1 - jnp.exp(-4 * x[0]) * sin_pi(6 * x[0]) ** 6
    return _concave(f1, 1 + 9 * jnp.sqrt(jnp.sqrt(x[1:].mean())))


def _convex_front() -> np.ndarray:
    return np.column_stack([CURVE**2, 1 - CURVE])


def _concave_front(first: float = 0.0) -> np.ndarray:
    f1 = first + (1 - first) * CURVE
    return np.column_stack([f1, 1 - f1**2])


def _zdt3_front() -> np.ndarray:
    def f2(f1: np.ndarray) -> np.ndarray:
        return 1 - np.sqrt(f1) - f1 * np.sin(10 * np.pi * f1)

    f1 = thinned(record_lows(f2))
    return np.column_stack([f1, f2(f1)])


def _zdt6_front() -> np.ndarray:
    return _concave_front((1 - np.exp(-4 * FINE_GRID) * np.sin(6 * np.pi * FINE_GRID) ** 6).min())


# The function, its front and its usual number of variables.
FAMILY = {
    "ZDT1": (zdt1, _convex_front, 30),
    "ZDT2": (zdt2, _concave_front, 30),
    "ZDT3": (zdt3, _zdt3_front, 30),
    "ZDT4": (zdt4, _convex_front, 10),
    "ZDT6": (zdt6, _zdt6_front, 10),
}


def build(name: str, variables: int | None = None) -> Benchmark:
    """Return a ZDT problem of any size."""
    function, front, usual = FAMILY[name]
    size = usual if variables is None else variables
    size = checks.whole_number("variables", size, 2, checks.MAX_VARIABLES)
    lower, upper = np.zeros(size), np.ones(size)
    if name == "ZDT4":
        lower[1:], upper[1:] = -5, 5
    return Benchmark(Problem(function, lower, upper, name=name), 2, front)
