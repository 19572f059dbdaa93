"""Which rows of a table are data. Every reader of users' tables goes by these rules."""

import re
from typing import Any, NamedTuple

from jaxmode.files import summaries, text, workbooks
from jaxmode.files.columns import (
    COMMENT,
    TableForm,
    Wanted,
    is_units,
    match_names,
    name_key,
    places_of,
    unit_in,
)
from jaxmode.files.row_report import RowReport
from jaxmode.files.sheets import Sheet

_ERROR_VALUE = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")


class Row(NamedTuple):
    """A row of data."""

    place: int  # its index in the sheet
    line: int  # the number that the user sees
    cells: list[Any]  # one for each column, in the order of the first header


class Rows:
    """The `data` under a header, and the `units` that the header gives its columns.

    The table may go on under further headers. `last_form` tells where the columns are there.
    """

    def __init__(self, sheet: Sheet, form: TableForm, wanted: Wanted, report: RowReport) -> None:
        self.sheet, self.form, self.last_form, self.report = sheet, form, form, report
        self.labels = {name_key(label) for own in wanted.labels.values() for label in own}
        self.units = [unit_in(title) for title in form.header or [""] * form.width]
        self.order = list(range(form.width))  # where the present header has each column
        self.breaks: list[int] = []  # the places of empty rows, comments, headers and titles
        blocks: list[list[Row]] = [[]]
        for place in range(form.first, len(sheet.lines)):
            cells = sheet.cells(place, form.separator)
            if not cells or self._is_comment(place, cells):
                self.breaks.append(place)
            elif self._is_header(place, cells):
                self.breaks.append(place)
                blocks.append([])
            elif row := self._row(place, cells, is_first=not blocks[-1]):
                blocks[-1].append(row)
            elif len(cells) == 1:
                self.breaks.append(place)
        numeric = [at for index, at in enumerate(form.columns) if index not in wanted.labels]
        by_formula = {place for place, at in sheet.summaries if at in form.columns}
        results = form.columns[len(wanted.names) * (wanted.kind == "x") :]
        evidence = summaries.Evidence(numeric, form.columns, by_formula, results)
        self.data = summaries.without_summaries(blocks, evidence, report)

    def _is_value(self, cell: Any) -> bool:
        if not isinstance(cell, str) or cell == workbooks.UNCALCULATED:
            return True
        has_digit = re.match(r"\W{0,2}\d", cell) or _ERROR_VALUE.fullmatch(cell)
        return bool(has_digit or (self.labels and name_key(cell) in self.labels))

    def _is_comment(self, place: int, cells: list[Any]) -> bool:
        if not COMMENT.match(self.sheet.lines[place]) or name_key(str(cells[0])) in self.labels:
            return False
        own = [cells[at] for at in self.last_form.columns if at < len(cells)]
        if len(own) == len(self.form.columns) > 1 and all(map(self._is_value, own)):
            if self.last_form.columns[0] > 0 and re.fullmatch(r"#\d+", str(cells[0])):
                return False  # That is the number of a run.
            self.report.leave_out(self.sheet.numbers[place], "begins like a comment")
        return True

    def _is_header(self, place: int, cells: list[Any]) -> bool:
        """Tell whether a row is a further header, and if so follow the order of its columns."""
        form, line = self.form, self.sheet.numbers[place]
        if form.header is None or not all(isinstance(cell, str) for cell in cells):
            return False
        if cells != form.header and any(map(text.is_number, cells)):
            return False
        names = [form.header[at] for at in form.columns]
        columns = form.columns if cells == form.header else match_names(cells, names, line)
        if columns is None:
            found = [bool(own) for own in places_of(cells, names)]
            if sum(found) > 1 or (any(found) and sum(map(bool, cells)) > 1 and any(names)):
                raise ValueError(
                    f"line {line} looks like another header, but has no column "
                    f"{names[found.index(False)]!r}; complete it, or move that table away"
                )
            return False
        others = [own[0] if own else len(cells) for own in places_of(cells, form.header)]
        moved = dict(enumerate(others)) | dict(zip(form.columns, columns, strict=True))
        self.order = list(range(form.width) if cells == form.header else moved.values())
        self.last_form = TableForm(form.separator, place + 1, columns, len(cells), cells)
        return True

    def _row(self, place: int, cells: list[Any], is_first: bool) -> Row | None:
        """Return the row, unless it holds units, a remark, or nothing in the wanted columns."""
        form, line, count = self.last_form, self.sheet.numbers[place], len(cells)
        arranged = [cells[at] if at < min(count, form.width) else "" for at in self.order]
        own = [arranged[at] for at in self.form.columns]
        if not any(map(self._is_value, own)):
            texts = [str(cell) for cell in arranged]
            if is_first and form.header and is_units(texts):
                self.units = [
                    new.strip("()[] ") or old for new, old in zip(texts, self.units, strict=True)
                ]
            elif any(isinstance(cell, str) and cell and not text.is_number(cell) for cell in cells):
                self.report.leave_out(line, "holds no values")
            return None
        # A workbook may have notes beside its table. In text, a stray separator shifts the cells.
        if count > form.width and not (self.sheet.title and form.header):
            raise ValueError(
                f"line {line} has {count} cells, more cells than the table's {form.width}; check "
                "its commas"
            )
        if form.separator == " " and count < form.width:
            raise ValueError(f"line {line} lacks a cell, and spaces do not show which")
        if any((place, at) in self.sheet.incomplete for at in form.columns):
            self.report.note(line, "a formula reads an empty cell, so its value counts as missing")
        return Row(place, line, arranged)
