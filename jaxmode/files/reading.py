"""Reading points from the tables that people and other programs save."""

import csv
import math
from collections.abc import Iterator, Sequence

import numpy as np

from jaxmode.files import text
from jaxmode.files.atomic import FilePath
from jaxmode.files.columns import COMMENT, TableForm, Wanted, find_form, name_key, split


def read_points(
    path: FilePath, wanted: Wanted, decimal: str | None = None
) -> tuple[np.ndarray, list[int]]:
    """Return the wanted columns of a table, and the line number of each row."""
    raw = text.read_bytes(path)
    try:
        lines = text.lines_of(text.decoded(raw, [*wanted.names, *wanted.columns])[0])
        form = find_form(lines, wanted)
        rows = dict(_rows(lines, form, wanted))
        if not rows:
            raise ValueError("has a header but no rows")
        mark = decimal or decimal_mark(rows, form.separator, wanted)
        values = [
            [
                cell_value(cell, mark, wanted.labels.get(at), line, form.columns[at])
                for at, cell in enumerate(cells)
            ]
            for line, cells in rows.items()
        ]
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    return np.array(values), list(rows)


def _rows(lines: list[str], form: TableForm, wanted: Wanted) -> Iterator[tuple[int, list[str]]]:
    labels = {label for options in wanted.labels.values() for label in options}
    for number, line in enumerate(lines[form.first :], form.first + 1):
        cells = split(line, form.separator)
        if not cells or cells == form.header or (COMMENT.match(line) and cells[0] not in labels):
            continue
        if not max(form.columns) < len(cells) <= form.width:
            raise ValueError(
                f"line {number} has {len(cells)} cells, but the table has {form.width}"
            )
        if form.separator == " " and len(cells) < form.width:
            raise ValueError(f"line {number} lacks a cell, and spaces do not show which")
        yield number, [cells[at] for at in form.columns]


def decimal_mark(rows: dict[int, list[str]], separator: str, wanted: Wanted) -> str:
    """Return the mark that some cell proves. A cell such as 1,234 proves none."""
    doubtful = None
    for line, cells in rows.items():
        for at, cell in enumerate(cells):
            if at in wanted.labels:
                continue
            with_point, with_comma = text.is_number(cell, "."), text.is_number(cell, ",")
            if with_point != with_comma:
                return "." if with_point else ","
            if with_point and "," in cell:
                doubtful = doubtful or (line, cell)
    if doubtful and separator != ";":
        raise ValueError(
            f"line {doubtful[0]}: the comma in {doubtful[1]} could mark decimals or thousands; "
            "pass --decimal , or --decimal ."
        )
    return "," if doubtful else "."


def cell_value(cell: str, mark: str, labels: Sequence[str] | None, line: int, column: int) -> float:
    """Return a cell's number, or the index of its label."""
    where = f"line {line}, column {column + 1}"
    if labels is not None:
        for spell in (lambda name: name.lstrip("'"), name_key):
            if spell(cell) in (spelled := [spell(label) for label in labels]):
                return spelled.index(spell(cell))
        numbers = [float(label) if text.is_number(label, ".") else None for label in labels]
        for own in (mark, ".,".replace(mark, "")):
            if text.is_number(cell, own) and text.to_number(cell, own) in numbers:
                return numbers.index(text.to_number(cell, own))
        if not cell.isdigit() or int(cell) >= len(labels) or any(map(text.is_number, labels)):
            raise ValueError(f"{where}: {cell!r} is not one of {', '.join(labels)}")
    cell = cell.removeprefix("'")
    if not text.is_number(cell, mark):
        cause = (
            f"does not fit the file's decimal mark {mark!r}"
            if text.is_number(cell)
            else "is not a number"
        )
        raise ValueError(f"{where}: {cell!r} {cause}" if cell else f"{where} is empty")
    if not math.isfinite(value := text.to_number(cell, mark)):
        raise ValueError(f"{where}: {cell} is too large")
    return value
