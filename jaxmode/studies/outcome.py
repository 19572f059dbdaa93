"""What a study found."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxmode.modelling.problem import Problem
from jaxmode.problems import catalogue
from jaxmode.problems.scoring import Scoring
from jaxmode.results import indicators
from jaxmode.results.result import Result
from jaxmode.results.status import Status
from jaxmode.results.sweeps import Results
from jaxmode.studies import statistics
from jaxmode.studies.statistics import Row
from jaxmode.studies.tables import Table

TITLES = {"r2": "R2", "hv": "Hypervolume shortfall", "igd_plus": "IGD+"}
# The pooled front of many runs can be huge, and its hypervolume then takes minutes.
POOLED_POINTS = 5000


@dataclasses.dataclass(frozen=True, repr=False)
class Study:
    """The results of `study`, with their scores and statistics. Lower scores are better."""

    problems: dict[str, Problem]
    results: dict[tuple[str, str], Results]  # by the labels of problem and algorithm
    settings: dict[str, Any]
    reused: tuple[tuple[str, str], ...]  # the cells that were found finished in the folder

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C ended the study early."""
        return any(
            run.status == Status.INTERRUPTED for cell in self.results.values() for run in cell
        )

    def results_on(self, problem: str) -> dict[str, Results]:
        """Return the results on one problem, by algorithm."""
        return {
            algorithm: cell for (label, algorithm), cell in self.results.items() if label == problem
        }

    def true_front(self, problem: str) -> np.ndarray | None:
        """Return the problem's true front. Without one, scores refer to the pooled best points."""
        known = self.problems[problem]
        return catalogue.front(known) if catalogue.has_front(known) else None

    @functools.cached_property
    def runs(self) -> list[Row]:
        """A row per run, with its scores."""
        rows = []
        for label, problem in self.problems.items():
            cells = self.results_on(label)
            score = _scorer(problem, [run for cell in cells.values() for run in cell])
            for algorithm, cell in cells.items():
                for run in cell:
                    row = {"problem": label, "algorithm": algorithm, "seed": run.seed}
                    row |= {"evaluations": run.evaluations, "status": str(run.status)}
                    rows.append(row | {"points": len(run.f)} | score(_minimised(run)))
        return rows

    @functools.cached_property
    def summary(self) -> list[Row]:
        """Best, worst, mean and std for each indicator, problem and algorithm."""
        return statistics.summary(self.runs)

    @functools.cached_property
    def comparisons(self) -> list[Row]:
        """The t-test and rank-sum test of each pair of algorithms; h = -1: `first` is worse."""
        return statistics.comparisons(self.runs)

    @functools.cached_property
    def mean_ranks(self) -> list[Row]:
        """Each algorithm's mean rank over the problems, for each indicator."""
        return statistics.mean_ranks(self.runs)

    def tables(self) -> list[Table]:
        """Return the summary, the comparisons and the mean ranks as tables."""
        tables = []
        parts = {
            "{}, lower is better": self.summary,
            "{}: tests (h = -1: the first is worse; 1: better)": self.comparisons,
        }
        for title, rows in parts.items():
            for indicator, name in TITLES.items():
                chosen = [dict(row) for row in rows if row["indicator"] == indicator]
                for row in chosen:
                    del row["indicator"]
                tables.append(Table(title.format(name), chosen))
        if self.comparisons:
            tables.append(Table("Mean ranks", self.mean_ranks))
        return [table for table in tables if table.rows]

    def __repr__(self) -> str:
        return "\n".join(table.to_text() for table in self.tables())


def _minimised(run: Result) -> np.ndarray:
    return run.feasible_f.astype(float) * indicators.signs(run.maximize, len(run.maximize))


def _scorer(problem: Problem, runs: list[Result]) -> Any:
    if catalogue.has_front(problem):
        return functools.partial(catalogue.score, problem)
    if not any(run.feasible for run in runs):
        return lambda f: {}
    pooled = np.concatenate([_minimised(run) for run in runs])
    best = pooled[indicators.nondominated(pooled)]
    if best.shape[1] > 3 and len(best) > POOLED_POINTS:
        sample = np.random.default_rng(0).choice(len(best), POOLED_POINTS, replace=False)
        best = best[np.union1d(sample, best.argmin(0))]
    return functools.partial(Scoring.around(best).score, front=best)
