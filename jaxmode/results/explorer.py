"""Results as HTML: a page for choosing a design, and a short table for notebooks."""

import html
import importlib.util
import json
import math
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from jaxmode.files.atomic import FilePath, write_text
from jaxmode.files.tables import Table
from jaxmode.files.writing import as_text
from jaxmode.results import table

# A study's runs are thinned to so many cells for each problem, so that the page stays quick.
MOST_STUDY_POINTS, MOST_STUDY_CELLS = 5000, 100_000
PREVIEW_ROWS, PREVIEW_COLUMNS = 8, 12


class Page(str):
    """The text of a page, which a notebook shows in a frame."""

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 860px; border: 0"
        return f'<iframe srcdoc="{html.escape(self)}" style="{style}"></iframe>'

    def __repr__(self) -> str:
        return f"<a page of {len(self) / 1e6:.1f} MB; to_html(path) writes it>"


def dataset(runs: Any, colours: Mapping[str, str] | None = None) -> dict[str, Any]:
    """Return the columns of some results, or of a study's by algorithm, with objectives first."""
    is_study = isinstance(runs, Mapping)
    pairs = (
        [(k, run) for k, own in runs.items() for run in own]
        if is_study
        else [(None, r) for r in runs]
    )
    feasible = [pair for pair in pairs if pair[1].feasible]
    pairs = feasible or pairs
    tables, objectives = [run.text_columns() for _, run in pairs], list(pairs[0][1].objective_names)
    names = list(dict.fromkeys([*objectives, *(name for own in tables for name in own)]))
    sizes = [len(run.f) for _, run in pairs]
    columns = {
        n: [c for own, size in zip(tables, sizes, strict=True) for c in own.get(n, [None] * size)]
        for n in names
    }
    group = table.unused("algorithm", columns) if is_study else None
    if group:
        columns[group] = [label for label, run in pairs for _ in run.f]
    if len(pairs) > 1:
        columns[table.unused("seed", columns)] = [run.seed for _, run in pairs for _ in run.f]
    total, notes = (
        sum(sizes),
        ["No point is feasible; these violate the constraints least."] * (not feasible),
    )
    most = max(min(MOST_STUDY_POINTS, MOST_STUDY_CELLS // len(columns)), 100) if is_study else total
    rows = np.sort(np.random.default_rng(0).permutation(total)[:most]).tolist()
    if len(rows) < total:
        notes.append(f"These are {len(rows):,} of {total:,} points, drawn at random.")
    return {
        "columns": [_column(name, [cells[row] for row in rows]) for name, cells in columns.items()],
        "objectives": len(objectives),
        "maximize": pairs[0][1].maximize,
        "group": group,
        "colours": colours,
        "note": " ".join(notes),
    }


def _column(name: str, cells: list[Any]) -> dict[str, Any]:
    """Return numbers, or labels with the index of each cell's. `csv` has the forms to download."""
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
    head = {"name": name, "csvName": as_text(name)}
    if all(cell is None or type(cell) in (int, float) for cell in cells):
        return head | {"values": [c if c is not None and math.isfinite(c) else None for c in cells]}
    places = {label: at for at, label in enumerate(dict.fromkeys(cells))}
    csv = [as_text(c) if isinstance(c, str) else "" if c is None else str(c) for c in places]
    return head | {
        "values": [places[c] for c in cells],
        "labels": list(map(str, places)),
        "csv": csv,
    }


def page(datasets: Mapping[str, dict[str, Any]], path: FilePath | None) -> Page:
    """Return the explorer for one or more datasets by title, and write it if there is a `path`."""
    # Only the script is needed, so the package itself is not imported.
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ImportError("the explorer needs Plotly: pip install plotly")
    library = (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
    data = json.dumps([{"title": k, **v} for k, v in datasets.items()], separators=(",", ":"))
    own = resources.files(__package__)
    scripts = (
        library,
        "const DATASETS = " + data.replace("<", r"\u003c"),
        own.joinpath("explorer.js").read_text("utf-8"),
    )
    text = own.joinpath("explorer.html").read_text("utf-8")
    text = text.replace("<!-- scripts -->", "".join(f"<script>{s}</script>\n" for s in scripts))
    if path is not None:
        write_text(path, text)
    return Page(text)


def preview(summary: str, columns: table.Columns, first: Sequence[str] = ()) -> str:
    """Return a few evenly spaced rows, under the first lines of a summary."""
    names = list(dict.fromkeys([*first, *columns]))
    total = len(columns[names[0]])
    shown = np.unique(np.linspace(0, total - 1, min(total, PREVIEW_ROWS)).round().astype(int))
    rows = [
        {"": row} | {n: columns[n][row] for n in names[:PREVIEW_COLUMNS]} for row in shown.tolist()
    ]
    title, *lines = summary.splitlines()
    notes = [line.strip() for line in lines[:1]]
    if len(shown) < total or len(names) > PREVIEW_COLUMNS:
        notes.append(f"There are {total} rows and {len(names)} columns.")
    return Table(title, rows, [*notes, "to_html() explores the points."]).to_html()
