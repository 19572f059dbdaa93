"""What the drivers return."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, overload

import jax
import numpy as np

from jaxmode import checks
from jaxmode.algorithms.base import Algorithm
from jaxmode.files import store, writing
from jaxmode.files.atomic import FilePath
from jaxmode.modelling.problem import Problem
from jaxmode.modelling.variables import Variables
from jaxmode.results import choosing, indicators
from jaxmode.results.status import MEANINGS, Status
from jaxmode.state import State


class Design(NamedTuple):
    """One point of a result."""

    row: int
    x: Any  # as the objective takes it: a vector or a pytree
    f: np.ndarray
    values: dict[str, Any]  # variables, objectives and constraints by name


class History(NamedTuple):
    """The feasible front at several times of a run, the end included."""

    evaluations: np.ndarray
    fronts: list[np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """The front of one run, sorted by the first objective, in the user's signs."""

    x: np.ndarray  # (N, D)
    f: np.ndarray  # (N, M)
    g: np.ndarray  # (N, K) constraints, then each equality as |h| - tolerance
    evaluations: int
    failures: int  # evaluations that gave NaN or -inf, or that raised
    feasible: bool
    stopped_by: Status
    seed: int | None
    problem_name: str | None
    settings: dict[str, Any]  # the algorithm's
    objective_names: tuple[str, ...]
    maximize: tuple[bool, ...]
    history: History | None
    _variables: Variables

    @classmethod
    def from_state(cls, problem: Problem, algorithm: Algorithm, state: State) -> "Result":
        """Return the front in a state of the pure core."""
        if state.archive.valid.ndim != 1:
            raise ValueError("this is a batch of states; pick one with jax.tree.map first")
        if state.archive.f.shape[1] == 0:
            raise ValueError("nothing has been evaluated yet; call ask and tell first")
        batch = jax.tree.map(lambda leaf: leaf[None], jax.device_get(state))
        return results_in(problem, algorithm, batch)[0]

    @property
    def status(self) -> Status:
        """Why the run ended; or, if it ran its course without a feasible point, why it has none."""
        if self.feasible or self.stopped_by in (Status.RUNNING, Status.INTERRUPTED, Status.ERROR):
            return self.stopped_by
        return Status.INFEASIBLE if len(self.f) else Status.NO_FINITE_VALUES

    @property
    def _title(self) -> str:
        return f"{self.settings['name']} on {self.problem_name or 'an unnamed problem'}"

    @property
    def message(self) -> str:
        """The status as a sentence."""
        return MEANINGS[self.status]

    @property
    def variable_names(self) -> tuple[str, ...]:
        """The names of the columns of `x`."""
        return self._variables.names

    @property
    def feasible_f(self) -> np.ndarray:
        """`f` if the points are feasible, and else no rows."""
        return self.f if self.feasible else self.f[:0]

    @property
    def candidates(self) -> Any:
        """`x` in the structure of the bounds, with a row per point in every leaf."""
        return self._variables.candidate(self.x)

    def hypervolume(self, reference: Any) -> float:
        """Return the feasible front's hypervolume, with `reference` in the user's signs."""
        return indicators.hypervolume(self.feasible_f, reference, self.maximize)

    def convergence(self, indicator: Any = "hypervolume") -> tuple[np.ndarray, np.ndarray]:
        """Return the history's evaluations and an indicator at each; see `Results.convergence`."""
        evaluations, values = Results([self]).convergence(indicator)
        return evaluations, values[0]

    def choose(self, *, weights: Any = None, target: Any = None) -> Design:
        """Pick the knee, or the best point for `weights`, or the one nearest to `target`.

        Each objective is first scaled by the front's range, so units do not matter.
        """
        if not len(self.f):
            raise ValueError(f"there is no point to choose. {self.message}")
        if weights is not None and target is not None:
            raise ValueError("give weights or target, not both")
        sign = indicators.signs(self.maximize, len(self.maximize))
        if weights is not None:
            weights = self._per_objective("weights", weights)
            if weights.min() < 0 or not weights.any():
                raise ValueError(f"weights = {weights.tolist()} must be >= 0, and not all 0")
            row = choosing.by_weights(self.f * sign, weights)
        elif target is not None:
            row = choosing.nearest(self.f * sign, self._per_objective("target", target) * sign)
        else:
            row = choosing.knee(self.f * sign)
        values = {name: column[row] for name, column in self.columns().items()}
        return Design(row, self._variables.candidate(self.x[row]), self.f[row], values)

    def _per_objective(self, name: str, value: Any) -> np.ndarray:
        if isinstance(value, dict) and value.keys() == set(self.objective_names):
            value = [value[objective] for objective in self.objective_names]
        vector = np.empty(0) if isinstance(value, dict) else checks.numbers_of(name, value)
        if vector.shape != (len(self.maximize),) or not np.isfinite(vector).all():
            raise ValueError(
                f"{name} = {value} needs a finite number for each of {self.objective_names}"
            )
        return vector

    def columns(self) -> dict[str, list[Any]]:
        """Return variables, objectives and constraints by name, with categories as their labels."""
        variables, labels = self._variables, dict(self._variables.categories)
        columns: dict[str, list[Any]] = {}
        for index, (name, values) in enumerate(
            zip(variables.names, self.x.T.tolist(), strict=True)
        ):
            values = [int(value) for value in values] if variables.integer[index] else values
            columns[name] = [labels[index][code] for code in values] if index in labels else values
        names = [*self.objective_names, *(f"g{index + 1}" for index in range(self.g.shape[1]))]
        for name, values in zip(names, np.hstack([self.f, self.g]).T.tolist(), strict=True):
            columns[_unused(name, columns)] = values
        return columns

    def to_frame(self) -> Any:
        """Return `columns` as a pandas DataFrame."""
        return _frame(self.columns())

    def to_csv(self, path: FilePath) -> None:
        """Write `columns` as CSV."""
        _write_columns(path, self.columns())

    def save(self, path: FilePath) -> None:
        """Store the whole result, for `jaxmode.load`."""
        _save(path, [self], single=True)

    def __repr__(self) -> str:
        lines = [
            f"Result of {self._title}: {len(self.f)} points after {self.evaluations:,} evaluations",
            f"  status: {self.status}. {self.message}",
        ]
        if len(self.f):
            for name, column, up in zip(self.objective_names, self.f.T, self.maximize, strict=True):
                lines.append(
                    f"  {name}{' (maximised)' * up}: {column.min():.6g} to {column.max():.6g}"
                )
        return "\n".join(lines)


class Results(Sequence[Result]):
    """The results of a sweep, one per seed."""

    def __init__(self, results: Iterable[Result]) -> None:
        self._results = tuple(results)

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> "Results": ...
    def __getitem__(self, index: int | slice) -> "Result | Results":
        return Results(self._results[index]) if isinstance(index, slice) else self._results[index]

    def convergence(
        self, indicator: Any = "hypervolume", frame: "Results | None" = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (H,) evaluations and (seeds, H) values of an indicator along the history.

        `indicator` is a function of a front, or "hypervolume": relative to the range of the final
        fronts (those of `frame`, if given), with the reference a tenth beyond it. A run that
        stopped early keeps its last value.
        """
        histories = [result.history for result in self if result.history is not None]
        if len(histories) < len(self):
            raise ValueError("these results have no history; run with history=True")
        if not callable(indicator):
            checks.one_of("indicator", indicator, ["hypervolume"])
        sign = indicators.signs(self[0].maximize, len(self[0].maximize))
        finals = np.concatenate([r.feasible_f for r in frame or self]) * sign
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

    def columns(self) -> dict[str, list[Any]]:
        """Return every result's columns one below the other, with a column for the seed."""
        tables = [result.columns() for result in self]
        seeds = [result.seed for result in self for _ in result.f]
        joined = {name: [cell for table in tables for cell in table[name]] for name in tables[0]}
        return {_unused("seed", joined): seeds, **joined}

    def to_frame(self) -> Any:
        """Return `columns` as a pandas DataFrame."""
        return _frame(self.columns())

    def to_csv(self, path: FilePath) -> None:
        """Write `columns` as CSV."""
        _write_columns(path, self.columns())

    def save(self, path: FilePath) -> None:
        """Store all results, for `jaxmode.load`."""
        _save(path, self, single=False)

    def __repr__(self) -> str:
        if not self:
            return "Results of no runs"
        sizes = [len(result.f) for result in self]
        statuses = ", ".join(sorted({result.status for result in self}))
        return (
            f"Results of {self[0]._title}: "
            f"{len(self)} seeds, {min(sizes)} to {max(sizes)} points each, status {statuses}"
        )


def results_in(problem: Problem, algorithm: Algorithm, states: State) -> list[Result]:
    """Return the front in each of a batch of NumPy states."""
    archive = states.archive
    runs, size, objectives = archive.f.shape
    maximize, names = problem.maximized(objectives), problem.objective_names(objectives)
    settings = algorithm.settings() | {"population": states.trials.shape[1], "archive": size}

    def result(run: int) -> Result:
        f = np.where(maximize, -archive.f[run], archive.f[run])
        rows = np.flatnonzero(archive.valid[run])
        rows = rows[np.lexsort(f[rows].T[::-1])]
        return Result(
            x=np.asarray(archive.x[run])[rows],
            f=f[rows],
            g=np.asarray(archive.g[run])[rows],
            evaluations=int(states.evaluations[run]),
            failures=int(states.failures[run]),
            feasible=bool(archive.violation[run] == 0),
            stopped_by=Status.RUNNING,
            seed=None,
            problem_name=problem.name,
            settings=dict(settings),
            objective_names=names,
            maximize=maximize,
            history=None,
            _variables=problem.definition.variables,
        )

    return [result(run) for run in range(runs)]


_PLAIN_FIELDS = ("evaluations", "failures", "feasible", "seed", "problem_name", "settings")


def _save(path: FilePath, results: Sequence[Result], single: bool) -> None:
    entries = []
    arrays: dict[str, Any] = {}
    for index, result in enumerate(results):
        names = (*_PLAIN_FIELDS, "stopped_by", "objective_names", "maximize")
        entries.append({name: getattr(result, name) for name in names})
        entries[-1]["variables"] = result._variables.to_json()
        arrays |= {f"{index}.{name}": getattr(result, name) for name in "xfg"}
        if result.history is not None:
            arrays[f"{index}.history.evaluations"] = result.history.evaluations
            arrays[f"{index}.history.sizes"] = [len(front) for front in result.history.fronts]
            arrays[f"{index}.history.f"] = np.concatenate(result.history.fronts)
    store.write(path, "result", {"single": single, "results": entries}, arrays)


def load(path: FilePath) -> Any:
    """Return the `Result` or `Results` that `save` stored."""
    header, arrays = store.read(path, "result")
    results = []
    for index, entry in enumerate(header["results"]):
        history = None
        if f"{index}.history.f" in arrays:
            ends = np.cumsum(arrays[f"{index}.history.sizes"])[:-1]
            fronts = np.split(arrays[f"{index}.history.f"], ends)
            history = History(arrays[f"{index}.history.evaluations"], fronts)
        fields = {name: entry[name] for name in _PLAIN_FIELDS}
        fields |= {name: arrays[f"{index}.{name}"] for name in "xfg"}
        results.append(
            Result(
                **fields,
                stopped_by=Status(entry["stopped_by"]),
                objective_names=tuple(entry["objective_names"]),
                maximize=tuple(entry["maximize"]),
                history=history,
                _variables=Variables.from_json(entry["variables"]),
            )
        )
    return results[0] if header["single"] else Results(results)


def _unused(name: str, taken: dict[str, Any]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def _write_columns(path: FilePath, columns: dict[str, list[Any]]) -> None:
    writing.write_csv(path, list(columns), zip(*columns.values(), strict=True))


def _frame(columns: dict[str, list[Any]]) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame needs pandas: pip install pandas, or use to_csv") from None
    return pandas.DataFrame(columns)
