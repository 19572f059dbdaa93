"""`adaptive` in the CEC 2007 league, and what each of its parts adds."""

import argparse
import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxmode
from experiments import common
from jaxmode import problems
from jaxmode.algorithms.adaptive import Adaptive, Tuning
from jaxmode.files.tables import Table
from jaxmode.operators import density
from jaxmode.operators.points import Points
from jaxmode.studies import statistics
from jaxmode.studies.statistics import Row

ENTRANTS = common.published("league")
RANKED = ("r2", "hv")
ABLATION_BUDGET = 50_000


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Ablated(Adaptive):
    """`adaptive` with parts switched off. The switches are data, so all variants compile once."""

    changes: dict[str, Any]
    duels: Any
    prunes: Any

    @property
    def tuning(self) -> Tuning:
        """The changed constants."""
        return Tuning(**self.changes)

    def present(self, state: jaxmode.State, trials: Points) -> Array:
        """Without duels, everyone is."""
        return super().present(state, trials) | ~self.duels

    def cut_front(self, front: density.Front, count: Array | int, new: int | None = None) -> Array:
        """Without pruning, cut once by crowding distance."""
        own = super().cut_front(front, count, new)
        return jnp.where(self.prunes, own, density.cut_by_crowding(front, count))


def without(duels: bool = True, prunes: bool = True, **changes: Any) -> Ablated:
    """Return a variant."""
    return Ablated("adaptive", None, None, dataclasses.asdict(Tuning()) | changes, duels, prunes)


ABLATIONS = {
    "nothing": without(),
    "inheritance (fresh rates each time)": without(redraw=1.0),
    "varied rates (F = 0.5, CR = 0.9)": without(scales=(0.5, 0.5), crossovers=(0.9,) * 5),
    "local moves": without(crossovers=(0.0, 0.1, 0.2, 0.9, 0.1)),
    "nudges": without(nudges=0.0),
    "duels": without(duels=False),
    "bases on the first front": without(from_leaders=0.0),
    "early bases at the mean": without(from_centre=0.0),
    "clipping near walls": without(near_wall=0.0),
    "fills": without(fills=0.0),
    "the evolution strategy": without(learning=0.0),
    "pruning (crowding instead)": without(prunes=False),
}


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


def league(arguments: argparse.Namespace, names: list[str]) -> None:
    """Run the three budgets, and write the standings and each run's scores."""
    overall, details, all_runs = [], [], []
    for budget in (5_000,) if arguments.quick else (5_000, 50_000, 500_000):
        out = arguments.work / f"league-{budget}"
        runs = jaxmode.study(names, "adaptive", budget, 2 if arguments.quick else 25, out=out).runs
        all_runs += [
            {k: run[k] for k in ("problem", "seed", "evaluations", *statistics.INDICATORS)}
            for run in runs
        ]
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


def ablation(arguments: argparse.Namespace, names: list[str]) -> None:
    """Take each part away in turn. Its seeds are not the league's."""
    variants = dict(list(ABLATIONS.items())[:2]) if arguments.quick else ABLATIONS
    seeds = range(100, 102 if arguments.quick else 108)
    runs = jaxmode.study(
        names, variants, ABLATION_BUDGET, seeds, out=arguments.work / "ablation"
    ).runs
    igd, rows = statistics.samples(runs, "igd_plus"), []
    for label in variants:
        row: Row = {"without": label}
        for indicator in RANKED:
            row[f"{indicator} rank"] = mean_ranks(
                standings(runs, indicator, ABLATION_BUDGET, label)
            )["adaptive"]
        ratios = [np.median(igd[name, label]) / np.median(igd[name, "nothing"]) for name in names]
        row["IGD+ ratio"] = f"{np.exp(np.log(ratios).mean()):.2f}"
        rows.append(
            row
            | {
                "most hurt": f"{names[np.argmax(ratios)]} × {max(ratios):.3g}"
                * (label != "nothing")
            }
        )
    common.write_page(
        arguments.out / "ablation.md",
        "What each part of adaptive adds",
        f"Made by `python -m experiments.league`: {len(seeds)} seeds of {ABLATION_BUDGET:,} "
        "evaluations.\nRanks are mean ranks in the league. The ratio is that of median IGD+, as a "
        "geometric mean over the problems.",
        Table("Ablation", rows),
    )


if __name__ == "__main__":
    options = common.parse(__doc__, ("league", "ablation"))
    for part in (league, ablation):
        if part.__name__ in options.only:
            part(options, ["S_ZDT1"] if options.quick else problems.names("cec2007"))
