"""What the paper leaves out: the share of enhanced generations, the strategies, other readings."""

import argparse
import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

import jaxmode
from experiments import common
from experiments.paper import printed
from jaxmode.algorithms.paper import Mode
from jaxmode.kernels import ordering
from jaxmode.operators import density
from jaxmode.operators.variation import DONORS_NEEDED
from jaxmode.studies import statistics
from jaxmode.studies.tables import Table

WHERE_IT_HELPS = ["S_ZDT4", "S_ZDT6", "S_DTLZ3_M3"]
WHERE_WE_MISS = ["S_ZDT4", "WFG1_M3", "S_DTLZ2_M5"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class OtherCrowding(Mode):
    """MODE-DE with other forms of crowding. The switches are data, so all compile once."""

    normalised: Any = True
    infinite_best: Any = True
    infinite_worst: Any = True
    infinite_ties: Any = False
    archive_only: Any = False

    def cut_front(self, front: density.Front, count: Array | int) -> Array:
        """Cut as the archive is cut, or else keep parents before trials."""
        parents_first = -jnp.arange(len(front.member), dtype=jnp.int32)
        plain = ordering.smallest(parents_first, front.member, count)
        return jnp.where(self.archive_only, plain, self.cut_archive(front, count))

    def cut_archive(self, front: density.Front, count: Array | int) -> Array:
        """Cut once. An end that is not infinitely far counts its one gap twice."""
        last = jnp.maximum(ordering.tally(front.member) - 1, 0)
        before, after, lowest, highest = (
            ordering.pick(front.ladder, jnp.clip(place, 0, last))
            for place in (front.place - 1, front.place + 1, 0 * front.place, 0 * front.place + last)
        )
        gap = (after - before) / jnp.where(
            self.normalised & (highest > lowest), highest - lowest, 1
        )
        ends = ((0, lowest, self.infinite_best), (last, highest, self.infinite_worst))
        for place, value, infinite in ends:
            at_end = (front.place == place) | (self.infinite_ties & (front.values == value))
            gap = jnp.where(at_end, jnp.where(infinite, jnp.inf, 2 * gap), gap)
        return ordering.smallest(-ordering.sort_keys(gap.sum(0)), front.member, count)


def compare(
    arguments: argparse.Namespace,
    name: str,
    names: list[str],
    algorithms: dict[str, Any],
    seeds: int,
) -> list[dict[str, Any]]:
    """Return a row per algorithm: mean R2 and mean IGD+ on each problem."""
    size = (
        (names[1:2], dict(list(algorithms.items())[:2]), 5_000, 2)
        if arguments.quick
        else (names, algorithms, 500_000, seeds)
    )
    runs = jaxmode.study(*size, out=arguments.work / name).runs
    r2, igd = (statistics.samples(runs, indicator) for indicator in ("r2", "igd_plus"))
    rows: dict[str, dict[str, Any]] = {}
    for problem, label in r2:
        cell = f"{r2[problem, label].mean():.1e} / {igd[problem, label].mean():.2g}"
        rows.setdefault(label, {"": label})[problem] = cell
    return list(rows.values())


def main() -> None:
    """Run the three comparisons."""
    arguments = common.parse(__doc__)
    shares = {f"{share}%": jaxmode.mode_de(window=50 * share) for share in (0, 10, 20, 50, 100)}
    strategies = {strategy: jaxmode.mode_de(strategy=strategy) for strategy in DONORS_NEEDED}
    usual = vars(jaxmode.mode_de())
    readings = {
        "default": OtherCrowding(**usual),
        "not normalised": OtherCrowding(**usual, normalised=False),
        "only best ends infinite": OtherCrowding(**usual, infinite_worst=False),
        "no ends infinite": OtherCrowding(**usual, infinite_best=False, infinite_worst=False),
        "ties with an end infinite": OtherCrowding(**usual, infinite_ties=True),
        "crowding only in the archive": OtherCrowding(**usual, archive_only=True),
        "one point at a time": jaxmode.mode_de(cut="stepwise"),
        "duel": jaxmode.mode_de(duel=True),
    }
    worst = {name: f"{printed(name, 'mode-de F=0.9')['worst']:.1e}" for name in WHERE_WE_MISS}
    common.write_page(
        arguments.out / "paper_variations.md",
        "Variations of MODE-DE",
        "Made by `python -m experiments.paper_variations`.\n"
        "F = 0.9, CR = 0.1, 500,000 evaluations. Each cell is mean R2 / mean IGD+.",
        Table(
            "Share of enhanced generations, 6 seeds",
            compare(arguments, "shares", WHERE_IT_HELPS, shares, 6),
        ),
        Table(
            "Strategies, 6 seeds", compare(arguments, "strategies", WHERE_IT_HELPS, strategies, 6)
        ),
        Table(
            "Other readings, 2 seeds",
            [
                *compare(arguments, "readings", WHERE_WE_MISS, readings, 2),
                {"": "the paper's worst run", **worst},
            ],
        ),
    )


if __name__ == "__main__":
    main()
