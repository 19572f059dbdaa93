"""The state of a run."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxmode.operators.archive import Archive
from jaxmode.operators.points import Points


class State(NamedTuple):
    """Everything a run needs to go on: a pytree whose shapes and dtypes never change.

    Objectives are stored as minimised, so maximised ones have the opposite sign.
    """

    population: Points
    archive: Archive
    evaluations: Array  # () int32
    key: Array
    failures: Array  # () int32: evaluations that gave NaN or -inf
    trials: Array  # (NP, D) the candidates of the latest `ask`
    asked: Array  # () bool: whether `trials` await their values
    start: Any  # (S, D) the user's points, which take the first S evaluations
    memory: dict[str, Array]  # what the algorithm carries between generations
    equality_model: dict[str, Array] | None = None  # a fit of equalities without derivatives
    labels: Any = None  # static: the names that the problem's values have shown

    @property
    def start_count(self) -> Array | int:
        """The number of start points. Rows of +inf may follow them."""
        return len(self.start) and (self.start[:, 0] < np.inf).sum(dtype=np.int32)
