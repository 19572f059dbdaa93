"""Warm starts: checking the points that a run begins with."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmode import checks
from jaxmode.modelling.layout import is_structured
from jaxmode.modelling.problem import Problem


def start_points(problem: Problem, start: Any, dtype: Any) -> Any:
    """Return (S, D) points from rows, one row, a result, or one or several pytree candidates."""
    variables = problem.definition.variables
    size = len(variables.names)
    if start is None:
        return np.empty((0, size), dtype)
    if hasattr(start, "status"):
        start = start.x
    elif hasattr(start, "columns") and set(variables.names) <= set(start.columns):
        start = start[list(variables.names)]
    if checks.is_traced(start):
        x: Any = jnp.atleast_2d(jnp.asarray(start))
    else:
        x = np.atleast_2d(checks.numbers_of("start", _flattened(problem, start)))
    if x.size == 0:
        return np.empty((0, size), dtype)
    if x.ndim != 2 or x.shape[1] != size:
        raise ValueError(
            f"start has shape {x.shape}, but needs a row of {size} variables per point"
        )
    if checks.is_traced((x, problem.lower, problem.upper)):
        return jnp.clip(x, problem.lower[None], problem.upper[None]).astype(dtype)
    fault = first_fault(problem, np.asarray(x))
    if fault:
        raise ValueError(f"start[{fault[0]}]: {fault[1]}")
    box = problem.in_precision(dtype)
    return np.clip(np.asarray(x, dtype), box.lower, box.upper)


def first_fault(problem: Problem, x: np.ndarray) -> tuple[int, str] | None:
    """Return the first row that is not a point of the problem, and what is wrong with it."""
    variables = problem.definition.variables
    lower, upper = np.asarray(problem.lower), np.asarray(problem.upper)
    # Points on a wall may have been rounded across it, in float32 or in a file.
    inside = (x >= lower - 1e-6 * np.abs(lower)) & (x <= upper + 1e-6 * np.abs(upper))
    for row, column in np.argwhere(~inside | (np.array(variables.integer) & (x != np.round(x)))):
        reason = f"is outside [{lower[column]:g}, {upper[column]:g}]"
        reason = "is not a whole number" if inside[row, column] else reason
        return int(row), f"{variables.names[column]} = {x[row, column]} {reason}"
    return None


def _flattened(problem: Problem, start: Any) -> Any:
    layout = problem.definition.variables.layout
    if layout is None:
        return start
    if layout.structure.node_data() is None:  # The candidate is one matrix.
        array = checks.numbers_of("start", start)
        shape = layout.shapes[0]
        return (
            array.reshape(-1, len(problem.lower)) if array.shape[-len(shape) :] == shape else array
        )
    if isinstance(start, list) and start and is_structured(start[0]):
        return [layout.flatten("start", candidate) for candidate in start]
    is_table = hasattr(start, "__array__") or isinstance(start, list)
    return start if is_table else layout.flatten("start", start)
