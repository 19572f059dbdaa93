"""Fronts beside pymoo's, on problems that `adaptive` was never tuned on.

`--only peers` runs pymoo alone, which takes most of the time.
"""

import argparse
from typing import Any

import numpy as np

import jaxmode
from experiments import common, peers
from jaxmode import problems
from jaxmode.files.tables import Table
from jaxmode.problems import catalogue
from jaxmode.results import indicators

HELD_OUT = (
    *("ZDT3", "DTLZ1", "DTLZ4", "DTLZ5", "DTLZ6", "DTLZ7"),
    *("WFG2", "WFG3", "WFG4", "WFG5", "WFG6", "WFG7"),
    *("BNH", "TNK", "OSY", "WELDED_BEAM", "CAR_SIDE_IMPACT", "SPEED_REDUCER", "DISC_BRAKE"),
)
DESIGNS = HELD_OUT[-7:]
RIVALS = ("NSGA-II", "GDE3")
CROSSOVERS = (0.1, 0.3, 0.5, 0.7, 0.9)
# The others are slow, and only shown.
SEEDS = {"NSGA-II": 5, "GDE3": 5, "NSGA-III": 1, "MOEA/D": 1, "SMS-EMOA": 1}

Fronts = dict[str, list[np.ndarray]]


def pymoo_fronts(
    arguments: argparse.Namespace, names: tuple[str, ...], seeds: dict[str, int], budget: int
) -> dict[str, Fronts]:
    """Run pymoo. Its MOEA/D takes no constraints."""
    tasks = [
        (peer, name, budget, seed)
        for peer, count in seeds.items()
        for name in names
        for seed in range(1 if arguments.quick else count)
        if peer != "MOEA/D" or name not in DESIGNS
    ]
    fronts: dict[str, Fronts] = {name: {} for name in names}
    for (peer, name, *_), f in peers.run_all(
        peers.pymoo_front, tasks, arguments.work / "peers"
    ).items():
        fronts[name].setdefault(peer, []).append(
            np.reshape(f, (-1, catalogue.benchmark(name).objectives))
        )
    return fronts


def median_volumes(
    name: str, fronts: Fronts, ours: dict[str, Any], budget: int, seeds: range = range(11)
) -> dict[str, float]:
    """Add our runs, and measure all in the range of the true front or the pooled best points."""
    problem = problems.get(name)
    own = {
        label: [run.feasible_f for run in jaxmode.sweep(problem, algorithm, budget, seeds)]
        for label, algorithm in ours.items()
    }
    fronts = own | fronts
    pooled = np.concatenate([front for runs in fronts.values() for front in runs])
    frame = (
        problems.front(name)
        if catalogue.has_front(problem)
        else pooled[jaxmode.nondominated(pooled)]
    )
    return {
        label: float(np.median(indicators.relative_volumes(runs, frame)))
        for label, runs in fronts.items()
    }


def fitting_crossover(name: str, budget: int) -> float:
    """Return MODE-DE's best rate, on other seeds than those that are reported."""
    tried = {str(rate): jaxmode.mode_de(crossover=rate, archive=100) for rate in CROSSOVERS}
    volumes = median_volumes(name, {}, tried, budget, range(100, 111))
    return float(max(volumes, key=volumes.__getitem__))


def table_row(name: str, volumes: dict[str, float], ratio: float) -> dict[str, Any]:
    """Return the volumes with enough digits to tell them apart."""
    return {"problem": name, "ratio": f"{ratio:.4f}"} | {
        label: f"{v:.4f}" for label, v in volumes.items()
    }


def main() -> None:
    """Compare `adaptive` on all the problems, and MODE-DE on the constrained ones."""
    arguments = common.parse(__doc__, ("peers", "tables"))
    names, designs = (("TNK",), ("TNK",)) if arguments.quick else (HELD_OUT, DESIGNS)
    short, long = (500, 500) if arguments.quick else (20_000, 50_000)
    general = pymoo_fronts(arguments, names, SEEDS, short)
    constrained = pymoo_fronts(arguments, designs, {"NSGA-II": 5}, long)
    if "tables" not in arguments.only:
        return

    rows, design_rows = [], []
    for name, fronts in general.items():
        volumes = median_volumes(name, fronts, {"adaptive": jaxmode.adaptive(archive=100)}, short)
        rows.append(table_row(name, volumes, volumes["adaptive"] / max(volumes[r] for r in RIVALS)))
    for name, fronts in constrained.items():
        rate = fitting_crossover(name, long)
        ours = {
            "mode-de": jaxmode.mode_de(crossover=rate, archive=100),
            "adaptive": jaxmode.adaptive(archive=100),
        }
        volumes = median_volumes(name, fronts, ours, long)
        row = table_row(name, volumes, volumes["mode-de"] / volumes["NSGA-II"])
        design_rows.append(row | {"crossover": str(rate)})
    passed = sum(float(row["ratio"]) >= 0.995 for row in rows)
    counts = ", ".join(f"{peer} {count}" for peer, count in SEEDS.items())
    common.write_page(
        arguments.out / "held_out.md",
        "Fronts beside pymoo's",
        "Made by `python -m experiments.held_out`. Median hypervolume of at most 100 points,\n"
        "scaled to the true front or else the pooled best points, with the reference at 1.1.\n"
        f"pymoo has its default operators. Seeds: jaxmode 11, {counts}.",
        f"adaptive is within 0.5% of the better of NSGA-II and GDE3, or above it, "
        f"on {passed} of {len(rows)}.",
        Table(f"adaptive at {short:,} evaluations; ratio to the better of NSGA-II and GDE3", rows),
        Table(
            f"MODE-DE, with a fitting crossover, at {long:,} evaluations; ratio to NSGA-II",
            design_rows,
        ),
    )


if __name__ == "__main__":
    main()
