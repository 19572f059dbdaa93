"""The files that sum a study up."""

import base64
import html
import json
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from jaxmode.files import store
from jaxmode.files.atomic import write_text
from jaxmode.files.tables import Table
from jaxmode.files.writing import write_json
from jaxmode.results import drawing, explorer, plots
from jaxmode.studies.folder import PLOTS, Folder
from jaxmode.studies.outcome import Study
from jaxmode.studies.verdict import Standings
from jaxmode.version import versions

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; margin: 2rem auto; max-width: 72rem; padding: 0 1rem; }
.verdict { font-size: 1.25rem; font-weight: 600; }
.table { overflow-x: auto; }
.note { color: #555; font-size: .9rem; margin-top: .3rem; max-width: 50rem; }
table { border-collapse: collapse; margin-top: 1.5rem; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; width: min(46rem, 100vw - 2rem); }
th, td { padding: .15rem .7rem; text-align: left; border-bottom: 1px solid #ddd; }
th, td { white-space: nowrap; }
.number { text-align: right; }
figure { display: inline-block; margin: .5rem 0; width: min(35rem, 100%); vertical-align: top; }
img { width: 100%; }
summary { cursor: pointer; font-weight: 600; margin-top: 1rem; }
p, li, figcaption { overflow-wrap: anywhere; }
"""


def document(study: Study) -> dict[str, Any]:
    """Return everything about a study as JSON values."""
    references = {
        label: "pooled best points" if study.true_front(label) is None else "true front"
        for label in study.problems
    }
    return {
        "kind": "summary",
        "format": store.FORMAT,
        "versions": versions(),
        "settings": study.settings,
        "scored_against": references,
        "runs": study.runs,
        "summary": study.summary,
        "comparisons": study.comparisons,
        "mean_ranks": study.mean_ranks,
        "verdict": study.verdict,
        "against": study.against,
    }


def _is_current(folder: Folder, study: Study) -> bool:
    try:
        stored = json.loads((folder.path / "summary.json").read_bytes())
        return not store.first_difference(stored["settings"], study.settings) and (
            stored["against"] == study.against
        )
    except (OSError, ValueError, KeyError):
        return False


def write_reports(folder: Folder, study: Study) -> None:
    """Write the plots, tables and summary, unless they are there already."""
    if _is_current(folder, study):
        return
    colours = drawing.colours_for(study.settings["algorithms"])
    cells = {label: own for label in study.problems if (own := study.results_on(label))}
    for label, own in cells.items():
        shared: dict[str, Any] = {"title": label, "colors": colours}
        front, convergence = (folder.of(label) / name for name in PLOTS)
        plots.plot_front(own, true_front=study.true_front(label), path=front, **shared)
        if recorded := {name: runs for name, runs in own.items() if runs[0].history}:
            plots.plot_convergence(recorded, path=convergence, **shared)
    standings, whole = study.standings(), document(study)
    if study.verdict:
        _plot_ranks(standings[0], colours, folder.path / "ranks.png")
    datasets = {label: explorer.dataset(own, colours) for label, own in cells.items()}
    explorer.page(datasets, folder.path / "explorer.html")
    for name in ("runs", "summary", "comparisons", "mean_ranks"):
        if whole[name]:
            Table(name, whole[name]).to_csv(folder.path / f"{name}.csv")
    tables = [*(own.table() for own in standings), *study.tables()]
    write_text(folder.path / "tables.md", "\n".join(table.to_markdown() for table in tables))
    latex = ["% Needs \\usepackage{longtable}\n", *(table.to_latex() for table in tables)]
    write_text(folder.path / "tables.tex", "\n".join(latex))
    write_text(folder.path / "report.html", _page(folder, whole, tables, list(cells)))
    write_json(folder.path / "summary.json", whole)


def _plot_ranks(standings: Standings, colours: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    mean, count = standings.ranks.mean(0), len(standings.algorithms)
    ax = Figure((5.6, 1 + 0.36 * count), layout="constrained").add_subplot()
    order = np.argsort(mean, kind="stable")
    names = [standings.algorithms[at] for at in order]
    for row, (at, name) in enumerate(zip(order, names, strict=True)):
        ranks = standings.ranks[:, at]
        ax.plot([ranks.min(), ranks.max()], [row, row], lw=5, alpha=0.25, color=colours[name])
        ax.plot(mean[at], row, "o", ms=10, color=colours[name])
    pairs = zip(names, mean[order], strict=True)
    labels = [f"{textwrap.fill(name, 28)}  {rank:.3g}" for name, rank in pairs]
    ax.set_yticks(range(count), labels, **drawing.LITERAL)
    ax.set(xticks=range(1, count + 1), xlim=(0.7, count + 0.3), ylim=(count - 0.5, -0.5))
    ax.set_xlabel("rank (1 is best)")
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(axis="y", length=0)
    plots.save_figure(ax.figure, path)


def _figure(path: Path, caption: str, link: str = "") -> str:
    if not path.exists():
        return ""
    caption, image = html.escape(caption), base64.b64encode(path.read_bytes()).decode()
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,{image}">'
        f"<figcaption>{caption}{link}</figcaption></figure>\n"
    )


def _page(folder: Folder, whole: dict[str, Any], tables: list[Table], problems: list[str]) -> str:
    settings, figures = whole["settings"], []
    for number, label in enumerate(problems):
        caption = f"{label}, scored against the {whole['scored_against'][label]}. "
        link = f'<a href="explorer.html#{number}">Explore the designs</a>'
        figures.append(_figure(folder.of(label) / PLOTS[0], caption, link))
        figures.append(_figure(folder.of(label) / PLOTS[1], "The median run, and the middle half."))
    algorithms = Table("Algorithms", [{"label": k, **v} for k, v in settings["algorithms"].items()])
    libraries = ", ".join(f"{name} {version}" for name, version in whole["versions"].items())
    first, *details = html.escape(whole["verdict"]).splitlines() or [""]
    ranks = "The dot is the mean rank, and the bar spans the ranks on the problems."
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>jaxmode study</title>
<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">
<style>{_STYLE}</style></head><body>
<h1>jaxmode study</h1>
<p class="verdict">{first}</p>
<ul>{"".join(f"<li>{line}</li>" for line in details)}</ul>
{_figure(folder.path / "ranks.png", ranks)}
{"".join(table.to_html() for table in tables[:1])}
<p>{len(settings["seeds"])} seeds of at most {settings["evaluations"]:,} evaluations,
in {settings["dtype"]}.</p>
<h2>Fronts</h2>
{"".join(figures)}
<details><summary>Other scores and all tests</summary>
{"".join(table.to_html() for table in tables[1:])}</details>
<details><summary>Settings</summary>{algorithms.to_html()}<p>{html.escape(libraries)}</p>
<pre class="table">{html.escape(json.dumps(settings, indent=1))}</pre></details>
</body></html>
"""
