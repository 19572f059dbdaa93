"""`adaptive` in the CEC 2007 league."""

import argparse

import jax
import numpy as np

import jaxmode
from experiments import common, peers, stepping
from jaxmode import problems
from jaxmode.files.tables import Table
from jaxmode.studies import statistics
from jaxmode.studies.statistics import Row

ENTRANTS = common.published("league")
RANKED = ("r2", "hv")


def standings(
    runs: list[Row], indicator: str, budget: int, label: str
) -> dict[str, dict[str, float]]:
    """Rank an algorithm's mean among the entrants' on each problem, rounded to three digits."""
    ranks = {}
    for (problem, algorithm), values in statistics.samples(runs, indicator).items():
        if algorithm == label:
            means = {"adaptive": values.mean()} | ENTRANTS[problem][f"{indicator} {budget}"]
            rounded = [float(f"{mean:.3g}") for mean in means.values()]
            ranks[problem] = dict(zip(means, statistics.ranks_of(rounded).tolist(), strict=True))
    return ranks


def mean_ranks(ranks: dict[str, dict[str, float]]) -> dict[str, float]:
    """Average over the problems."""
    return {
        name: float(np.mean([row[name] for row in ranks.values()]))
        for name in next(iter(ranks.values()))
    }


def scored_runs(name: str, budget: int, seeds: int) -> list[Row]:
    """Return a row for each seed."""
    with jax.enable_x64(True):
        fronts = stepping.fronts(problems.get(name), jaxmode.adaptive(), budget, range(seeds))
    scores = (problems.score(name, front) for front in fronts)
    return [
        {"problem": name, "seed": seed, "evaluations": budget}
        | {indicator: own[indicator] for indicator in statistics.INDICATORS}
        for seed, own in enumerate(scores)
    ]


def league(arguments: argparse.Namespace, names: list[str]) -> None:
    """Run the three budgets, and write the standings and each run's scores."""
    overall, details, all_runs = [], [], []
    for budget in (5_000,) if arguments.quick else (5_000, 50_000, 500_000):
        tasks = [(name, budget, 2 if arguments.quick else 25) for name in names]
        found = peers.run_all(scored_runs, tasks, arguments.work / "league")
        runs = [run | {"algorithm": "adaptive"} for own in found.values() for run in own]
        all_runs += [run for own in found.values() for run in own]
        rows: dict[str, Row] = {name: {"problem": name} for name in names}
        for indicator in RANKED:
            ranks = standings(runs, indicator, budget, "adaptive")
            overall.append({"evaluations": budget, "indicator": indicator, **mean_ranks(ranks)})
            for (problem, _), values in statistics.samples(runs, indicator).items():
                best = min(ENTRANTS[problem][f"{indicator} {budget}"].values())
                rows[problem] |= {
                    f"mean {indicator}": float(values.mean()),
                    f"best entrant's {indicator}": best,
                }
                rows[problem][f"{indicator} rank"] = ranks[problem]["adaptive"]
        for (problem, _), values in statistics.samples(runs, "igd_plus").items():
            rows[problem]["median IGD+"] = float(np.median(values))
        details.append(Table(f"{budget:,} evaluations", list(rows.values())))
    Table("runs", all_runs).to_csv(arguments.out / "league_runs.csv")
    common.write_page(
        arguments.out / "league.md",
        "The CEC 2007 league",
        "Made by `python -m experiments.league`: 25 seeds; at most 100, 150 and 800 points.",
        Table("Mean rank over the problems", overall),
        *details,
    )


if __name__ == "__main__":
    options = common.parse(__doc__)
    league(options, ["S_ZDT1"] if options.quick else problems.names("cec2007"))
