"""Reading points from the tables that people and other programs save."""

import contextlib
import csv
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxmode.files import text, workbooks
from jaxmode.files.atomic import FilePath
from jaxmode.files.columns import COMMENT, TableForm, Wanted, find_form, is_units, name_key, split


def read_points(
    path: FilePath, wanted: Wanted, decimal: str | None = None
) -> tuple[np.ndarray, list[int]]:
    """Return the wanted columns of a table, and the line number of each row."""
    with naming(path):
        failures = []
        for lines in tables_in(path, [*wanted.names, *wanted.columns]):
            try:
                form = find_form(lines, wanted)
            except ValueError as error:  # Another sheet may hold the table.
                failures.append(error)
                continue
            rows = {n: [row[at] for at in form.columns] for n, row in rows_of(lines, form, wanted)}
            if not rows:
                raise ValueError("has a header but no rows")
            return numbers_in(rows, form, wanted, decimal), list(rows)
        raise failures[0]


@contextlib.contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Put the file's name before an error in its content."""
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def tables_in(path: FilePath, expected: Sequence[str] = ()) -> list[list[str]]:
    """Return the lines of a text file, or those of each sheet of a workbook."""
    raw = text.read_bytes(path)
    if not workbooks.is_workbook(raw):
        return [text.lines_of(text.decoded(raw, expected)[0])]

    def line(row: list[Any]) -> str:
        cells = (" ".join(text.plain(str(cell)).split()).replace('"', "") for cell in row)
        return "\t".join(cells)

    return [list(map(line, sheet.rows)) for sheet in workbooks.read(raw)] or [[]]


def rows_of(lines: list[str], form: TableForm, wanted: Wanted) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and all the cells of each line that holds a point."""
    labels, is_first = {label for options in wanted.labels.values() for label in options}, True
    for number, line in enumerate(lines[form.first :], form.first + 1):
        cells = split(line, form.separator)
        if not cells or cells == form.header or (COMMENT.match(line) and cells[0] not in labels):
            continue
        under_header, is_first = is_first and form.header, False
        if under_header and is_units(cells) and not labels.intersection(cells):
            continue
        if not max(form.columns) < len(cells) <= form.width:
            raise ValueError(
                f"line {number} has {len(cells)} cells, but the table has {form.width}"
            )
        if form.separator == " " and len(cells) < form.width:
            raise ValueError(f"line {number} lacks a cell, and spaces do not show which")
        yield number, cells + [""] * (form.width - len(cells))


def numbers_in(
    rows: dict[int, list[str]], form: TableForm, wanted: Wanted, decimal: str | None
) -> np.ndarray:
    """Return the values of the cells, which are those of the form's columns by line."""
    mark = decimal or decimal_mark(rows, form.separator, wanted)
    values = [
        cell_value(cell, mark, wanted.labels.get(at), line, form.columns[at])
        for line, cells in rows.items()
        for at, cell in enumerate(cells)
    ]
    return np.array(values).reshape(len(rows), len(form.columns))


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
