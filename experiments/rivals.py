"""NSGA-II, NSGA-III, GDE3 and MOEA/D beside pymoo's and pygmo's: their fronts and their speed."""

import argparse
import time
from typing import Any

import numpy as np

import jaxmode
from experiments import common, peers
from experiments.timing import POPULATION, VARIABLES, jaxmode_job, pygmo_job
from jaxmode import problems
from jaxmode.drivers.devices import core_count
from jaxmode.files.tables import Table
from jaxmode.results import indicators
from jaxmode.studies import statistics

PEERS = {"nsga2": "NSGA-II", "nsga3": "NSGA-III", "gde3": "GDE3", "moead": "pygmo MOEA/D"}
SUITES = ("zdt", "dtlz", "wfg", "constrained")
EVALUATIONS, SEEDS = 15_000, 15


def fidelity(arguments: argparse.Namespace, ours: str) -> dict[str, str]:
    """Return our median hypervolume over the peer's, by problem."""
    # pygmo's MOEA/D takes no constraints.
    suites = SUITES[:3] if ours == "moead" else SUITES
    names = ["ZDT1"] if arguments.quick else [n for s in suites for n in problems.names(s)]
    budget, seeds = (1000, 2) if arguments.quick else (EVALUATIONS, SEEDS)
    tasks = [(PEERS[ours], name, budget, seed) for name in names for seed in range(seeds)]
    run_peer = peers.pygmo_front if ours == "moead" else peers.pymoo_front
    theirs, cells = peers.run_all(run_peer, tasks, arguments.work / "rivals"), {}
    for name in names if "fidelity" in arguments.only else ():
        size = peers.lattice_size(name) if ours == "moead" else peers.SIZE
        problem, algorithm = problems.get(name), getattr(jaxmode, ours)(size)
        own = [run.feasible_f for run in jaxmode.sweep(problem, algorithm, budget, seeds)]
        other = [np.reshape(theirs[t], (-1, own[0].shape[1])) for t in tasks if t[1] == name]
        volumes = indicators.relative_volumes(own + other, _frame(own + other))
        mine, peer = np.split(volumes, 2)
        ratio = np.median(mine) / np.median(peer)
        is_faithful = abs(ratio - 1) <= 0.01 or not statistics.rank_sum_test(mine, peer)[0]
        cells[name] = f"{ratio:.3f}" + " differs" * (not is_faithful)
    return cells


def _frame(fronts: list[np.ndarray]) -> np.ndarray:
    """Return corners that span the best values and the median run's worst ones."""
    fronts = [front for front in fronts if len(front)]
    worst = np.median([front.max(0) for front in fronts], axis=0)
    return np.array([np.concatenate(fronts).min(0), worst])


def peer_seconds(ours: str, objectives: int, generations: int, seed: int) -> float:
    """Time one run of the peer, on its library's own form of the problem."""
    if ours == "moead":
        return pygmo_job(objectives, generations, seed, "moead")["seconds"]
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    name, sizes = ("ZDT1", {}) if objectives == 2 else ("DTLZ2", {"n_obj": objectives})
    problem = get_problem(name.lower(), n_var=VARIABLES, **sizes)
    algorithm, started = peers.pymoo_algorithm(PEERS[ours], name), time.perf_counter()
    minimize(problem, algorithm, ("n_gen", generations), seed=seed)
    return time.perf_counter() - started


def speed_row(ours: str, objectives: int, quick: bool) -> dict[str, Any]:
    """Time a 30-seed sweep, and then the peer with a process on each core."""
    generations, cores = 10 if quick else 250, core_count()
    own = jaxmode_job(objectives, generations, 30, ours, rounds=3)["seconds"] / 30
    with peers.worker_pool() as pool:
        runs = [
            pool.submit(peer_seconds, ours, objectives, generations, s) for s in range(3 * cores)
        ]
        theirs = float(np.median([run.result() for run in runs])) / cores
    times = {"ours": 1e6 * own / generations, "the peer's": 1e6 * theirs / generations}
    return {"algorithm": ours, "objectives": objectives, **times, "ratio": theirs / own}


def main() -> None:
    """Run what is missing, and write the tables."""
    arguments = common.parse(__doc__, ("fidelity", "speed"), optional=("peers",))
    made_by = f"Made by `python -m experiments.rivals` on {common.machine()}."
    rivals = ["nsga2", "moead"] if arguments.quick else list(PEERS)
    if {"fidelity", "peers"} & set(arguments.only):
        columns = {ours: fidelity(arguments, ours) for ours in rivals}
    if "fidelity" in arguments.only:
        rows = [
            {"problem": n} | {k: v.get(n) for k, v in columns.items()} for n in columns["nsga2"]
        ]
        common.write_page(
            arguments.out / "rivals_fidelity.md",
            "The rivals' fronts",
            f"{made_by}\nEach cell is our median hypervolume over pymoo's, or pygmo's for MOEA/D, "
            f"with {SEEDS} seeds of\n{EVALUATIONS:,} evaluations. Objectives are scaled from their "
            "best value to the median run's worst,\nwith the reference at 1.1. A cell `differs` if "
            "it is more than 1% from 1 and a rank-sum test\nat 5% agrees, as one in twenty does by "
            "chance.",
            Table("Hypervolume as a share of the peer's", rows),
        )
    if "speed" in arguments.only:
        counts = (2,) if arguments.quick else (2, 3)
        common.write_page(
            arguments.out / "rivals_speed.md",
            "The rivals' speed",
            f"{made_by}\nZDT1 and DTLZ2 with {VARIABLES} variables and a population of "
            f"{POPULATION}, compilation apart. The peer gets a\nprocess on each core.",
            Table(
                "Microseconds per generation and seed",
                [speed_row(ours, m, arguments.quick) for ours in rivals for m in counts],
            ),
        )


if __name__ == "__main__":
    main()
