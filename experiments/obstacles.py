"""How often `adaptive` gets past infeasible regions and local fronts."""

import jax
import numpy as np

import jaxmode
from experiments import common, peers, stepping
from jaxmode import problems
from jaxmode.files.tables import Table
from jaxmode.results import indicators

# With the budget and the number of seeds. Failures on the last two are too rare for 20 to measure.
CASES = [
    *((name, 100_000, 20) for name in problems.names("dascmop")),
    ("ZDT4", 20_000, 100),
    ("DTLZ3", 50_000, 100),
]
ENOUGH = 0.9


def shares(name: str, budget: int, seeds: int) -> list[float]:
    """Return each seed's share of the true hypervolume."""
    with jax.enable_x64(True):
        fronts = stepping.fronts(problems.get(name), jaxmode.adaptive(), budget, range(seeds))
    true = problems.front(name)
    *volumes, whole = indicators.relative_volumes([*fronts, true], true)
    return [float(volume / whole) for volume in volumes]


def main() -> None:
    """Write a row for each problem."""
    arguments = common.parse(__doc__)
    tasks = [("ZDT4", 400, 2)] if arguments.quick else CASES
    rows = [
        {"problem": name, "evaluations": budget}
        | {"runs that reach it": f"{sum(share >= ENOUGH for share in own)} of {seeds}"}
        | {"median share": f"{np.median(own):.3f}", "least share": f"{min(own):.3f}"}
        for (name, budget, seeds), own in peers.run_all(
            shares, tasks, arguments.work / "obstacles"
        ).items()
    ]
    common.write_page(
        arguments.out / "obstacles.md",
        "Obstacles and local fronts",
        "Made by `python -m experiments.obstacles`. Objectives are scaled to the true front, with "
        "the reference at\n1.1. `adaptive` was tuned on these problems, with other seeds.",
        Table(f"{ENOUGH:.0%} of the true hypervolume", rows),
    )


if __name__ == "__main__":
    main()
