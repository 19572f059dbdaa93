"""Fronts in float32 beside those in float64, on the classic problems."""

import numpy as np

import jaxmode
from experiments import common
from jaxmode import indicators, problems
from jaxmode.studies.tables import Table

SEEDS, EVALUATIONS = 11, 20_000


def median_volume(name: str, dtype: str) -> float:
    """Return the median hypervolume, with the points evaluated again in float64."""
    problem = problems.get(name)
    results = jaxmode.sweep(problem, jaxmode.adaptive(archive=100), EVALUATIONS, SEEDS, dtype=dtype)
    values = problem.evaluate(np.concatenate([result.x for result in results], dtype=float))
    fronts = np.split(values, np.cumsum([len(result.x) for result in results])[:-1])
    return float(np.median(indicators.relative_volumes(fronts, problems.front(name))))


if __name__ == "__main__":
    options, rows = common.parse(__doc__), []
    names = [name for suite in ("zdt", "dtlz", "wfg") for name in problems.names(suite)]
    for name in names[:1] if options.quick else names:
        double, single = median_volume(name, "float64"), median_volume(name, "float32")
        volumes = {"float64": double, "float32": single, "ratio": single / double}
        rows.append({"problem": name} | {key: f"{value:.4f}" for key, value in volumes.items()})
    common.write_page(
        options.out / "precision.md",
        "float32 beside float64",
        f"Made by `python -m experiments.precision`: adaptive, {SEEDS} seeds, {EVALUATIONS:,} "
        "evaluations, 100 points.",
        Table("Median hypervolume, scaled to the true front, with the reference at 1.1", rows),
    )
