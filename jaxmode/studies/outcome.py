"""What a study found."""

import dataclasses
import functools
import html
from typing import Any

import numpy as np

from jaxmode.files.tables import Table
from jaxmode.modelling.problem import Problem
from jaxmode.problems import catalogue
from jaxmode.problems.scoring import pooled_best, scorer_for
from jaxmode.results import indicators
from jaxmode.results.result import Result
from jaxmode.results.status import Status
from jaxmode.results.sweeps import Results
from jaxmode.studies import front_rules, statistics
from jaxmode.studies.statistics import Row
from jaxmode.studies.verdict import Standings

_TEST_NOTES = (
    "p is the chance of so large a difference between equally good algorithms.",
    "The corrected p allows for testing many problems, by Holm's method.",
)


@dataclasses.dataclass(frozen=True, repr=False)
class Study:
    """The results of `study`, with their scores and statistics. Lower scores are better."""

    problems: dict[str, Any]  # None for a stored one that this call did not name
    results: dict[tuple[str, str], Results]  # by the labels of problem and algorithm
    settings: dict[str, Any]
    reused: tuple[tuple[str, str], ...]  # the cells that were found finished in the folder
    against: str | None = (
        None  # the algorithm that the table's marks refer to; by default the first
    )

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
        return catalogue.front(known) if known and catalogue.has_front(known) else None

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

    @property
    def _front_notes(self) -> list[str]:
        return front_rules.notes(self.settings, self.results)

    def standings(self) -> list[Standings]:
        """Return the standings under each indicator. The first has a score for the most runs."""
        counts = {name: sum(name in run for run in self.runs) for name in ("hv", "igd_plus", "r2")}
        order = sorted(filter(counts.get, counts), key=lambda name: -counts[name])
        return [Standings(self.runs, name, self.against, self._front_notes) for name in order]

    @property
    def verdict(self) -> str:
        """Who won, in words; empty if there is nothing to compare."""
        return "\n".join(line for first in self.standings()[:1] for line in first.verdict())

    def tables(self) -> list[Table]:
        """Return the summary, the comparisons and the mean ranks as tables."""
        tables = []
        for indicator, name in statistics.TITLES.items():
            rows = [
                _without_indicator(row) for row in self.summary if row["indicator"] == indicator
            ]
            tables.append(Table(f"{name}, lower is better", rows, [statistics.MEANINGS[indicator]]))
        for indicator, name in statistics.TITLES.items():
            rows = [_in_words(row) for row in self.comparisons if row["indicator"] == indicator]
            tables.append(Table(f"{name}: is the first better than the second?", rows, _TEST_NOTES))
        if self.comparisons:
            tables.append(Table("Mean ranks, by mean score", self.mean_ranks))
        notes = self._front_notes
        return [Table(t.title, t.rows, [*t.notes, *notes]) for t in tables if t.rows]

    def __repr__(self) -> str:
        tables = (first.table().to_text() for first in self.standings()[:1])
        return "\n\n".join([self.verdict, *tables]).strip()

    def _repr_html_(self) -> str:
        tables = "".join(first.table().to_html() for first in self.standings()[:1])
        return f"<p>{html.escape(self.verdict)}</p>{tables}"


def _without_indicator(row: Row) -> Row:
    return {name: cell for name, cell in row.items() if name != "indicator"}


def _in_words(row: Row) -> Row:
    shown = {name: row[name] for name in ("problem", "first", "second")}
    for test, title in (("wilcoxon", "rank-sum"), ("t", "t-test")):
        shown[title] = {1: "better", -1: "worse", 0: "unclear"}[row[f"{test}_h"]]
        shown |= {f"{title} p": row[f"{test}_p"], f"{title} corrected p": row[f"{test}_p_holm"]}
    return shown


def _minimised(run: Result) -> np.ndarray:
    return run.feasible_f.astype(float) * indicators.signs(run.maximize, len(run.maximize))


def _scorer(problem: Problem | None, runs: list[Result]) -> Any:
    if problem and catalogue.has_front(problem):
        return functools.partial(catalogue.score, problem)
    if not any(run.feasible for run in runs):
        return lambda f: {}
    return scorer_for(pooled_best(map(_minimised, runs)))
