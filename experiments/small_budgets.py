"""`surrogate` beside Optuna and `adaptive`, at 50, 100 and 300 evaluations.

`--only peers` runs all but the surrogate. `--only gp` adds Optuna's Gaussian process, which needs
PyTorch and some minutes; its figures stay in the work folder.
"""

import argparse
import json
from typing import Any

import numpy as np

from experiments import common, expensive, peers
from jaxmode.drivers import cache
from jaxmode.files.tables import Table
from jaxmode.results import indicators

BUDGETS, SEEDS, LONG_RUN = (50, 100, 300), 3, 30_000
TIMED = ("RE21", "RE37")
Runs = dict[str, dict[str, list[dict[str, Any]]]]  # by problem and optimiser


def others(arguments: argparse.Namespace, names: list[str], budget: int) -> tuple[Runs, dict]:
    """Return the runs of TPE and `adaptive`, and the long runs' fronts."""
    work, seeds = arguments.work / "small", 1 if arguments.quick else SEEDS
    long = {
        name: 400 if arguments.quick else 3000 if "scikit" in name else LONG_RUN for name in names
    }
    fronts = peers.run_all(expensive.long_front, list(long.items()), work / "long")
    tasks = [("TPE", name, budget, seed) for name in names for seed in range(seeds)]
    tpe = peers.run_all(expensive.optuna_run, tasks, work)
    own = peers.run_all(
        expensive.jaxmode_run, [("adaptive", n, budget, seeds) for n in names], work
    )
    runs = {
        name: {
            "TPE": [tpe["TPE", name, budget, seed] for seed in range(seeds)],
            "adaptive": own["adaptive", name, budget, seeds],
        }
        for name in names
    }
    return runs, {name: np.array(front) for (name, _), front in fronts.items()}


def share(runs: list[dict[str, Any]], front: np.ndarray, budget: int) -> float:
    """Return the mean share of the front's hypervolume that the first evaluations reach."""
    prefixes = [indicators.as_points("f", np.array(run["f"][:budget], float)) for run in runs]
    *volumes, whole = indicators.relative_volumes([*prefixes, front], front)
    return float(np.mean(volumes) / whole)


def quality_table(runs: Runs, fronts: dict[str, np.ndarray], budget: int) -> Table:
    """Return the shares at one budget."""
    shares = {
        n: {k: share(v, fronts[n], budget) for k, v in own.items()} for n, own in runs.items()
    }
    engineering = [own for name, own in shares.items() if name in expensive.RE]
    shares["mean of RE"] = {
        k: float(np.mean([own[k] for own in engineering])) for k in engineering[0]
    }
    rows = [{"problem": n} | {k: f"{v:.3f}" for k, v in own.items()} for n, own in shares.items()]
    return Table(f"{budget} evaluations", rows)


def time_table(
    arguments: argparse.Namespace, names: tuple[str, ...], budget: int, fronts: dict
) -> Table:
    """Time a fresh process with no cache, beside the Gaussian process if that has run."""
    rows = []
    for name in names:
        with peers.worker_pool(cache.switch_off) as pool:
            first, second = pool.submit(
                expensive.jaxmode_run, "surrogate", name, budget, 2
            ).result()
        row = {
            "problem": name,
            "surrogate": second["seconds"],
            "with compilation": first["seconds"],
        }
        path = arguments.work / "small" / f"GP_{name}_{budget}_0.json"
        if path.exists():
            theirs = json.loads(path.read_text())
            row |= {"Optuna's GP": theirs["seconds"], "ratio": first["seconds"] / theirs["seconds"]}
            row["the GP's share"] = f"{share([theirs], fronts[name], budget):.3f}"
        rows.append(row)
    return Table(f"Own seconds for {budget} evaluations", rows)


def main() -> None:
    """Run what is missing, and write the tables."""
    arguments = common.parse(__doc__, ("peers", "tables"), cache=False, optional=("gp",))
    names = ["RE21"] if arguments.quick else [*expensive.RE, *expensive.DESIGNS, *expensive.OTHERS]
    budgets, seeds = ((20,), 1) if arguments.quick else (BUDGETS, SEEDS)
    work = arguments.work / "small"
    for name in TIMED * ("gp" in arguments.only):
        peers.run_all(expensive.optuna_run, [("GP", name, 100, 0)], work)
    if not {"peers", "tables"} & set(arguments.only):
        return
    runs, fronts = others(arguments, names, budgets[-1])
    if "tables" not in arguments.only:
        return
    tasks = [("surrogate", name, budgets[-1], seeds) for name in names]
    for (_, name, *_), found in peers.run_all(expensive.jaxmode_run, tasks, work).items():
        runs[name] = {"surrogate": found} | runs[name]
    common.write_page(
        arguments.out / "small_budgets.md",
        "Small budgets",
        f"Made by `python -m experiments.small_budgets` on {common.machine()}.\n"
        f"Each figure is the mean over {seeds} seeds of the share of a long run's hypervolume,\n"
        "with objectives scaled to that run's front and the reference at 1.1. The long run is\n"
        f"`adaptive` with {LONG_RUN:,} evaluations, or 3,000 for scikit-learn. Optuna has its\n"
        "default settings. Smaller budgets are the first evaluations of the largest.",
        *(quality_table(runs, fronts, budget) for budget in budgets),
        *([] if arguments.quick else [time_table(arguments, TIMED, 100, fronts)]),
    )


if __name__ == "__main__":
    main()
