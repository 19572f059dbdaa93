"""Reading points from the tables that people and other programs save."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxmode.files import text
from jaxmode.files.atomic import FilePath

_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r'\s*"?(#+|%|//)')
_NUMBERED = {
    "x": re.compile(r"(?:x|var|variable)[ _\[(]?(\d+)[\])]?"),
    "f": re.compile(r"(?:f|y|obj|objective)[ _\[(]?(\d+)[\])]?"),
}
_SAMPLE_LINES = 200


class Wanted(NamedTuple):
    """The columns to find."""

    kind: str  # "x" for variables, "f" for objectives
    names: Sequence[str] = ()  # empty if their number is unknown
    labels: Mapping[int, Sequence[str]] = {}  # of categorical variables, by position
    columns: Sequence[str] = ()  # the user's own choice: header names, or numbers from 1


class _Layout(NamedTuple):
    separator: str
    first: int  # the index of the line at which the rows begin
    columns: list[int]
    width: int
    header: list[str] | None


def read_points(
    path: FilePath, wanted: Wanted, decimal: str | None = None
) -> tuple[np.ndarray, list[int]]:
    """Return the wanted columns of a table, and the line number of each row."""
    lines = text.read_lines(path, [*wanted.names, *wanted.columns])
    try:
        layout = _named_layout(lines, wanted) or _positional_layout(lines, wanted)
        rows = dict(_rows(lines, layout))
        if not rows:
            raise ValueError("has a header but no rows")
        mark = decimal or _decimal_mark(rows, layout.separator, wanted)
        values = [
            [
                _value(cell, mark, wanted.labels.get(at), line, layout.columns[at])
                for at, cell in enumerate(cells)
            ]
            for line, cells in rows.items()
        ]
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    return np.array(values), list(rows)


def _split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _key(name: str) -> str:
    """Return a name without what saving or typing may change."""
    return " ".join(unicodedata.normalize("NFKC", text.plain(name)).lstrip("'").casefold().split())


def _sample(lines: list[str]) -> list[int]:
    """Return the indices of the leading comments, and of the first other lines."""
    indices, others = [], 0
    for index, line in enumerate(lines):
        if line.strip(' \t;,|"'):
            indices.append(index)
            others += not _COMMENT.match(line)
        if others == _SAMPLE_LINES:
            break
    return indices


def _named_layout(lines: list[str], wanted: Wanted) -> _Layout | None:
    """Find a header with all the wanted names. NumPy writes its header as a comment."""
    found = None
    for index in _sample(lines):
        comment = _COMMENT.match(lines[index])
        readings = [lines[index], lines[index][comment.end() :]] if comment else [lines[index]]
        layouts = [
            _Layout(separator, index + 1, columns, len(header), header)
            for line in reversed(readings)
            for separator in _SEPARATORS
            if (columns := _match(header := _split(line, separator), wanted, index + 1))
        ]
        if (
            not layouts
            and any(text.is_number(cell) for cell in re.split(r'[\s;,|"]+', lines[index])[:2])
            and found
        ):
            break
        # A title may mention the names too; the header is the last such line before the rows.
        found = layouts[0] if layouts else found
    if found is None:
        return None
    rows = [lines[i] for i in _sample(lines) if i >= found.first and not _COMMENT.match(lines[i])]
    for separator in (found.separator, *_SEPARATORS) if rows else ():
        if len(_split(rows[0], separator)) == found.width:
            return found._replace(separator=separator)
    # A comment that fits no row was only a remark.
    return None if rows and _COMMENT.match(lines[found.first - 1]) else found


def _match(header: list[str], wanted: Wanted, line: int) -> list[int] | None:
    names = wanted.columns or wanted.names
    keys = [_key(cell) for cell in header]
    numbered = [
        (int(match[1]), at)
        for at, key in enumerate(keys)
        if (match := _NUMBERED[wanted.kind].fullmatch(key))
    ]
    numbers = sorted(number for number, _ in numbered)
    counts_up = (
        bool(numbers)
        and numbers[0] <= 1
        and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    )
    own_names = bool(wanted.columns) or not all(
        _NUMBERED[wanted.kind].fullmatch(_key(n)) for n in names
    )
    if any(name.isdigit() for name in wanted.columns):
        return None
    if counts_up and not own_names and len(numbers) > len(names) > 0:
        raise ValueError(
            f"line {line} has {len(numbers)} numbered columns, but the problem has {len(names)}"
        )
    if names:
        # Exact spelling goes first, for names that differ only in case.
        exact = [cell.lstrip("'") for cell in header]
        for cells, looked_for in ((exact, list(names)), (keys, [_key(name) for name in names])):
            if set(looked_for) <= set(cells) and len(set(looked_for)) == len(names):
                present = keys if len({_key(name) for name in names}) == len(names) else cells
                for at in (cells.index(name) for name in looked_for):
                    if present.count(present[at]) > 1:
                        raise ValueError(
                            f"line {line} has two columns called {header[at]!r}; rename one"
                        )
                return [cells.index(name) for name in looked_for]
    if (
        counts_up
        and not wanted.columns
        and (len(numbers) == len(names) or (not names and len(numbers) > 1))
    ):
        return [at for _, at in sorted(numbered)]
    return None


def _positional_layout(lines: list[str], wanted: Wanted) -> _Layout:
    """Take the columns in their order, from a table without the wanted names."""
    sample = [index for index in _sample(lines) if not _COMMENT.match(lines[index])]
    labels = {_key(label) for options in wanted.labels.values() for label in options}

    def is_value(cell: str) -> bool:
        return (
            text.is_number(cell)
            or _key(cell) in labels
            or _key(cell).lstrip("+-") in ("nan", "inf")
        )

    def fit(separator: str) -> tuple[int, int]:
        rows = [[cell for cell in _split(lines[index], separator) if cell] for index in sample]
        clean = sum(
            len(row) >= max(len(wanted.names), 1) and all(map(is_value, row)) for row in rows
        )
        return clean, sum(map(is_value, (cell for row in rows for cell in row)))

    separator = max(_SEPARATORS, key=fit)
    rows = {index: _split(lines[index], separator) for index in sample}
    widths = [len(cells) for cells in rows.values() if any(map(is_value, cells))]
    if not widths:
        raise ValueError("has no rows of numbers")
    width = max(set(widths), key=lambda width: (widths.count(width), width))
    # A row with a bad cell must not pass for a title, so half its cells make it a row.
    first = next(
        index
        for index, cells in rows.items()
        if cells
        and (all(map(is_value, cells)) or (len(cells) == width and any(map(is_value, cells))))
    )
    above = [cells for index, cells in rows.items() if index < first]
    header = above[-1] if above and len(above[-1]) == width else None
    columns = [
        at
        for at in range(width)
        if any(cells[at : at + 1] not in ([], [""]) for i, cells in rows.items() if i >= first)
    ]
    if (
        [cell for cell in rows[first] if cell] == [str(n) for n in range(len(wanted.names))]
        and len(widths) > 1
        and header is None
    ):
        if any(
            not cell.isdigit()
            for index, cells in rows.items()
            if index > first
            for cell in cells
            if cell
        ):
            raise ValueError(
                f"line {first + 1} could be a point, or the header that pandas gives unnamed "
                f"columns; make it, or add above it, the header {','.join(wanted.names)}"
            )
    if header and not header[columns[0]] and len(columns) == len(wanted.names) + 1:
        columns = columns[1:]  # The unnamed index of a data frame.
    return _Layout(separator, first, _choose(columns, header, wanted, first + 1), width, header)


def _choose(columns: list[int], header: list[str] | None, wanted: Wanted, line: int) -> list[int]:
    if wanted.columns:
        if not all(name.isdigit() and int(name) - 1 in columns for name in wanted.columns):
            raise ValueError(f"has no columns {', '.join(wanted.columns)}; its header is {header}")
        return [int(name) - 1 for name in wanted.columns]
    names = [_key(name) for name in wanted.names]
    advice = (
        f"give the file a header with {', '.join(wanted.names[:6])}{', ...' * (len(names) > 6)}"
    )
    if names and len(columns) != len(names):
        raise ValueError(
            f"line {line} has {len(columns)} columns, but {len(names)} are needed; {advice}"
        )
    if header and names:
        keys = [_key(header[at]) for at in columns]
        misplaced = any(key in names and key != name for key, name in zip(keys, names, strict=True))
        if misplaced or not _NUMBERED[wanted.kind].fullmatch(names[0]):
            missing = next(n for n, key in zip(wanted.names, names, strict=True) if key not in keys)
            raise ValueError(f"the header above line {line} has no column {missing!r}; {advice}")
    return columns


def _rows(lines: list[str], layout: _Layout) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines[layout.first :], layout.first + 1):
        cells = _split(line, layout.separator)
        if not cells or cells == layout.header or _is_remark(line, cells, layout):
            continue
        if not max(layout.columns) < len(cells) <= layout.width:
            raise ValueError(
                f"line {number} has {len(cells)} cells, but the table has {layout.width}"
            )
        if layout.separator == " " and len(cells) < layout.width:
            raise ValueError(f"line {number} lacks a cell, and spaces do not show which")
        yield number, [cells[at] for at in layout.columns]


def _is_remark(line: str, cells: list[str], layout: _Layout) -> bool:
    # A spreadsheet's error value, such as #DIV/0!, is a bad cell and not a comment.
    return bool(_COMMENT.match(line)) and not re.fullmatch(
        r"#(N/A|[A-Z/0]+[!?])|#{3,}", cells[0] * (len(cells) == layout.width)
    )


def _decimal_mark(rows: dict[int, list[str]], separator: str, wanted: Wanted) -> str:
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


def _value(cell: str, mark: str, labels: Sequence[str] | None, line: int, column: int) -> float:
    where = f"line {line}, column {column + 1}"
    if labels is not None:
        for spell in (lambda name: name.lstrip("'"), _key):
            if spell(cell) in (spelled := [spell(label) for label in labels]):
                return spelled.index(spell(cell))
        if not cell.isdigit() or any(map(text.is_number, labels)):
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
