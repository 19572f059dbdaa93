"""A compiled problem's values outside the generations."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxmode.drivers.job import Job
from jaxmode.modelling.outputs import Values
from jaxmode.modelling.python_calls import EvaluationError, blame

# What a compiled function raises, when a callback in it does.
RUN_TIME_ERRORS = (jax.errors.JaxRuntimeError, ValueError)
_RECIPE = (
    ". Faster still, do not raise: pass throw=False to a solver of diffrax or Optimistix, and "
    "return jnp.where(solution.result == RESULTS.successful, values, jnp.nan)"
)


def in_batches(job: Job, run: int, x: np.ndarray, keys: np.ndarray | None) -> Values:
    """Return the values of any number of points, as NumPy arrays."""
    evaluator, size = job.evaluator_of(run), job.population

    def batch(first: int) -> Any:
        rows = np.minimum(np.arange(first, first + size), len(x) - 1)
        return evaluator.values(x[rows], None if keys is None else keys[rows])

    batches = jax.device_get([batch(first) for first in range(0, len(x), size)])
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(x)], *batches)


def one_by_one(job: Job, run: int, x: np.ndarray, keys: Any) -> list[Values | EvaluationError]:
    """Return each point's values, or the error that it raises."""
    evaluator = dataclasses.replace(job.evaluator_of(run), calls=job.calls_for_one_row)

    def attempt(row: slice) -> Values | EvaluationError:
        try:
            return jax.device_get(evaluator.values(x[row], None if keys is None else keys[row]))
        except RUN_TIME_ERRORS as error:
            # JAX wraps the cause in a traceback and Equinox in advice, so keep the cause's line.
            lines = [line for line in str(error).splitlines() if "Error: " in line]
            cause = RuntimeError((lines or [str(error)])[-1].split("Error: ", 1)[-1])
            cause.__cause__ = error
            return blame(cause, x[row], evaluator.space.variables, _RECIPE)

    return [attempt(slice(index, index + 1)) for index in range(len(x))]


def raise_for_the_culprit(job: Job, run: int, x: Any, keys: Any) -> None:
    """After a batch has raised, raise the error of the first point that does so alone, if any."""
    for outcome in one_by_one(job, run, np.asarray(x), keys):
        if isinstance(outcome, EvaluationError):
            raise outcome from outcome.__cause__


def measured(job: Job, run: int, x: Any, keys: np.ndarray | None) -> tuple[Any, Any, Any]:
    """Return the points' objectives, all their constraints, and their extra outputs."""
    try:
        f, g, h, aux, seen = in_batches(job, run, x, keys)
    except RUN_TIME_ERRORS:
        raise_for_the_culprit(job, run, x, keys)
        raise
    return f, job.evaluator.space.all_constraints(g, h), seen.aux and seen.aux.build(aux or {})
