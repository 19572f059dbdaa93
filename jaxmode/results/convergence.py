"""How fronts improved along their runs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmode import checks
from jaxmode.results import indicators


class History(NamedTuple):
    """The feasible front at several times of a run, the end included."""

    evaluations: np.ndarray
    fronts: list[np.ndarray]


def curves(results: Sequence[Any], indicator: Any, frame: Sequence[Any]) -> tuple[np.ndarray, ...]:
    """Return (H,) evaluations and (runs, H) values; see `Results.convergence`."""
    histories = [result.history for result in results if result.history is not None]
    if len(histories) < len(results):
        raise ValueError("these results have no history; run with history=True")
    if not callable(indicator):
        checks.one_of("indicator", indicator, ["hypervolume"])
    sign = indicators.signs(results[0].maximize, len(results[0].maximize))
    finals = np.concatenate([r.feasible_f for r in frame]) * sign
    evaluations = np.unique(np.concatenate([history.evaluations for history in histories]))
    rows = []
    for history in histories:
        if callable(indicator):
            values = np.array([indicator(front) for front in history.fronts])
        else:
            values = indicators.relative_volumes([f * sign for f in history.fronts], finals)
        latest = np.searchsorted(history.evaluations, evaluations, side="right") - 1
        rows.append(np.where(latest < 0, np.nan, values[latest]))
    return evaluations, np.array(rows)
