"""The record of a run's evaluations."""

import dataclasses

import numpy as np

from jaxmode.results import table
from jaxmode.results.evaluated import Evaluated


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Log(Evaluated):
    """Every evaluation of a run, in order: `x`, `f`, `g`, `aux`, `errors` and `seconds`.

    A failed evaluation has NaN for the values that it did not give.
    """

    errors: list[str | None]  # what each call raised, if anything
    seconds: np.ndarray  # (N,) how long each call took; a batch's time is shared out evenly

    def __len__(self) -> int:
        return len(self.x)

    def _own_columns(self) -> table.Columns:
        return {"error": list(self.errors), "seconds": self.seconds.tolist()}

    def __repr__(self) -> str:
        errors = sum(error is not None for error in self.errors)
        return f"Log of {len(self):,} evaluations in {self.seconds.sum():.3g} s, {errors} errors"
