"""Summaries and significance tests of scores, where lower is better."""

import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

INDICATORS = ("r2", "hv", "igd_plus")
TITLES = {"r2": "R2", "hv": "Hypervolume shortfall", "igd_plus": "IGD+"}
MEANINGS = {
    "r2": "How far the points fall short of the best under many weightings of the objectives.",
    "hv": "How much less of the objectives' space the points dominate than the best front does.",
    "igd_plus": "The mean distance by which the points trail those of the best front.",
}
LEVEL = 0.05
# With fewer problems, the chi-squared distribution is too rough a guide for Friedman's test.
FRIEDMAN_PROBLEMS = 5

Row = dict[str, Any]
Samples = dict[tuple[str, str], np.ndarray]  # by problem and algorithm


def samples(runs: Iterable[Mapping[str, Any]], indicator: str) -> Samples:
    """Group the runs' values of one indicator."""
    groups: dict[tuple[str, str], list[float]] = {}
    for run in runs:
        if indicator in run:
            groups.setdefault((run["problem"], run["algorithm"]), []).append(run[indicator])
    return {cell: np.array(values, float) for cell, values in groups.items()}


def describe(values: np.ndarray) -> dict[str, float]:
    """Return best, worst, mean and the sample standard deviation, which is 0 for equal values."""
    spread = 0.0 if (values == values[0]).all() else np.inf
    if spread and np.isfinite(values).all():
        spread = float(values.std(ddof=1))
    extremes = {"best": float(values.min()), "worst": float(values.max())}
    return extremes | {"mean": float(values.mean()), "std": spread}


def quartiles(values: np.ndarray) -> list[float]:
    """Return the lower quartile, the median and the upper quartile, also among infinite values."""
    largest = np.finfo(float).max / 8
    found = np.quantile(np.minimum(values, largest), [0.25, 0.5, 0.75])
    return np.where(found < largest / 8, found, np.inf).tolist()


def friedman(ranks: np.ndarray) -> float | None:
    """Return the p-value of Friedman's test for (problems, algorithms) ranks, given enough."""
    from scipy import stats

    problems, algorithms = ranks.shape
    if problems < FRIEDMAN_PROBLEMS or algorithms < 2:
        return None
    # SciPy's own function refuses two algorithms. This form allows for ties, as it does.
    excess = ranks - (algorithms + 1) / 2
    statistic = (algorithms - 1) * (excess.sum(0) ** 2).sum() / ((excess**2).sum() or 1)
    return float(stats.chi2.sf(statistic, algorithms - 1))


def summary(runs: Sequence[Mapping[str, Any]]) -> list[Row]:
    """Return a row for each indicator, problem and algorithm."""
    return [
        {"indicator": indicator, "problem": problem, "algorithm": algorithm, **describe(values)}
        for indicator in INDICATORS
        for (problem, algorithm), values in samples(runs, indicator).items()
    ]


def t_test(first: np.ndarray, second: np.ndarray) -> tuple[int, float]:
    """Return h and p of the two-sample t-test. h is -1 if `first` is worse, and 1 if better."""
    from scipy import stats

    both = np.concatenate([first, second])
    if (both == both[0]).all() or min(len(first), len(second)) < 2 or not np.isfinite(both).all():
        return 0, 1.0
    with warnings.catch_warnings():
        # SciPy warns of a sample with no spread, which is what a solved problem gives.
        warnings.simplefilter("ignore", RuntimeWarning)
        scaled = (both - both.mean()) / np.ptp(both)
        outcome = stats.ttest_ind(scaled[: len(first)], scaled[len(first) :])
    return _verdict(outcome.pvalue, outcome.statistic)


def rank_sum_test(first: np.ndarray, second: np.ndarray) -> tuple[int, float]:
    """Like `t_test`, by Wilcoxon's rank-sum test with a correction for ties."""
    from scipy import stats

    if (np.concatenate([first, second]) == first[0]).all():
        return 0, 1.0
    outcome = stats.mannwhitneyu(first, second)
    return _verdict(outcome.pvalue, outcome.statistic - len(first) * len(second) / 2)


def _verdict(p: float, excess_of_first: float) -> tuple[int, float]:
    return -int(np.sign(excess_of_first)) if p < LEVEL else 0, float(p)


def holm(p: Sequence[float]) -> np.ndarray:
    """Return Holm's step-down corrected p-values."""
    order = np.argsort(p)
    corrected = np.empty(len(p))
    corrected[order] = np.maximum.accumulate(np.sort(p) * np.arange(len(p), 0, -1))
    return np.minimum(corrected, 1)


def comparisons(runs: Sequence[Mapping[str, Any]]) -> list[Row]:
    """Test each pair of algorithms on each problem. Holm's correction runs over the problems."""
    rows: list[Row] = []
    for indicator in INDICATORS:
        cells = samples(runs, indicator)
        problems, algorithms = axes(cells)
        for first, second in itertools.combinations(algorithms, 2):
            shared = [p for p in problems if (p, first) in cells and (p, second) in cells]
            family: list[Row] = [
                {"indicator": indicator, "problem": problem, "first": first, "second": second}
                for problem in shared
            ]
            for name, test in (("t", t_test), ("wilcoxon", rank_sum_test)):
                outcomes = [test(cells[p, first], cells[p, second]) for p in shared]
                corrected = holm([p for _, p in outcomes]).tolist()
                for row, (h, p), p_holm in zip(family, outcomes, corrected, strict=True):
                    row |= {f"{name}_h": h, f"{name}_p": p, f"{name}_p_holm": p_holm}
            rows += family
    return rows


def ranks_of(values: Sequence[float]) -> np.ndarray:
    """Rank from 1; equal values share the mean of their ranks."""
    column = np.array(values)[:, None]
    return (column > column.T).sum(1) + ((column == column.T).sum(1) + 1) / 2


def mean_ranks(runs: Sequence[Mapping[str, Any]]) -> list[Row]:
    """Rank the algorithms by mean score on each problem that all have run, and average."""
    rows: list[Row] = []
    for indicator in INDICATORS:
        cells = samples(runs, indicator)
        problems, algorithms = axes(cells)
        complete = [p for p in problems if all((p, a) in cells for a in algorithms)]
        table = [ranks_of([cells[p, a].mean() for a in algorithms]) for p in complete]
        if table:
            rows += [
                {"indicator": indicator, "algorithm": algorithm, "mean_rank": rank}
                for algorithm, rank in zip(algorithms, np.mean(table, 0).tolist(), strict=True)
            ]
    return rows


def axes(cells: Samples) -> tuple[list[str], list[str]]:
    """Return the problems and the algorithms, in their order."""
    return list(dict.fromkeys(p for p, _ in cells)), list(dict.fromkeys(a for _, a in cells))
