"""DTLZ1 to 7 (Deb, Thiele, Laumanns and Zitzler 2005).

Each function takes the M - 1 position variables and the remaining distance variables.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode.modelling.problem import Problem
from jaxmode.problems import shapes
from jaxmode.problems.benchmark import Benchmark
from jaxmode.problems.elementary import power, ripple, sin_pi


def _bowl(distance: Array) -> Array:
    return ((distance - 0.5) ** 2).sum()


def _rippled_bowl(distance: Array) -> Array:
    return 100 * ((distance - 0.5) ** 2 + ripple(10 * (distance - 0.5))).sum()


def _arc(position: Array, g: Array) -> Array:
    later = (1 + 2 * g * position[1:]) / (2 + 2 * g)
    return (1 + g) * shapes.sphere(jnp.concatenate([position[:1], later]))


def dtlz1(position: Array, distance: Array) -> Array:
    """A plane behind many local fronts."""
    return (1 + _rippled_bowl(distance)) * shapes.plane(position) / 2


def dtlz2(position: Array, distance: Array) -> Array:
    """A sphere."""
    return (1 + _bowl(distance)) * shapes.sphere(position)


def dtlz3(position: Array, distance: Array) -> Array:
    """A sphere behind many local fronts."""
    return (1 + _rippled_bowl(distance)) * shapes.sphere(position)


def dtlz4(position: Array, distance: Array) -> Array:
    """A sphere, with most of the box mapped to one corner."""
    return dtlz2(position**100, distance)


def dtlz5(position: Array, distance: Array) -> Array:
    """An arc."""
    return _arc(position, _bowl(distance))


def dtlz6(position: Array, distance: Array) -> Array:
    """An arc that is hard to reach."""
    return _arc(position, power(distance, 0.1).sum())


def dtlz7(position: Array, distance: Array) -> Array:
    """A front in 2^(M-1) pieces."""
    last = (len(position) + 1) * (2 + 9 * distance.mean())
    return jnp.append(position, last - (position * (1 + sin_pi(3 * position))).sum())


def _arc_front(objectives: int) -> np.ndarray:
    angle = shapes.CURVE * np.pi / 2
    halvings = np.minimum(np.arange(objectives - 1, 0, -1), objectives - 2)
    return np.column_stack([np.outer(np.cos(angle), 0.5 ** (halvings / 2)), np.sin(angle)])


def _pieces_front(objectives: int) -> np.ndarray:
    def descent(position: np.ndarray) -> np.ndarray:
        return -position * (1 + np.sin(3 * np.pi * position))

    optimal = shapes.thinned(shapes.record_lows(descent))
    position = optimal[:, None]
    if objectives > 2:
        inner = np.random.default_rng(0).choice(optimal, (5000, objectives - 1))
        corners = optimal[-1] * np.tri(objectives, objectives - 1, -1)
        position = np.unique(np.vstack([inner, corners]), axis=0)
    return np.column_stack([position, 2 * objectives + descent(position).sum(1)])


# The function, its front and its usual number of distance variables.
FAMILY = {
    "DTLZ1": (dtlz1, lambda objectives: shapes.plane_points(objectives) / 2, 5),
    "DTLZ2": (dtlz2, shapes.sphere_points, 10),
    "DTLZ3": (dtlz3, shapes.sphere_points, 10),
    "DTLZ4": (dtlz4, shapes.sphere_points, 10),
    "DTLZ5": (dtlz5, _arc_front, 10),
    "DTLZ6": (dtlz6, _arc_front, 10),
    "DTLZ7": (dtlz7, _pieces_front, 20),
}


def evaluate(name: str, objectives: int, x: Array) -> Array:
    """Evaluate one candidate."""
    return FAMILY[name][0](x[: objectives - 1], x[objectives - 1 :])


def build(name: str, variables: int | None = None, objectives: int = 3) -> Benchmark:
    """Return a DTLZ problem of any size."""
    _, front, distance = FAMILY[name]
    objectives = checks.whole_number("objectives", objectives, 2, checks.MAX_OBJECTIVES)
    size = objectives - 1 + distance if variables is None else variables
    size = checks.whole_number("variables", size, objectives, checks.MAX_VARIABLES)
    problem = Problem(functools.partial(evaluate, name, objectives), np.zeros(size), 1, name=name)
    return Benchmark(problem, objectives, functools.partial(front, objectives))
