"""The files that sum a study up."""

import base64
import html
import json
from typing import Any

from jaxmode.files import store
from jaxmode.files.atomic import write_text
from jaxmode.files.writing import write_json
from jaxmode.results import plots
from jaxmode.studies.folder import PLOTS, Folder
from jaxmode.studies.outcome import Study
from jaxmode.studies.tables import Table
from jaxmode.version import versions

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; margin: 2rem auto; max-width: 72rem; padding: 0 1rem; }
div { overflow-x: auto; }
table { border-collapse: collapse; margin: 1.5rem 0; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; white-space: nowrap; }
th, td { padding: .15rem .7rem; text-align: left; border-bottom: 1px solid #ddd; }
.number { text-align: right; white-space: nowrap; }
figure { display: inline-block; margin: .5rem; width: min(34rem, 95%); vertical-align: top; }
img { width: 100%; }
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
    }


def write_reports(folder: Folder, study: Study) -> None:
    """Write the plots, tables and summary, unless they are there already."""
    if (folder.path / "summary.json").exists():
        return
    for label in study.problems:
        cells, front = study.results_on(label), study.true_front(label)
        plots.plot_front(cells, true_front=front, title=label, path=folder.of(label) / PLOTS[0])
        if study.settings["history"]:
            plots.plot_convergence(cells, title=label, path=folder.of(label) / PLOTS[1])
    tables, whole = study.tables(), document(study)
    for name in ("runs", "summary", "comparisons", "mean_ranks"):
        if whole[name]:
            Table(name, whole[name]).to_csv(folder.path / f"{name}.csv")
    write_text(folder.path / "tables.md", "\n".join(table.to_markdown() for table in tables))
    latex = ["% Needs \\usepackage{longtable}\n", *(table.to_latex() for table in tables)]
    write_text(folder.path / "tables.tex", "\n".join(latex))
    write_text(folder.path / "report.html", _page(folder, whole, tables))
    write_json(folder.path / "summary.json", whole)


def _page(folder: Folder, whole: dict[str, Any], tables: list[Table]) -> str:
    settings, figures = whole["settings"], []
    for label, reference in whole["scored_against"].items():
        for path in (folder.of(label) / name for name in PLOTS):
            if path.exists():
                caption = html.escape(f"{label}, scored against the {reference}")
                image = base64.b64encode(path.read_bytes()).decode()
                figures.append(
                    f'<figure><img alt="{caption}" src="data:image/png;base64,{image}">'
                    f"<figcaption>{caption}</figcaption></figure>\n"
                )
    algorithms = Table("Algorithms", [{"label": k, **v} for k, v in settings["algorithms"].items()])
    libraries = ", ".join(f"{name} {version}" for name, version in whole["versions"].items())
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>jaxmode study</title>
<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">
<style>{_STYLE}</style></head><body>
<h1>jaxmode study</h1>
<p>{len(settings["seeds"])} seeds of at most {settings["evaluations"]:,} evaluations,
in {settings["dtype"]}. {html.escape(libraries)}.</p>
<div>{algorithms.to_html()}</div>
<h2>Scores</h2>
<p>Tests are two-sided at the 5% level. Holm's correction runs over the problems.</p>
{"".join(f"<div>{table.to_html()}</div>" for table in tables)}
<h2>Fronts</h2>
{"".join(figures)}
<details><summary>All settings</summary>
<pre>{html.escape(json.dumps(settings, indent=1))}</pre></details>
</body></html>
"""
