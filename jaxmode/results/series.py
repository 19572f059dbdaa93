"""What the plots are given, as labelled arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmode import checks
from jaxmode.modelling import labels
from jaxmode.results import indicators
from jaxmode.results.result import Result
from jaxmode.results.sweeps import Results


class Fronts(NamedTuple):
    """The points of each run, by label."""

    runs: dict[str, list[np.ndarray]]
    names: tuple[str, ...]
    maximize: tuple[bool, ...]
    infeasible: set[str]  # the labels whose points all violate a constraint

    @property
    def titles(self) -> list[str]:
        """What to write on the axes."""
        pairs = zip(self.names, self.maximize, strict=True)
        return [name + " (maximised)" * maximised for name, maximised in pairs]


def _as_results(item: Any) -> Results | None:
    runs = item if isinstance(item, (Results, list, tuple)) else [item]
    return Results(runs) if len(runs) and all(isinstance(run, Result) for run in runs) else None


def _labelled(given: Any, plain: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        runs = _as_results(given)
        return {runs[0].settings["name"] if runs else plain: runs or given}
    if not given:
        raise ValueError("there is nothing to plot; give a result, an array or a dict of those")
    return {str(label): _as_results(item) or item for label, item in given.items()}


def _is_column(item: Any) -> bool:
    return isinstance(item, (list, np.ndarray)) and len(item) > 0 and np.isscalar(item[0])


def _plain_runs(item: Any) -> list[Any]:
    """Return a list of fronts, where one front is a table or has rows of numbers."""
    is_sequence = isinstance(item, (list, tuple, np.ndarray)) and len(item)
    return list(item) if is_sequence and np.ndim(item[0]) == 2 else [item]


def fronts_in(given: Any) -> Fronts:
    """Return the fronts of results, arrays, tables, lists of those, or a dict of any by label."""
    is_table = isinstance(given, Mapping) and given and all(map(_is_column, given.values()))
    items = {"front": given} if is_table else _labelled(given, "front")
    results = [run for item in items.values() if isinstance(item, Results) for run in item]
    if len({run.maximize for run in results}) > 1:
        raise ValueError("the results must all have the same objectives")
    plain = {k: _plain_runs(item) for k, item in items.items() if not isinstance(item, Results)}
    tables = (tuple(labels.by_label(run) or ()) for runs in plain.values() for run in runs)
    names = results[0].objective_names if results else next(filter(None, tables), ())
    runs, infeasible = {}, set()
    for label, item in items.items():
        if label in plain:
            own = [labels.arranged(label, run, names, chosen=False) for run in plain[label]]
        elif any(run.feasible for run in item):
            own = [_in_order(run, run.feasible_f, names) for run in item]
        else:
            own = [run.f for run in item]
            infeasible |= {label} if len(own[0]) else set()
        runs[label] = [indicators.as_points(label, f, len(names) or None) for f in own]
        names = names or tuple(f"f{m + 1}" for m in range(runs[label][0].shape[1]))
    return Fronts(
        runs, names, results[0].maximize if results else (False,) * len(names), infeasible
    )


def _in_order(run: Result, f: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    own = run.objective_names
    return f[:, [own.index(name) for name in names]] if set(own) == set(names) else f


def curves_in(given: Any, indicator: Any) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return (H,) evaluations and (seeds, H) values by label."""
    items = _labelled(given, "run")
    frame = Results(run for item in items.values() if isinstance(item, Results) for run in item)

    def curve(label: str, item: Any) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(item, Results):
            return item.convergence(indicator, frame)
        if isinstance(item, (tuple, list)) and len(item) == 2:
            evaluations, values = (checks.numbers_of(label, part) for part in item)
            if evaluations.ndim == 1 and values.shape[-1:] == evaluations.shape:
                return evaluations, np.atleast_2d(values)
        raise ValueError(f"{label} must be a result, or (evaluations, values) of one length")

    return {label: curve(label, item) for label, item in items.items()}
