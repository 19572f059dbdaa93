"""Results as HTML: a page for choosing a design, and a short table for notebooks."""

import html
import importlib.util
import json
import math
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmode.files.atomic import FilePath, write_text
from jaxmode.files.tables import Table
from jaxmode.files.writing import as_text
from jaxmode.modelling import extras
from jaxmode.results import choosing, indicators, table
from jaxmode.results.evaluated import Evaluated

# The logs, and a study's fronts, are thinned to so many cells, so that the page stays quick.
MOST_CELLS = {False: 1_000_000, True: 100_000}  # by whether it is one problem of a study
# An objective whose values differ by more than this factor may get a logarithmic axis.
LOG_RATIO = 30
_INFEASIBLE = "No point is feasible; these violate the constraints least."
_SCRIPTS = ("state", "scatter", "lines", "tables", "main")
PREVIEW_ROWS, PREVIEW_COLUMNS = 8, 12


class Page(str):
    """The text of a page, which a notebook shows in a frame."""

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 860px; border: 0"
        return f'<iframe srcdoc="{html.escape(self)}" style="{style}"></iframe>'

    def __repr__(self) -> str:
        return f"<a page of {len(self) / 1e6:.1f} MB; to_html(path) writes it>"


def dataset(runs: Any, colours: Mapping[str, str] | None = None) -> dict[str, Any]:
    """Return the columns of some results, or of a study's by algorithm, with objectives first.

    The rows of the fronts come first, and then the other evaluations of their logs.
    """
    is_study = isinstance(runs, Mapping)
    pairs = [(k, run) for k, own in (runs if is_study else {None: runs}).items() for run in own]
    feasible = [pair for pair in pairs if pair[1].feasible]
    pairs, notes = feasible or pairs, [_INFEASIBLE] * (not feasible)
    first, total = pairs[0][1], sum(len(run.f) for _, run in pairs)
    width = len(first.variable_names) + len(first.objective_names)
    room = max(MOST_CELLS[is_study] // width, 100)
    fronts = [_Part(label, run, run, np.arange(len(run.f))) for label, run in pairs]
    knee = _knee(fronts) if feasible else None
    fronts = _thinned(fronts, room if is_study else total, knee)
    logged = [_Part(k, run, run.log, _dominated_rows(run)) for k, run in pairs if run.log]
    others = _thinned(logged, room, None)
    for kept, whole, what in ((fronts, total, "points"), (others, _size(logged), "evaluations")):
        if _size(kept) < whole:
            notes.append(f"The page holds {_size(kept):,} of {whole:,} {what}, drawn at random.")

    parts = fronts + others
    columns = _joined(parts, list(first.objective_names))
    group = len(columns) if is_study else None
    if is_study:
        columns[table.unused("algorithm", columns)] = [p.label for p in parts for _ in p.rows]
    if len(pairs) > 1:
        columns[table.unused("seed", columns)] = [p.run.seed for p in parts for _ in p.rows]
    logs = _logarithmic(first, np.vstack([part.points.f[part.rows] for part in fronts]))
    places = [(index, row) for index, part in enumerate(parts) for row in part.rows.tolist()]
    return {
        "columns": [
            _column(name, cells) | {"log": name in logs} for name, cells in columns.items()
        ],
        "rows": [row for _, row in places],
        "front": _size(fronts),
        "knee": knee and places.index(knee),
        "objectives": len(first.objective_names),
        "maximize": first.maximize,
        "group": group,
        "colours": colours,
        "note": " ".join(notes),
    }


class _Part(NamedTuple):
    """Some rows of a run's front or log."""

    label: str | None
    run: Any
    points: Evaluated
    rows: np.ndarray

    def columns(self) -> table.Columns:
        """Return those rows. The variables are made for them alone, since a log may be huge."""
        points, rows = self.points, self.rows
        own = {name: getattr(points, name)[rows] for name in "xfg"}
        errors = getattr(points, "f_error", None)
        plain = Evaluated(**own, aux=extras.row_of(points.aux, rows), **points._names)
        if errors is None:
            return plain.text_columns()
        names = (f"{name}_error" for name in points.objective_names)
        return table.joined(plain.text_columns().items(), table.named(names, errors[rows]))


def _size(parts: Sequence[_Part]) -> int:
    return sum(len(part.rows) for part in parts)


def _joined(parts: Sequence[_Part], names: list[str]) -> table.Columns:
    tables = [(part.columns(), len(part.rows)) for part in parts]
    names = list(dict.fromkeys([*names, *(name for own, _ in tables for name in own)]))
    return {n: [c for own, size in tables for c in own.get(n, [None] * size)] for n in names}


def _dominated_rows(run: Any) -> np.ndarray:
    """Return the rows of a log that worked, and are not on the front."""
    on_front = {x.tobytes() for x in run.x}
    is_other = np.array([x.tobytes() not in on_front for x in run.log.x], bool)
    return np.flatnonzero(is_other & np.isfinite(run.log.f).all(1))


def _knee(fronts: Sequence[_Part]) -> tuple[int, int] | None:
    """Return the front and the row of the knee of the best points of all."""
    f = np.vstack([np.where(part.run.maximize, -part.run.f, part.run.f) for part in fronts])
    places = [(index, row) for index, part in enumerate(fronts) for row in part.rows.tolist()]
    best = np.flatnonzero(indicators.nondominated(f)) if len(fronts) > 1 else np.arange(len(f))
    return places[best[choosing.knee(f[best])]] if len(best) else None


def _thinned(parts: list[_Part], most: int, kept: tuple[int, int] | None) -> list[_Part]:
    """Draw `most` rows at random, equally many of each algorithm as far as it has them."""
    if _size(parts) <= most:
        return parts
    owners = np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts])
    turns, random = np.empty(len(owners)), np.random.default_rng(0)
    for label in dict.fromkeys(part.label for part in parts):
        own = np.array([part.label == label for part in parts])[owners]
        turns[own] = random.permutation(own.sum())
    if kept:
        turns[np.flatnonzero(owners == kept[0])[kept[1]]] = -1
    drawn = np.isin(np.arange(len(turns)), turns.argsort()[:most])
    return [part._replace(rows=part.rows[drawn[owners == at]]) for at, part in enumerate(parts)]


def _logarithmic(result: Any, f: np.ndarray) -> set[str]:
    """Name the variables with `log=True`, and the objectives that a linear axis would squash."""
    variables = result._variables
    names = {variables.names[at] for at, kind in variables.kind_of.items() if kind.log}
    for name, values in zip(result.objective_names, f.T, strict=True):
        if len(values) > 2 and 0 < LOG_RATIO * values.min() < values.max() < np.inf:
            # One value that happens to lie near 0 would squash a logarithmic axis instead.
            names |= {name} if _off_centre(np.log(values)) < _off_centre(values) else set()
    return names


def _off_centre(values: np.ndarray) -> float:
    return float(abs((np.median(values) - values.min()) / np.ptp(values) - 0.5))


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
    own = resources.files(__package__) / "page"
    scripts = (
        library,
        "const DATASETS = " + data.replace("<", r"\u003c"),
        "\n".join(own.joinpath(f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    )
    text = own.joinpath("index.html").read_text("utf-8")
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
