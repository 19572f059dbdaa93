"""What `minimize` returns."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmode import checks
from jaxmode.algorithms.base import Algorithm
from jaxmode.files.atomic import FilePath
from jaxmode.modelling import labels, staleness
from jaxmode.modelling.jax_settings import without_debugging
from jaxmode.modelling.outputs import Labels
from jaxmode.modelling.problem import Problem
from jaxmode.results import choosing, convergence, explorer, indicators, storage, table
from jaxmode.results.convergence import History
from jaxmode.results.evaluated import Evaluated
from jaxmode.results.log import Log
from jaxmode.results.status import COLLAPSED, IDLE, MEANINGS, NOTABLY_IDLE, Status
from jaxmode.state import State, ready_for_step


class Design(NamedTuple):
    """One point of a result."""

    row: int
    x: Any  # the candidate: a dict of named variables, a vector or a pytree
    f: np.ndarray
    values: dict[str, Any]  # variables, objectives, constraints and extra outputs by name


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Result(Evaluated):
    """The best trade-offs that one run has found, sorted by the first objective.

    `x`, `f` and `g` hold the variables, the objectives and the constraints, with a row for each
    design. Maximised objectives have the sign that your function gave them.
    """

    evaluations: int
    failures: int  # evaluations that gave NaN or -inf, or that raised
    feasible: bool
    stopped_by: Status
    seed: int | None
    problem_name: str | None
    settings: dict[str, Any]  # the algorithm's
    history: History | None = None
    # (N, M) standard errors of a stochastic problem's `f`; NaN while that is a single draw.
    f_error: np.ndarray | None = None
    log: Log | None = None
    # Whether a stochastic problem's front lost most of its hypervolume when it was measured afresh.
    collapsed: bool = False
    # The share of their time for which workers had nothing to do, if there were several.
    idle: float | None = None
    asynchronous: bool = False  # whether it depends on the order in which calls finished
    _state: State | None = None  # of NumPy arrays
    _earlier: Evaluated | None = None  # the `known` points, which `known=result` passes on

    @classmethod
    def from_state(cls, problem: Problem, algorithm: Algorithm, state: State) -> "Result":
        """Return the front in a state from `init`, `step` or `tell`.

        It warns if a traceable problem gives the points other values than the state holds.
        """
        if state.archive.valid.ndim != 1:
            raise ValueError("this is a batch of states; pick one with jax.tree.map first")
        if state.archive.f.shape[1] == 0:
            raise ValueError("nothing has been evaluated yet; call ask and tell first")
        with without_debugging():
            state = jax.device_get(state)
            batch = jax.tree.map(lambda leaf: leaf[None], state)
            staleness.warn_if_stale(problem, state)
        result = results_in(problem, algorithm, batch)[0]
        return dataclasses.replace(result, _state=state)

    @property
    def state(self) -> State | None:
        """Where the run ended, ready for `step`. A result that was loaded from a file has none."""
        return self._state and ready_for_step(self._state)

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
        """The status as a sentence, and what to try if the front `collapsed` or workers idled."""
        parts = [MEANINGS[self.status], *[COLLAPSED] * self.collapsed]
        if self.idle is not None and self.idle >= NOTABLY_IDLE and not self.asynchronous:
            parts.append(IDLE.format(share=self.idle))
        return " ".join(parts)

    @property
    def feasible_f(self) -> np.ndarray:
        """`f` if the points are feasible, and else no rows."""
        return self.f if self.feasible else self.f[:0]

    def hypervolume(self, reference: Any = None, *, exact: bool | None = None) -> float:
        """Return `jaxmode.hypervolume` of the front, or 0 if no point is feasible."""
        reference = self._by_objective("reference", reference)
        return indicators.hypervolume(self.feasible_f, reference, self.maximize, exact=exact)

    def convergence(self, indicator: Any = "hypervolume") -> tuple[np.ndarray, np.ndarray]:
        """Return the history's evaluations and an indicator at each; see `Results.convergence`."""
        evaluations, values = convergence.curves([self], indicator, [self])
        return evaluations, values[0]

    def choose(
        self, *, weights: Any = None, target: Any = None, limits: Mapping[str, Any] | None = None
    ) -> Design:
        """Pick the knee, or the best point for `weights`, or the one nearest to `target`.

        Each objective is first scaled by the front's range, so units do not matter. `limits` maps
        the names of any columns to (lowest, highest), either of which may be None. On its own, it
        picks the point within the limits that is best in the objectives left free.
        """
        if not len(self.f):
            raise ValueError(f"there is no point to choose. {self.message}")
        if weights is not None and target is not None:
            raise ValueError("give weights or target, not both")
        sign = indicators.signs(self.maximize, len(self.maximize))
        columns = self._columns_with(limits if isinstance(limits, Mapping) else ())
        f, ranges = self.f * sign, choosing.checked_limits(limits, columns)
        allowed = choosing.within(ranges, columns, len(f))
        if weights is not None:
            weights = self._per_objective("weights", weights)
            if weights.min() < 0 or not weights.any():
                raise ValueError(f"weights = {weights.tolist()} must be >= 0, and not all 0")
            row = choosing.by_weights(f, weights, allowed)
        elif target is not None:
            row = choosing.nearest(f, self._per_objective("target", target) * sign, allowed)
        else:
            pairs = zip(self.objective_names, self.maximize, strict=True)
            capped = [name in ranges and np.isfinite(ranges[name][not up]) for name, up in pairs]
            row = choosing.best_of_the_rest(f, np.array(capped), allowed)
        candidate = self._variables.candidate(self.x[row])
        return Design(row, candidate, self.f[row], self._values_in(row))

    def _by_objective(self, name: str, value: Any) -> Any:
        names = self.objective_names
        if len(labels.by_label(value) or ()) > len(names):
            raise ValueError(f"{name} = {value} has more entries than the objectives, {names}")
        return labels.arranged(name, value, names, chosen=not labels.are_default(names))

    def _per_objective(self, name: str, value: Any) -> np.ndarray:
        vector = checks.numbers_of(name, self._by_objective(name, value))
        if vector.shape != (len(self.maximize),) or not np.isfinite(vector).all():
            raise ValueError(
                f"{name} = {value} needs a finite number for each of {self.objective_names}"
            )
        return vector

    def _own_columns(self) -> table.Columns:
        if self.f_error is None:
            return {}
        return dict(table.named((f"{name}_error" for name in self.objective_names), self.f_error))

    def save(self, path: FilePath) -> None:
        """Store the whole result, for `jaxmode.load`."""
        storage.save(path, [self], single=True)

    def to_html(self, path: FilePath | None = None) -> str:
        """Return a page for exploring the front and choosing from it, and write it to `path`.

        It is one file, and works offline. A notebook shows it as the last value of a cell.
        """
        return explorer.page({self._title: explorer.dataset([self])}, path)

    def _repr_html_(self) -> str:
        return explorer.preview(repr(self), self.text_columns(), self.objective_names)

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


def results_in(problem: Problem, algorithm: Algorithm, states: State) -> list[Result]:
    """Return the front in each of a batch of NumPy states."""
    archive, population = states.archive, states.population
    runs, size, objectives = archive.f.shape
    declared = problem.definition.objectives
    seen = states.labels or Labels(declared.names)
    maximize, names = declared.maximized(objectives, seen), declared.all_names(objectives, seen)
    settings = algorithm.settings() | {"population": states.trials.shape[1]}
    settings["archive"] = 0 if algorithm.archive == 0 else size

    def result(run: int) -> Result:
        points: Any = archive
        rows = np.flatnonzero(archive.valid[run])
        if not len(rows):
            # Candidates that a screen has stopped have no objectives, but show what is violated.
            points, violation = population, population.violation[run]
            stopped = np.isposinf(population.f[run]).all(1) & (violation > 0) & (violation < np.inf)
            least = violation[stopped].min(initial=np.inf)
            rows = np.flatnonzero(stopped & (violation == least))[:1]
        f = np.where(maximize, -points.f[run], points.f[run])
        rows = rows[np.lexsort(f[rows].T[::-1])]
        aux = points.aux and {name: np.asarray(v[run])[rows] for name, v in points.aux.items()}
        noisy = problem.definition.functions.stochastic
        return Result(
            x=np.asarray(points.x[run])[rows],
            f=f[rows],
            g=np.asarray(points.g[run])[rows],
            aux=seen.aux.build(aux) if aux and seen.aux else None,
            f_error=np.full_like(f[rows], np.nan) if noisy else None,
            evaluations=int(states.evaluations[run]),
            failures=int(states.failures[run]),
            feasible=bool(archive.violation[run] == 0),
            stopped_by=Status.RUNNING,
            seed=None,
            problem_name=problem.name,
            settings=dict(settings),
            objective_names=names,
            maximize=maximize,
            _variables=problem.definition.variables,
            _constraint_names=seen.constraint_names(points.g.shape[2]),
            _state=jax.tree.map(lambda leaf: leaf[run], states),
        )

    return [result(run) for run in range(runs)]


def count_failures(f: np.ndarray, g: np.ndarray, maximize: tuple[bool, ...]) -> int:
    """Count the rows with NaN, or with a value too good to be true, as a state does."""
    rejected = np.isposinf(f).all(1) & ~(g <= 0).all(1)
    return int((~rejected & ~(np.where(maximize, -f, f) > -np.inf).all(1)).sum())
