"""Warm starts: checking the points that a run begins with."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmode import checks
from jaxmode.modelling import candidates
from jaxmode.modelling.problem import Problem


def start_points(problem: Problem, start: Any, dtype: Any) -> Any:
    """Return (S, D) points from rows, a result, a table, or one or several candidates."""
    variables = problem.definition.variables
    size = len(variables.names)
    if start is None:
        return np.empty((0, size), dtype)
    if checks.is_traced(start):
        x: Any = jnp.atleast_2d(jnp.asarray(start))
        if x.shape[1:] != (size,):
            raise ValueError(f"start has shape {x.shape}, but needs (N, {size}): a row per point")
    else:
        x = np.atleast_2d(candidates.rows_of("start", variables, start))
    if len(x) == 0:
        return np.empty((0, size), dtype)
    x = problem.at_rest(x)
    if checks.is_traced((x, problem.lower, problem.upper)):
        return jnp.clip(x, problem.lower[None], problem.upper[None]).astype(dtype)
    if fault := problem.first_fault(x):
        raise ValueError(f"start[{fault[0]}]: {fault[1]}")
    space = problem.space(dtype)
    return np.clip(np.asarray(x, dtype), space.lower, space.upper)
