"""From the cells of a table's wanted columns to numbers."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmode.files import text, workbooks
from jaxmode.files.columns import Wanted, is_units, name_key
from jaxmode.files.rows import Row, Rows

MISSING = re.compile(r"-*|—|\?+|#?n\.?/?a\.?|n\.?d\.?|nan|none|null|tbd|pending|running|todo")
FAILED = re.compile(r"(fail(ed|ure)?|error|crash(ed)?|broken?|aborted|[+-]?inf(inity)?)\b.*")
_FLAGS = {"yes": "true", "no": "false", "on": "true", "off": "false"}


def decimal_mark(rows: Sequence[Row], columns: Sequence[int], separator: str) -> str | None:
    """Return the mark that some cell proves, if any does. A cell such as 1,234 proves none."""
    doubtful, has_point = None, False
    for row in rows:
        for cell in (row.cells[at] for at in columns if isinstance(row.cells[at], str)):
            cell = (text.with_unit(cell) or (cell,))[0]
            with_point, with_comma = text.is_number(cell, "."), text.is_number(cell, ",")
            if with_point != with_comma:
                return "." if with_point else ","
            if with_point and "," in cell:
                doubtful = doubtful or (row.line, cell)
            has_point |= with_point and "." in cell
    if doubtful and separator != ";":
        raise ValueError(
            f"line {doubtful[0]}: the comma in {doubtful[1]} could mark decimals or thousands; "
            "pass --decimal , or --decimal ."
        )
    return "," if doubtful else "." if has_point else None


class Column:
    """Reads one column, in which all cells must have the same unit."""

    def __init__(self, table: Rows, rows: Sequence[Row], at: int, mark: str) -> None:
        self.rows, self.at, self.mark, self.report = rows, at, mark, table.report
        self.title = table.form.header[at] if table.form.header else f"column {at + 1}"
        self.unit = table.units[at]

    def _where(self, row: Row) -> str:
        return f"line {row.line}, column {self.at + 1}"

    def numbers(self, bounds: tuple[float, float] | None = None, gaps: bool = False) -> np.ndarray:
        """Return its numbers. With `gaps`, NaN stands for a missing one, and +inf for a failure."""
        values, is_percent = np.empty(len(self.rows)), np.zeros(len(self.rows), bool)
        for index, row in enumerate(self.rows):
            cell = row.cells[self.at]
            if not isinstance(cell, str):
                values[index], is_percent[index] = cell, isinstance(cell, workbooks.Percent)
            elif gaps and MISSING.fullmatch(key := name_key(cell)):
                values[index] = np.nan
            elif gaps and FAILED.fullmatch(key):
                values[index] = np.inf
            else:
                values[index], is_percent[index] = self._parsed(row, cell.removeprefix("'"), gaps)
        return self._in_one_scale(values, is_percent, bounds) if is_percent.any() else values

    def _parsed(self, row: Row, cell: str, gaps: bool) -> tuple[float, bool]:
        """Return a text's value, and whether it is a percentage."""
        number, unit = cell, ""
        if not text.is_number(cell, self.mark):
            number, unit = text.with_unit(cell) or (cell, "")
            self._check(row, cell, number, gaps)
            if unit != "%":
                self._check_unit(row, cell, unit)
        if not math.isfinite(value := text.to_number(number, self.mark)):
            raise ValueError(f"{self._where(row)}: {cell} is too large")
        return (value / 100, True) if unit == "%" else (value, False)

    def _check(self, row: Row, cell: str, number: str, gaps: bool) -> None:
        if cell == workbooks.UNCALCULATED:
            raise ValueError(f"line {row.line} has {cell}; save it once from a spreadsheet program")
        if not cell:
            count = sum(own != "" for own in row.cells)
            raise ValueError(f"{self._where(row)} is empty; line {row.line} has {count} cells")
        if not text.is_number(number):
            advice = "; give a number, nothing, or the word failed" * gaps
            raise ValueError(f"{self._where(row)}: {cell!r} is not a number{advice}")
        if not text.is_number(number, self.mark):
            raise ValueError(
                f"{self._where(row)}: {cell!r} does not fit the file's decimal mark {self.mark!r}"
            )

    def _check_unit(self, row: Row, cell: str, unit: str) -> None:
        """Accept the header's unit, or else the one that the column's first cell sets."""
        first = next(own for own in self.rows if text.is_quantity(str(own.cells[self.at])))
        if not self.unit and row is first and is_units([unit]):
            self.unit = unit
            self.report.note(
                row.line, f"{self.title} is read in {unit}, which the problem must use"
            )
        is_named = len(unit) > 2 and name_key(self.title).startswith(unit)
        if unit != self.unit and not (is_named and not self.unit):
            other = f"is in {self.unit}" if self.unit else "has no unit"
            raise ValueError(
                f"{self._where(row)}: {cell!r} has the unit {unit}, but {self.title} {other}; "
                "write the number alone, in the column's unit"
            )

    def _in_one_scale(self, values: np.ndarray, is_percent: np.ndarray, bounds: Any) -> np.ndarray:
        """Take 2.8% for 0.028, unless the bounds, the header or the other cells call for 2.8."""
        as_shown = np.where(is_percent, [float(f"{100 * value:.15g}") for value in values], values)
        others = np.abs(values[~is_percent & np.isfinite(values)])
        wants_shown = self.unit == "%" or (others > 1).any()
        if bounds is not None:
            fits = [
                ((v >= bounds[0]) & (v <= bounds[1]))[is_percent].sum() for v in (values, as_shown)
            ]
            wants_shown = fits[1] > fits[0] or (fits[1] == fits[0] and wants_shown)
        if wants_shown or len(others) or bounds is not None:
            meaning = "that 5% is 5" if wants_shown else "that 5% is 0.05"
            for index in np.flatnonzero(is_percent).tolist():
                self.report.note(self.rows[index].line, f"{self.title} is read so {meaning}")
        return as_shown if wants_shown else values

    def choices(self, labels: list[str], gaps: bool, may_grow: bool) -> np.ndarray:
        """Return each cell's index among the labels. If they `may_grow`, new ones join them."""
        listed, cells = list(labels), [row.cells[self.at] for row in self.rows]
        found = {cell: self._index(str(cell), listed) for cell in dict.fromkeys(cells)}
        # If no cell is a listed one, it is more likely the wrong column than a dropped choice.
        may_grow &= any(index is not None for index in found.values())
        for row, cell in zip(self.rows, cells, strict=True):
            if found[cell] is None and gaps and MISSING.fullmatch(name_key(str(cell))):
                found[cell] = np.nan
            elif found[cell] is None and may_grow and not str(cell).startswith("#"):
                found[cell] = len(labels)
                labels.append(str(cell))
            elif found[cell] is None:
                raise ValueError(f"{self._where(row)}: {cell!r} is not one of {', '.join(listed)}")
            if (found[cell] or 0) >= len(listed):
                self.report.note(row.line, f"{cell!r} is not one of {', '.join(listed)}")
        return np.array([found[cell] for cell in cells], float)

    def _index(self, cell: str, labels: Sequence[str]) -> float | None:
        if cell == "" and "None" in labels:  # pandas writes None as nothing.
            return labels.index("None")
        cell = _FLAGS.get(name_key(cell), cell) if labels == ["False", "True"] else cell
        for spell in (lambda name: name.lstrip("'"), name_key):
            if spell(cell) in (spelled := [spell(label) for label in labels]):
                return spelled.index(spell(cell))
        numbers = [float(label) if text.is_number(label, ".") else None for label in labels]
        for mark in (self.mark, ".,".replace(self.mark, "")):
            if text.is_number(cell, mark) and text.to_number(cell, mark) in numbers:
                return numbers.index(text.to_number(cell, mark))
        is_index = cell.isdecimal() and int(cell) < len(labels)
        return int(cell) if is_index and not any(map(text.is_number, labels)) else None


class Numbers:
    """The wanted columns of some rows as `values`, with the decimal `mark` that the file has.

    The columns after the first `settings` are measured: they may have gaps and failures, and the
    choices before them may be ones that the problem has dropped, which `labels` then lists too.
    """

    def __init__(
        self,
        table: Rows,
        rows: Sequence[Row],
        columns: Sequence[int],
        wanted: Wanted,
        decimal: str | None,
        settings: int | None = None,
    ) -> None:
        numeric = [at for index, at in enumerate(columns) if index not in wanted.labels]
        separator = table.form.separator
        self.mark = decimal or decimal_mark(rows, numeric, separator) or ".,"[separator == ";"]
        self.labels = {index: list(own) for index, own in wanted.labels.items()}
        self.values = np.empty((len(rows), len(columns)))
        for index, at in enumerate(columns):
            column, gaps = Column(table, rows, at, self.mark), index in wanted.optional
            if index in self.labels:
                found = column.choices(self.labels[index], gaps, may_grow=settings is not None)
            else:
                is_measured = settings is not None and index >= settings
                found = column.numbers(wanted.bounds.get(index), gaps or is_measured)
            self.values[:, index] = found
