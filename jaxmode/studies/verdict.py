"""Who won a study under one indicator: in words, as ranks, and as the table that papers print."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmode.files.tables import Bold, Table, as_cell
from jaxmode.studies import statistics

# With fewer runs of each, the rank-sum test cannot reach 5%.
LEAST_RUNS = 4
_IN_WORDS = {"hv": "hypervolume", "igd_plus": "IGD+", "r2": "R2"}
_MARKS = {1: "+", -1: "−", 0: "≈"}


class Standings:
    """The algorithms' scores under one indicator. Marks are `against` one of them."""

    def __init__(
        self,
        runs: Sequence[Mapping[str, Any]],
        indicator: str,
        against: str | None,
        notes: Sequence[str] = (),
    ) -> None:
        self.notes = notes
        self.indicator, self.cells = indicator, statistics.samples(runs, indicator)
        self.problems, self.algorithms = statistics.axes(self.cells)
        self.against = against if against in self.algorithms else self.algorithms[0]
        self.quartiles = {cell: statistics.quartiles(v) for cell, v in self.cells.items()}
        self.complete = [
            p for p in self.problems if all((p, a) in self.cells for a in self.algorithms)
        ]
        medians = [[self.quartiles[p, a][1] for a in self.algorithms] for p in self.complete]
        self.ranks = np.array([statistics.ranks_of(row) for row in medians]).reshape(
            -1, len(self.algorithms)
        )

    def outcomes(self, one: str, other: str) -> dict[str, int]:
        """Return, by problem, 1 where `one` is significantly better, -1 where worse, and else 0."""
        return {
            problem: statistics.rank_sum_test(self.cells[problem, one], self.cells[problem, other])[
                0
            ]
            for problem in self.problems
            if (problem, one) in self.cells and (problem, other) in self.cells
        }

    def tally(self, one: str, other: str) -> list[int]:
        """Count the problems on which `one` is better, worse, and not clearly different."""
        outcomes = list(self.outcomes(one, other).values())
        return [outcomes.count(outcome) for outcome in _MARKS]

    def table(self) -> Table:
        """Return a row per problem and a column per algorithm, with the totals below."""
        others = [name for name in self.algorithms if name != self.against]
        marks = {name: self.outcomes(name, self.against) for name in others}
        corner = "problem" + "_" * ("problem" in self.algorithms)
        rows: dict[str, dict[str, Any]] = {
            problem: {corner: problem} | dict.fromkeys(self.algorithms) for problem in self.problems
        }
        for (problem, name), (low, median, high) in self.quartiles.items():
            best = min(own[1] for cell, own in self.quartiles.items() if cell[0] == problem)
            text = f"{as_cell(median)} ({as_cell(high - low if high > low else 0.0)})"
            if problem in marks.get(name, ()):
                text += f" {_MARKS[marks[name][problem]]}"
            rows[problem][name] = Bold(text) if others and median == best < np.inf else text
        lines, notes = list(rows.values()), [statistics.MEANINGS[self.indicator]]
        if others:
            totals = {a: " / ".join(map(str, self.tally(a, self.against))) for a in others}
            lines.append({corner: " / ".join(_MARKS.values())} | totals)
            notes.append("The best median is highlighted. The marks are by a rank-sum test at 5%.")
            notes.append(f"Against {self.against}: + better, − worse, ≈ no clear difference.")
        title = statistics.TITLES[self.indicator]
        return Table(
            f"{title}: median (interquartile range), lower is better", lines, [*notes, *self.notes]
        )

    def verdict(self) -> list[str]:
        """Say who won, and how surely."""
        if len(self.algorithms) < 2 or not self.complete:
            return []
        mean = dict(zip(self.algorithms, self.ranks.mean(0), strict=True))
        first, *rest = sorted(mean, key=mean.__getitem__)
        leaders = [name for name in mean if mean[name] == mean[first]]
        count = len(self.complete)
        where = f"on {self.complete[0]}" if count == 1 else f"on average over {count} problems"
        how = f"first by {_IN_WORDS[self.indicator]} {where}"
        lead = f"{' and '.join(leaders)} rank{'s' * (len(leaders) == 1)} {how}"
        if min(map(len, self.cells.values())) < LEAST_RUNS:
            return [f"No verdict: {lead}, but a test needs at least {LEAST_RUNS} seeds."]
        tallies = {name: self.tally(first, name) for name in rest}
        is_clear = len(leaders) == 1 and all(wins > losses for wins, losses, _ in tallies.values())
        lines = [f"{first} wins: it ranks {how}." if is_clear else f"No clear winner: {lead}."]
        lines += [f"Against {name}, {first} is {_told(*own)}." for name, own in tallies.items()]
        if (p := statistics.friedman(self.ranks)) is not None:
            finding = "differ" if p < statistics.LEVEL else "could be due to chance"
            lines.append(f"By Friedman's test, the mean ranks {finding} (p = {p:.2g}).")
        return lines


def _told(wins: int, losses: int, ties: int) -> str:
    if wins + losses + ties == 1:
        return "not clearly different" if ties else f"significantly {'better' if wins else 'worse'}"
    return f"significantly better on {wins}, worse on {losses}, and not clearly different on {ties}"
