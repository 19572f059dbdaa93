"""The protocol of Qu and Suganthan (2010): Tables 2, 3 and 4 and Fig. 2, beside the printed ones.

`--only tables` remakes the tables from the stored scores. `--only authors` runs the protocol with
the authors' survival.
"""

import argparse
import csv
from pathlib import Path
from typing import Any

import numpy as np

import jaxmode
from experiments import common
from jaxmode import problems
from jaxmode.files.tables import Table
from jaxmode.results.plots import save_figure
from jaxmode.studies import statistics
from jaxmode.studies.statistics import INDICATORS, TITLES, Row

CROSSOVER_BY_SCALE = {0.35: 0.2, 0.9: 0.1}
PRINTED = common.published("paper")
STEMS = {"table-1": "paper", "authors": "paper_authors"}
SLOW_SEEDS = 10  # for the authors' survival with five objectives, where a run takes seconds


def run(arguments: argparse.Namespace, survival: str) -> jaxmode.Study:
    """Run both parameter sets, and store each run's scores. Return the first study."""
    names = ["S_ZDT4", "S_DTLZ2_M3"] if arguments.quick else problems.names("cec2007")
    evaluations, seeds = (5_000, 4) if arguments.quick else (500_000, 30)
    algorithms = {
        f"{make().name} F={scale}": make(scale, crossover, survival=survival)
        for scale, crossover in CROSSOVER_BY_SCALE.items()
        for make in (jaxmode.mode, jaxmode.mode_de)
    }
    stem, studies = STEMS[survival], []
    slow = [name for name in names if survival == "authors" and name.endswith("_M5")]
    parts = {stem: ([n for n in names if n not in slow], seeds), f"{stem}_5": (slow, SLOW_SEEDS)}
    for folder, (own, count) in parts.items():
        if own:
            out = arguments.work / folder
            studies.append(jaxmode.study(own, algorithms, evaluations, count, out=out))
        if studies[-1].interrupted:
            raise KeyboardInterrupt
    columns = ("problem", "algorithm", "seed", "evaluations", *INDICATORS)
    rows = [{name: run[name] for name in columns} for study in studies for run in study.runs]
    Table("runs", rows).to_csv(arguments.out / f"{stem}_runs.csv")
    return studies[0]


def figure_2(study: jaxmode.Study, path: Path) -> None:
    """Draw each algorithm's run of median R2 on S_ZDT4."""
    fronts = {}
    for label in ("mode F=0.9", "mode-de F=0.9"):
        runs = sorted(
            study.results["S_ZDT4", label], key=lambda r: problems.score("S_ZDT4", r.f)["r2"]
        )
        fronts[label] = runs[len(runs) // 2]
    ax = jaxmode.plot_front(
        fronts, true_front=problems.front("S_ZDT4"), title="S_ZDT4, median runs"
    )
    ax.set_ylim(bottom=0)
    save_figure(ax.figure, path)


def read_runs(path: Path) -> list[Row]:
    """Return the stored scores, with `r2` on the paper's scale."""
    with path.open() as file:
        runs: list[Row] = list(csv.DictReader(file))
    for row in runs:
        row |= {name: float(row[name]) for name in INDICATORS}
        row["r2"] -= PRINTED[row["problem"]]["offset"]
    return runs


def printed(problem: str, label: str) -> dict[str, Any]:
    """Return printed figures, with misprints replaced by their likely values."""
    return PRINTED[problem][label] | PRINTED[problem][label].get("probably", {})


def matches(mean: float, problem: str, label: str) -> bool:
    """Tell whether a mean R2 is no worse than the paper's worst run, within 2% or 1e-5."""
    worst = printed(problem, label)["worst"]
    return mean <= worst + max(0.02 * abs(worst), 1e-5)


def _beside(ours: float, problem: str, label: str, name: str) -> str:
    cell = PRINTED[problem][label]
    return f"{ours:.2e} ({cell[name]:.2e}{'†' * (name in cell.get('probably', {}))})"


def score_table(title: str, runs: list[Row]) -> Table:
    """Return Table 2 or 3."""
    means = {name: statistics.samples(runs, name) for name in ("hv", "igd_plus")}
    rows = []
    for cell, r2 in statistics.samples(runs, "r2").items():
        row: Row = {"problem": cell[0], "algorithm": cell[1].split()[0]}
        row |= {
            name: _beside(value, *cell, name) for name, value in statistics.describe(r2).items()
        }
        row["matches"] = "yes" if matches(r2.mean(), *cell) else "NO"
        rows.append(
            row | {f"mean {name}": float(values[cell].mean()) for name, values in means.items()}
        )
    return Table(title, rows)


def test_table(title: str, comparisons: list[Row], scale: float) -> Table:
    """Return the h/p columns of Table 2 or 3, and the same tests on the other indicators."""
    rows: dict[str, Row] = {}
    for found in comparisons:
        row = rows.setdefault(found["problem"], {"problem": found["problem"]})
        for test in ("t", "wilcoxon"):
            text = f"{found[f'{test}_h']}/{found[f'{test}_p']:.2g}"
            if found["indicator"] == "r2":
                text += " ({}/{:.2g})".format(*PRINTED[found["problem"]][f"tests F={scale}"][test])
            row[f"{found['indicator']} {test}"] = text
    return Table(title, list(rows.values()))


def claim_rows(comparisons: list[Row], scale: float) -> list[Row]:
    """Count where MODE-DE is better and worse, by the rank-sum test."""
    rows = []
    for indicator in INDICATORS:
        found = [row for row in comparisons if row["indicator"] == indicator]
        worse = [
            row["problem"] + " (Holm)" * (row["wilcoxon_p_holm"] < statistics.LEVEL)
            for row in found
            if row["wilcoxon_h"] == 1
        ]
        better = sum(row["wilcoxon_h"] == -1 for row in found)
        counts = {"better": better, "worse": len(worse), "worse on": ", ".join(worse)}
        rows.append({"F": str(scale), "indicator": TITLES[indicator], **counts})
    return rows


def table_4(runs: list[Row]) -> Table:
    """Rank our MODE-DE against the two entrants, whose figures are on CEC 2007's scale."""
    rows, totals = [], np.zeros(3)
    for (problem, label), r2 in statistics.samples(runs, "r2").items():
        if label == "mode-de F=0.9":
            theirs = printed(problem, "table 4")
            values = {"ours": r2.mean() + PRINTED[problem]["offset"]}
            values |= {name: theirs[name] for name in ("MO_PSO", "NSGA2_PCX")}
            ranks = statistics.ranks_of(list(values.values()))
            totals += ranks
            cells = {
                name: f"{values[name]:.2e} ({rank:g})"
                for name, rank in zip(values, ranks, strict=True)
            }
            rows.append({"problem": problem, "printed MODE-DE": theirs["mode-de"], **cells})
    rows.append(
        {"problem": "total rank"}
        | {name: f"{total:g}" for name, total in zip(values, totals, strict=True)}
    )
    return Table(
        "Table 4: mean R2 on CEC 2007's scale (rank); the paper's totals are 24, 49 and 41",
        rows,
    )


def write_tables(out: Path, survival: str) -> None:
    """Make all tables from the stored scores."""
    stem, is_default = STEMS[survival], survival == "table-1"
    runs, tables, claims = read_runs(out / f"{stem}_runs.csv"), [], []
    for number, (scale, crossover) in enumerate(CROSSOVER_BY_SCALE.items(), 2):
        chosen = [row for row in runs if row["algorithm"].endswith(f"F={scale}")]
        comparisons = statistics.comparisons(chosen)
        tables.append(score_table(f"Table {number}: R2 with F = {scale}, CR = {crossover}", chosen))
        tables.append(
            test_table(
                f"Table {number}: h/p, where -1 means that MODE is worse", comparisons, scale
            )
        )
        claims += claim_rows(comparisons, scale)
    cells = statistics.samples(runs, "r2")
    matched = sum(matches(r2.mean(), *cell) for cell, r2 in cells.items())
    common.write_page(
        out / f"{stem}.md",
        "The paper's protocol" + ", with the authors' survival" * (not is_default),
        f"Made by `python -m experiments.paper{' --only authors' * (not is_default)}` from "
        f"`{stem}_runs.csv`.\n"
        "Printed figures are in brackets. "
        "† marks a misprint, for which comparisons use the likely value.",
        f"In {matched} of {len(cells)} cells the mean R2 is no worse than the paper's worst run, "
        "give or take 2% or 1e-5."
        + f"\nThe problems of five objectives have {SLOW_SEEDS} seeds."
        * (not is_default),
        Table(
            "MODE-DE against MODE, by the rank-sum test at 5%; (Holm): also after correction",
            claims,
        ),
        *tables,
        table_4(runs),
    )


if __name__ == "__main__":
    options = common.parse(__doc__, ("runs", "tables"), optional=("authors",))
    if "runs" in options.only:
        figure_2(run(options, "table-1"), options.out / "paper_figure_2.png")
    if "tables" in options.only:
        write_tables(options.out, "table-1")
    if "authors" in options.only:
        run(options, "authors")
        write_tables(options.out, "authors")
