"""What the paper leaves out: the share of enhanced generations, the strategies, other readings."""

import argparse
import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

import jaxmode
from experiments import common
from experiments.paper import CROSSOVER_BY_SCALE, PRINTED, matches, printed
from jaxmode.algorithms.mode.algorithm import STRATEGIES, AuthorsMode, Mode
from jaxmode.files.tables import Table
from jaxmode.kernels import ordering
from jaxmode.operators import density
from jaxmode.studies import statistics

WHERE_IT_HELPS = ["S_ZDT4", "S_ZDT6", "S_DTLZ3_M3"]
IN_DOUBT = ["S_ZDT4", "WFG1_M3", "R_DTLZ2_M3", "WFG1_M5", "S_DTLZ2_M5", "R_DTLZ2_M5", "WFG8_M5"]
WHERE_WE_MISS = ["S_ZDT4", "WFG1_M3", "S_DTLZ2_M5"]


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
        last = jnp.maximum(ordering.count_true(front.member) - 1, 0)
        ascending = jnp.where(front.member[None], front.values, jnp.inf).sort(1)
        before, after, lowest, highest = (
            ordering.pick(ascending, jnp.clip(place, 0, last))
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


class RisingGrid(AuthorsMode):
    """The other program's grid: the range over a number that rises evenly during the run."""

    def cell_size(self, lowest: Array, highest: Array, spent: Array) -> Array:
        """Go from 10,000 to 1,000,000 cells in 500,000 evaluations."""
        return (highest - lowest) / (1e4 + 99e4 * spent.astype(lowest.dtype) / 5e5)


class NoGrid(AuthorsMode):
    """The grid of the largest value applies only at the end, where it changes no score."""

    def cell_size(self, lowest: Array, highest: Array, spent: Array) -> Array:
        """Count as copies only points that are equal in single precision."""
        return (highest - lowest) * 1e-12


def authors_readings(arguments: argparse.Namespace) -> Table:
    """Count the cells that each reading of the authors' grid matches, where that is in doubt."""
    readings = {"largest value": AuthorsMode, "rising": RisingGrid, "only at the end": NoGrid}
    algorithms = {
        f"{reading}, {make().name} F={scale}": kind(**dataclasses.asdict(make(scale, crossover)))
        for reading, kind in readings.items()
        for scale, crossover in CROSSOVER_BY_SCALE.items()
        for make in (jaxmode.mode, jaxmode.mode_de)
    }
    size = (
        (IN_DOUBT[:1], dict([*algorithms.items()][:1]), 5_000)
        if arguments.quick
        else (IN_DOUBT, algorithms, 500_000)
    )
    runs = jaxmode.study(*size, 2, out=arguments.work / "authors").runs
    rows: dict[str, Any] = {r: {"grid": r} | dict.fromkeys(IN_DOUBT, 0) for r in readings}
    for (problem, label), r2 in statistics.samples(runs, "r2").items():
        reading, cell = label.split(", ")
        rows[reading][problem] += bool(
            matches(r2.mean() - PRINTED[problem]["offset"], problem, cell)
        )
    return Table("The authors' survival: cells of 4 that match, 2 seeds", list(rows.values()))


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
    """Run the comparisons."""
    arguments = common.parse(__doc__, ("variations", "authors"))
    if "authors" in arguments.only:
        made_by = "Made by `python -m experiments.paper_variations --only authors`."
        page = arguments.out / "paper_grids.md"
        common.write_page(
            page, "Readings of the authors' grid", made_by, authors_readings(arguments)
        )
    if "variations" not in arguments.only:
        return
    shares = {f"{share}%": jaxmode.mode_de(window=50 * share) for share in (0, 10, 20, 50, 100)}
    strategies = {strategy: jaxmode.mode_de(strategy=strategy) for strategy in STRATEGIES}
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
