"""A laboratory's table: a row per experiment, with its settings and what has been measured."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxmode.files import text, workbook_edits, workbooks, writing
from jaxmode.files.atomic import FilePath, check_writable, located, replacing
from jaxmode.files.cells import MISSING, Numbers
from jaxmode.files.columns import (
    SEPARATORS,
    TableForm,
    Wanted,
    form_by_names,
    name_key,
    places_of,
    split,
)
from jaxmode.files.reading import naming
from jaxmode.files.row_report import RowReport
from jaxmode.files.rows import Row, Rows
from jaxmode.files.sheets import Sheet, sheets_in

_UNTOUCHED = ". It is left as it is"
_SEPARATORS = SEPARATORS[:-1]  # Spaces cannot show an empty cell.
_OTHER_WORKBOOKS = (".xls", ".xlsm", ".xlsb", ".ods", ".numbers")
# Optuna's trials that have no values, and never will.
_FAILED_STATES = ("fail", "pruned")


class LabTable:
    """The settings `x`, and the `values`: NaN where one is missing, and infinite for a failure.

    The measured columns are those named, and then any such as f1 or g2 for the `numbered` letters.
    A choice that the problem does not list is numbered on from the others, as in `labels`.
    """

    def __init__(
        self,
        path: FilePath,
        settings: Wanted,
        measured: Sequence[str],
        numbered: str,
        decimal: str | None = None,
    ) -> None:
        self.path, self.report, count = path, RowReport(path), len(settings.names)
        is_new = not located(path).exists()
        if not (is_new or located(path).is_file()):
            raise ValueError(f"{path} is a folder, a pipe or a device; give the name of a file")
        names = [*settings.names, *measured]
        self.stored = None if is_new else text.read_bytes(path)
        with naming(path, _UNTOUCHED):
            sheets = sheets_in(
                self.stored or self._blank(names, numbered), [*names, *settings.words]
            )
            self.sheet, form = _find(sheets, settings.names, measured)
            header = form.header or []
            own = {letter: _numbered(header, letter) for letter in numbered}
            self.counts = {letter: len(columns) for letter, columns in own.items()}
            form = form._replace(columns=[*form.columns, *itertools.chain(*own.values())])
            # Optuna leaves a gap for each setting that a trial has not used.
            unused = [
                i for i in range(count) if name_key(header[form.columns[i]]).startswith("params_")
            ]
            wanted = settings._replace(optional={*settings.optional, *unused})
            self.table = Rows(self.sheet, form, wanted, self.report)
            rows = list(self._experiments(wanted))
            numbers = Numbers(self.table, rows, form.columns, wanted, decimal, count)
        self.decimal, self.labels, self.unused = numbers.mark, numbers.labels, unused
        self.x, self.values = np.split(numbers.values, [count], 1)
        for at in places_of(header, ["state"])[0] if unused else ():
            states = [name_key(str(row.cells[at])).removeprefix("trialstate.") for row in rows]
            self.values[np.isin(states, _FAILED_STATES)] = np.inf
        self.lines, self.report.used = [row.line for row in rows], len(rows)
        self.last = max([self.table.last_form.first - 1, *(row.place for row in rows)])

    def _blank(self, names: list[str], numbered: str) -> bytes:
        header = names + [f"{c}{n}" for c in numbered for n in ((1, 2) if c == "f" else (1,))]
        suffix = located(self.path).suffix.lower()
        if suffix in _OTHER_WORKBOOKS:
            raise ValueError(f"a new table cannot be made as {suffix}; name it .xlsx or .csv")
        if suffix == ".xlsx":
            return workbook_edits.new(header)
        return writing.csv_text(header, [], writing.separator_for(self.path)).encode()

    def _experiments(self, wanted: Wanted) -> Iterator[Row]:
        """Yield the rows whose settings are whole."""
        columns, count = self.table.form.columns, len(wanted.names)
        has_results = {
            at
            for at in columns[count:]
            if any(not isinstance(row.cells[at], str) for row in self.table.data)
        }
        for row in self.table.data:
            for at in has_results:  # Then it was added since a spreadsheet last saved the file.
                if row.cells[at] == workbooks.UNCALCULATED and self._is_unmeasured(row, count):
                    row.cells[at] = ""
                    self.report.note(
                        row.line, "a formula has no value yet, so it counts as missing"
                    )
            lacking = [
                name
                for index, (name, at) in enumerate(zip(wanted.names, columns, strict=False))
                if row.cells[at] == "" and index not in wanted.optional
                if "None" not in wanted.labels.get(index, ())
            ]
            if lacking:
                self.report.leave_out(row.line, f"has no {lacking[0]}")
            else:
                yield row

    def _is_unmeasured(self, row: Row, count: int) -> bool:
        cells = (str(row.cells[at]) for at in self.table.form.columns[count:])
        return all(cell == workbooks.UNCALCULATED or MISSING.fullmatch(cell) for cell in cells)

    def add(self, rows: Sequence[Sequence[Any]]) -> list[int]:
        """Write the file with these settings in new rows, and return their line numbers.

        A setting is a number, a flag, a label, or None for an empty cell.
        """
        check_writable("the table", self.path)
        form = self.table.last_form
        pairs = (zip(form.columns, row, strict=False) for row in rows)
        new = [{at: cell for at, cell in own if cell is not None} for own in pairs]
        with naming(self.path, _UNTOUCHED):
            content, lines = self.sheet.extended(new, form, self.last, self.decimal)
            with replacing(self.path) as file:
                file.write(content)
                if self.stored != (
                    text.read_bytes(self.path) if located(self.path).exists() else None
                ):
                    raise ValueError("it was changed meanwhile; run the command again")
        return lines


def _numbered(header: list[str], letter: str) -> list[int]:
    """Return the columns such as f1 and f2, or else Optuna's values_0 and values_1."""
    patterns = [(letter, 1), *[("values_", 0)] * (letter == "f")]
    for prefix, first in patterns:
        found = places_of(header, [f"{prefix}{first + n}" for n in range(len(header))])
        if columns := [own[0] for own in itertools.takewhile(bool, found)]:
            return columns
    meaning = {"f": "objectives, or give the problem objective_names", "g": "constraints"}
    raise ValueError(f"add the columns {letter}1, {letter}2 and so on for the {meaning[letter]}")


def _find(
    sheets: list[Sheet], settings: Sequence[str], measured: Sequence[str]
) -> tuple[Sheet, TableForm]:
    """Return the one sheet that has a header with all the names."""
    names = [*settings, *measured]
    for objectives in (measured, [f"values_{index}" for index in range(len(measured))]):
        wanted = Wanted("x", columns=[*settings, *objectives])
        forms = ((sheet, form_by_names(sheet.lines, wanted, _SEPARATORS)) for sheet in sheets)
        found = [(sheet, form) for sheet, form in forms if form]
        if len(found) > 1:
            raise ValueError("several sheets have these columns; rename one column in all but one")
        if found:
            return found[0]
    headers = (split(t, own) for sheet in sheets for t in sheet.lines[:200] for own in _SEPARATORS)
    missing = (
        [n for n, at in zip(names, places_of(h, names), strict=True) if not at] for h in headers
    )
    fewest = min(missing, key=len, default=names)
    raise ValueError(f"its header has no column {', '.join(map(repr, fewest[:6]))}")
