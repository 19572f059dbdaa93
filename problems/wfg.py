"""WFG1 to 9 (Huband, Hingston, Barone and While 2006).

A transition takes variables scaled to [0, 1], of which the first `k` are position variables, and
returns M - 1 positions and one distance.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode.kernels.fusion import materialise
from jaxmode.modelling.problem import Problem
from jaxmode.problems import shapes
from jaxmode.problems import wfg_transforms as t
from jaxmode.problems.benchmark import Benchmark
from jaxmode.problems.elementary import cos_pi, divide, like, power, sin_pi

Reduced = tuple[Array, Array]


def _reduce(y: Array, k: int, groups: int, reduction: Callable[[Array], Array]) -> Reduced:
    y = materialise(y)
    return reduction(y[:k].reshape(groups, -1)), reduction(y[k:])


def _on_distance(y: Array, k: int, transform: Callable[[Array], Array]) -> Array:
    return jnp.where(np.arange(len(y)) < k, y, transform(y))


def _mean_of_later(y: Array) -> Array:
    return jnp.append(t.running_mean(y[:0:-1])[::-1], y[-1])


def _wfg1(y: Array, k: int, groups: int) -> Reduced:
    y = power(_on_distance(y, k, lambda y: t.bias_flat(t.shift_linear(y))), 0.02)
    weights = like(np.arange(1, len(y) + 1), y)
    weighted, total = (_reduce(values, k, groups, t.mean) for values in (y * weights, weights))
    return weighted[0] / total[0], weighted[1] / total[1]


def _wfg2(y: Array, k: int, groups: int) -> Reduced:
    pairs = t.nonseparable(t.shift_linear(y[k:]).reshape(-1, 2))
    return _reduce(jnp.concatenate([y[:k], pairs]), k, groups, t.mean)


def _wfg4(y: Array, k: int, groups: int) -> Reduced:
    return _reduce(t.shift_multimodal(y, 10), k, groups, t.mean)


def _wfg5(y: Array, k: int, groups: int) -> Reduced:
    return _reduce(t.shift_deceptive(y), k, groups, t.mean)


def _wfg6(y: Array, k: int, groups: int) -> Reduced:
    return _reduce(_on_distance(y, k, t.shift_linear), k, groups, t.nonseparable)


def _wfg7(y: Array, k: int, groups: int) -> Reduced:
    position = t.bias_by(y[:k], _mean_of_later(y)[:k])
    return _reduce(jnp.concatenate([position, t.shift_linear(y[k:])]), k, groups, t.mean)


def _wfg8(y: Array, k: int, groups: int) -> Reduced:
    biased = t.bias_by(y, jnp.pad(t.running_mean(y[:-1]), (1, 0)))
    return _reduce(_on_distance(y, k, lambda _: t.shift_linear(biased)), k, groups, t.mean)


def _wfg9(y: Array, k: int, groups: int) -> Reduced:
    index = np.arange(len(y))
    y = jnp.where(index < len(y) - 1, t.bias_by(y, _mean_of_later(y)), y)
    y = jnp.where(index < k, t.shift_deceptive(y), t.shift_multimodal(y, 95))
    return _reduce(y, k, groups, t.nonseparable)


def _convex_with(last: Array, position: Array) -> Array:
    along, across = 1 - cos_pi(position / 2), 1 - sin_pi(position / 2)
    return shapes.product_shape(along, across.at[0].set(last))


def _mixed(position: Array) -> Array:
    return _convex_with(1 - position[0] + sin_pi(10 * position[0]) / (10 * np.pi), position)


def _disconnected(position: Array) -> Array:
    return _convex_with(1 - position[0] * cos_pi(5 * position[0]) ** 2, position)


def _concave(position: Array) -> Array:
    return shapes.sphere(1 - position)


FAMILY = {
    "WFG1": (_wfg1, _mixed),
    "WFG2": (_wfg2, _disconnected),
    "WFG3": (_wfg2, shapes.plane),
    "WFG4": (_wfg4, _concave),
    "WFG5": (_wfg5, _concave),
    "WFG6": (_wfg6, _concave),
    "WFG7": (_wfg7, _concave),
    "WFG8": (_wfg8, _concave),
    "WFG9": (_wfg9, _concave),
}


def _evens(count: int) -> np.ndarray:
    return 2.0 * np.arange(1, count + 1)


def _evaluate(name: str, objectives: int, k: int, x: Array) -> Array:
    transition, shape = FAMILY[name]
    position, distance = transition(divide(x, like(_evens(len(x)), x)), k, objectives - 1)
    if name == "WFG3":
        position = position.at[1:].set(distance * (position[1:] - 0.5) + 0.5)
    return distance + like(_evens(objectives), x) * shape(t.snap(position))


def _convex_points(objectives: int, last: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return the convex shape's points along evenly spread rays, one objective at a time."""
    rays = shapes.plane_points(objectives)
    points = np.ones((len(rays), 1))
    for column in range(1, objectives):
        falling = last if column == objectives - 1 else lambda p: 1 - np.sin(p * np.pi / 2)
        position = shapes.record_lows(falling)
        along, across = 1 - np.cos(position * np.pi / 2), np.maximum(falling(position), 0)
        wanted = np.arctan2(rays[:, :column].sum(1), rays[:, column] * points.sum(1))
        found = np.minimum(np.searchsorted(np.arctan2(along, across), wanted), len(position) - 1)
        points = np.column_stack([points * along[found, None], across[found]])
    return np.unique(points, axis=0)


def _front(problem: Problem, objectives: int, k: int) -> np.ndarray:
    scales = _evens(objectives)
    if problem.name == "WFG1":
        # No float scales to exactly 0.35 for some variables, and the power 0.02 magnifies the miss.
        # At position 0 the first objective is that least distance, which lifts the whole front.
        best = np.where(np.arange(len(problem.upper)) < k, 0, t.OPTIMUM)
        lift = problem.evaluate([best * problem.upper])[0, 0]
        points = _convex_points(objectives, lambda p: 1 - p + np.sin(10 * np.pi * p) / (10 * np.pi))
        return lift + scales * points
    if problem.name == "WFG2":
        return scales * _convex_points(objectives, lambda p: 1 - p * np.cos(5 * np.pi * p) ** 2)
    if problem.name == "WFG3":
        halvings = np.minimum(np.arange(objectives - 1, 0, -1), objectives - 2)
        return scales * np.column_stack([np.outer(shapes.CURVE, 0.5**halvings), 1 - shapes.CURVE])
    return scales * shapes.sphere_points(objectives)


def build(
    name: str, variables: int | None = None, objectives: int = 3, position: int | None = None
) -> Benchmark:
    """Return a WFG problem with `position` position variables and, by default, 20 others."""
    objectives = checks.whole_number("objectives", objectives, 2, checks.MAX_OBJECTIVES)
    k = max(4, 2 * (objectives - 1)) if position is None else position
    k = checks.whole_number("position", k, 1, checks.MAX_VARIABLES)
    if k % (objectives - 1):
        raise ValueError(f"position = {k} must be a multiple of objectives - 1 = {objectives - 1}")
    size = k + 20 if variables is None else variables
    size = checks.whole_number("variables", size, k + 1, checks.MAX_VARIABLES)
    if name in ("WFG2", "WFG3") and (size - k) % 2:
        raise ValueError(
            f"variables = {size} must exceed position = {k} by an even number in {name}"
        )
    problem = Problem(functools.partial(_evaluate, name, objectives, k), 0, _evens(size), name=name)
    return Benchmark(problem, objectives, functools.partial(_front, problem, objectives, k))
