"""A traceable problem's values outside the compiled loop."""

from typing import Any

import jax
import numpy as np

from jaxmode.drivers.job import Job
from jaxmode.modelling.hosting import EvaluationError, blame
from jaxmode.modelling.outputs import Values
from jaxmode.modelling.problem import traced_values

# What a compiled function raises, when a callback in it does.
RUN_TIME_ERRORS = (jax.errors.JaxRuntimeError, ValueError)


def shapes_of(job: Job) -> Values:
    """Return the shapes of one generation's values under a traceable problem."""
    if snapshot := job.problem.definition.functions.snapshot:
        return snapshot.shapes
    x = jax.ShapeDtypeStruct((job.population, len(job.problem.lower)), job.dtype)
    return jax.eval_shape(traced_values, job.problem_of(0), x)


def in_batches(job: Job, run: int, x: np.ndarray, keys: np.ndarray | None) -> Values:
    """Return the values of any number of points under a traceable problem, as NumPy arrays."""
    problem, size = job.problem_of(run), job.population

    def batch(first: int) -> Any:
        rows = np.minimum(np.arange(first, first + size), len(x) - 1)
        return traced_values(problem, x[rows], None if keys is None else keys[rows])

    batches = jax.device_get([batch(first) for first in range(0, len(x), size)])
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(x)], *batches)


def one_by_one(job: Job, run: int, x: np.ndarray, keys: Any) -> list[Values | EvaluationError]:
    """Return each point's values, or the error that it raises."""
    problem = job.single.with_data(job.problem_of(run).data)

    def attempt(row: slice) -> Values | EvaluationError:
        try:
            return jax.device_get(
                traced_values(problem, x[row], None if keys is None else keys[row])
            )
        except RUN_TIME_ERRORS as error:
            # JAX wraps the cause in a traceback and Equinox in advice, so keep the cause's line.
            lines = [line for line in str(error).splitlines() if "Error: " in line]
            cause = RuntimeError((lines or [str(error)])[-1].split("Error: ", 1)[-1])
            cause.__cause__ = error
            return blame(cause, x[row], problem.definition.variables, _RECIPE)

    return [attempt(slice(index, index + 1)) for index in range(len(x))]


_RECIPE = (
    ". Faster still, do not raise: pass throw=False to a solver of diffrax or Optimistix, and "
    "return jnp.where(solution.result == RESULTS.successful, values, jnp.nan)"
)
