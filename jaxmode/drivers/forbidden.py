"""Known points that the problem forbids, after a range was narrowed or a choice was dropped.

They teach the surrogate's model, but are never parents, answers or the front to beat.
"""

import warnings
from typing import Any

import numpy as np

from jaxmode import initial_state
from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers.known import Known
from jaxmode.modelling import kinds
from jaxmode.modelling.problem import Problem
from jaxmode.state import State

# More of them would crowd the problem's own points out of the model.
MOST_TAUGHT = 64


def warn_if_far(problem: Problem, known: Known) -> None:
    """Name a typed setting that lies so far outside its bounds that it may be a mistake."""
    variables, slack = problem.definition.variables, (problem.upper - problem.lower) / 2
    far = (known.x < problem.lower - slack) | (known.x > problem.upper + slack)
    far[:, [column for column, _ in variables.categories]] = False
    for row, column in np.argwhere(far & (slack > 0))[:1]:
        warnings.warn(
            f"a known row has {variables.names[column]} = {known.x[row, column]:g}, far outside "
            "its bounds; check its units",
            stacklevel=5,
        )


def with_lessons(
    problem: Problem, algorithm: Algorithm, state: State, known: Known, maximize: tuple[bool, ...]
) -> State:
    """Return the state after its algorithm has seen the nearest of these forbidden points."""
    x, width = _placed(problem, known), np.asarray(problem.upper - problem.lower)
    excess = np.maximum(problem.lower - x, x - problem.upper).clip(0) / np.where(width, width, 1)
    distance = np.where(known.pending, np.nan, (excess**2).sum(1))
    rows = np.argsort(distance, stable=True)[: min(np.isfinite(distance).sum(), MOST_TAUGHT)]
    if not len(rows):
        return state
    points: Any = (part[rows].astype(state.trials.dtype) for part in (x, known.f, known.g))
    return initial_state.with_forbidden_points(algorithm, state, (*points, None), maximize)


def _placed(problem: Problem, known: Known) -> np.ndarray:
    """Return the variables at distances that mean something to the model, or NaN if none does."""
    variables, x = problem.definition.variables, known.x.copy()
    for column, lowest in enumerate(problem.lower):
        kind, offsets = variables.kind_of.get(column), x[:, column] - lowest
        if isinstance(kind, kinds.Choice) and kind.ordered and known.variables:
            options = known.variables.kind_of[column].values(x[:, column])
            x[:, column] = np.where(offsets > kind.upper, _between(kind, options), offsets)
        elif kind and kind.log:
            x[:, column] = np.where(x[:, column] > 0, x[:, column], np.nan)
        elif lowest == problem.upper[column] and offsets.any():  # It has no range to measure by.
            x[:, column] = lowest + offsets / np.abs(offsets).max() * ((kind and kind.step) or 1)
    return x


def _between(choice: kinds.Choice, options: np.ndarray) -> Any:
    """Return where other numbers would stand among those of an ordered choice."""
    if not (
        choice.numeric and all(isinstance(option, (int, float)) for option in options.tolist())
    ):
        return np.nan
    if not (np.diff(choice.options) > 0).all():
        return np.nan
    places = np.arange(len(choice.options))
    return np.interp(options.astype(float), choice.options, places, -1, len(places))
