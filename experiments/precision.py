"""Fronts in float32 beside those in float64, on the classic problems."""

import numpy as np
from scipy import stats

import jaxmode
from experiments import common
from jaxmode import problems
from jaxmode.files.tables import Table
from jaxmode.results import indicators

# On DTLZ3 a run either finds the front or scores 0, so it takes a mean, and many seeds.
SEEDS, EVALUATIONS = 64, 20_000


def volumes(name: str, dtype: str) -> np.ndarray:
    """Return each seed's hypervolume, with the points evaluated again in float64."""
    problem = problems.get(name)
    results = jaxmode.sweep(problem, jaxmode.adaptive(archive=100), EVALUATIONS, SEEDS, dtype=dtype)
    values = problem.evaluate(np.concatenate([result.x for result in results], dtype=float))
    fronts = np.split(values, np.cumsum([len(result.x) for result in results])[:-1])
    return indicators.relative_volumes(fronts, problems.front(name))


if __name__ == "__main__":
    options, rows = common.parse(__doc__), []
    names = [name for suite in ("zdt", "dtlz", "wfg") for name in problems.names(suite)]
    for name in names[:1] if options.quick else names:
        runs = {dtype: volumes(name, dtype) for dtype in ("float64", "float32")}
        cells = {dtype: f"{v.mean():.4f} ± {stats.sem(v):.4f}" for dtype, v in runs.items()}
        ratio = runs["float32"].mean() / runs["float64"].mean()
        rows.append({"problem": name, **cells, "ratio": f"{ratio:.3f}"})
    common.write_page(
        options.out / "precision.md",
        "float32 beside float64",
        f"Made by `python -m experiments.precision`: adaptive, {SEEDS} seeds, {EVALUATIONS:,} "
        "evaluations, 100 points.\nObjectives are scaled to the true front; the reference is 1.1.",
        Table("Mean hypervolume and its standard error", rows),
    )
