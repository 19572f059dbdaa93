"""UF1 to 10 of CEC 2009 (Zhang, Zhou, Zhao, Suganthan, Liu and Tiwari 2008).

Each objective is a shape plus a penalty on how far its share of the variables is from a curve.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode.modelling.problem import Problem
from jaxmode.problems import shapes
from jaxmode.problems.benchmark import Benchmark
from jaxmode.problems.elementary import cos_pi, ripple, sin_pi
from jaxmode.problems.shapes import CURVE


def _sine(x: Array, j: Array) -> Array:
    return sin_pi(6 * x[0] + j / len(x))


def _spiral(x: Array, j: Array) -> Array:
    radius = 0.3 * x[0] ** 2 * cos_pi(24 * x[0] + 4 * j / len(x)) + 0.6 * x[0]
    return radius * sin_pi(6 * x[0] + j / len(x) + j % 2 / 2)


def _powers(x: Array, j: Array) -> Array:
    return x[0] ** (0.5 + 1.5 * (j - 2) / (len(x) - 2))


def _sheet(x: Array, j: Array) -> Array:
    return 2 * x[1] * sin_pi(2 * x[0] + j / len(x))


def _squares(y: Array, j: Array) -> Array:
    return (y**2).sum()


def _griewank(y: Array, j: Array) -> Array:
    return 4 * (y**2).sum() - 2 * cos_pi(20 * y / jnp.sqrt(j)).prod() + 2


def _flattening(y: Array, j: Array) -> Array:
    return (jnp.abs(y) / (1 + jnp.exp(2 * jnp.abs(y)))).sum()


def _rastrigin(steepness: int, y: Array, j: Array) -> Array:
    return (steepness * y**2 + ripple(steepness * y)).sum()


def _convex(x: Array) -> tuple:
    return x[0], 1 - jnp.sqrt(x[0])


def _line(position: Array, lift: Any = 0) -> tuple:
    return position + lift, 1 - position + lift


def _two_planes(x: Array) -> tuple:
    lift = jnp.maximum(1.1 * (1 - 4 * (2 * x[0] - 1) ** 2), 0) / 2
    return *(side * x[1] for side in _line(x[0], lift)), 1 - x[1]


def _sphere(x: Array) -> Array:
    return shapes.sphere(x[:2])


def _on_line(positions: np.ndarray) -> np.ndarray:
    return np.column_stack([positions, 1 - positions])


def _convex_front() -> np.ndarray:
    return np.column_stack([CURVE**2, 1 - CURVE])


def _two_planes_front() -> np.ndarray:
    f = shapes.plane_points(3)
    return f[np.abs(f[:, 0] - f[:, 1]) >= (f[:, 0] + f[:, 1]) / 2 - 1e-12]


class _Parts(NamedTuple):
    shape: Callable[[Array], Any]
    curve: Callable[[Array, Array], Array]
    penalty: Callable[[Array, Array], Array]
    bounds: tuple[int, int]  # of the variables that follow the curve
    front: Callable[[], np.ndarray]
    objectives: int = 2


_SPHERE = functools.partial(shapes.sphere_points, 3)
FAMILY = {
    "UF1": _Parts(_convex, _sine, _squares, (-1, 1), _convex_front),
    "UF2": _Parts(_convex, _spiral, _squares, (-1, 1), _convex_front),
    "UF3": _Parts(_convex, _powers, _griewank, (0, 1), _convex_front),
    "UF4": _Parts(
        lambda x: (x[0], 1 - x[0] ** 2),
        *(_sine, _flattening, (-2, 2)),
        lambda: np.column_stack([CURVE, 1 - CURVE**2]),
    ),
    "UF5": _Parts(
        lambda x: _line(x[0], 0.15 * jnp.abs(sin_pi(20 * x[0]))),
        *(_sine, functools.partial(_rastrigin, 2), (-1, 1)),
        lambda: _on_line(np.linspace(0, 1, 21)),
    ),
    "UF6": _Parts(
        lambda x: _line(x[0], jnp.maximum(0.7 * sin_pi(4 * x[0]), 0)),
        *(_sine, _griewank, (-1, 1)),
        lambda: _on_line(CURVE[np.sin(4 * np.pi * CURVE) < 1e-12]),
    ),
    "UF7": _Parts(lambda x: _line(x[0] ** 0.2), _sine, _squares, (-1, 1), lambda: _on_line(CURVE)),
    "UF8": _Parts(_sphere, _sheet, _squares, (-2, 2), _SPHERE, 3),
    "UF9": _Parts(_two_planes, _sheet, _squares, (-2, 2), _two_planes_front, 3),
    "UF10": _Parts(_sphere, _sheet, functools.partial(_rastrigin, 4), (-2, 2), _SPHERE, 3),
}


def _objectives(parts: _Parts, x: Array) -> Array:
    j, count = jnp.arange(1, len(x) + 1, dtype=x.dtype), parts.objectives
    y = x - parts.curve(x, j)
    # Counting from 1, the variables from M on take turns, and variable M serves the last objective.
    groups = [slice(count - 1 + (m + 1) % count, None, count) for m in range(count)]
    penalties = [2 * parts.penalty(y[group], j[group]) / len(j[group]) for group in groups]
    return jnp.stack(list(parts.shape(x))) + jnp.stack(penalties)


def build(name: str, variables: int = 30) -> Benchmark:
    """Return a problem of any size."""
    parts = FAMILY[name]
    size = checks.whole_number(
        "variables", variables, 2 * parts.objectives - 1, checks.MAX_VARIABLES
    )
    lower, upper = (np.full(size, float(bound)) for bound in parts.bounds)
    lower[: parts.objectives - 1], upper[: parts.objectives - 1] = 0, 1
    problem = Problem(functools.partial(_objectives, parts), lower, upper, name=name)
    return Benchmark(problem, parts.objectives, parts.front)
