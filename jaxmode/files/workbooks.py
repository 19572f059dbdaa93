"""Reading the cells of xlsx workbooks as people see them."""

import io
import re
import warnings
import zipfile
from typing import Any, NamedTuple

from jaxmode import checks
from jaxmode.files.formulas import Formulas, Place

UNCALCULATED = "a formula without a stored value"


class Percent(float):
    """A fraction that is shown as a percentage."""


class Worksheet(NamedTuple):
    """A sheet's cells. A formula over empty cells is empty too, whatever it has stored."""

    title: str
    rows: list[list[Any]]  # text, numbers, or "" where there is nothing
    formulas: set[Place]
    merged: set[Place]
    summaries: set[Place]  # formulas over several rows of their own column
    incomplete: set[Place]  # formulas that gave a number although a cell of theirs is empty


def is_workbook(raw: bytes) -> bool:
    """Tell whether a file's bytes are a zip archive, as those of a workbook are."""
    return raw.startswith(b"PK\x03\x04")


def read(raw: bytes) -> list[Worksheet]:
    """Return the sheets, with the stored value of each formula."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > checks.MAX_TEXT_BYTES:
                raise ValueError("it unpacks to more than the limit")
        with warnings.catch_warnings(action="ignore"):  # of features that openpyxl would not save
            values, written = (
                openpyxl.load_workbook(io.BytesIO(raw), data_only=v) for v in (True, False)
            )
    except Exception as error:  # Each layer of the format has errors of its own.
        raise ValueError(
            f"is not a whole xlsx workbook ({error}); save it as xlsx or CSV"
        ) from None
    formulas = Formulas(written)
    return [_worksheet(sheet, formulas) for sheet in values.worksheets]


def _worksheet(values: Any, formulas: Formulas) -> Worksheet:
    title, cells = values.title, {}
    sheet = Worksheet(title, [], set(), set(), set(), set())
    for place in sorted(formulas.written[title]):
        stored = values.cell(place[0] + 1, place[1] + 1)
        cells[place] = _shown(stored)
        if formulas.has_formula(title, place):
            sheet.formulas.add(place)
            if stored.value is None and stored.data_type == "n":
                cells[place] = UNCALCULATED
            if formulas.sums_up_its_column(title, place):
                sheet.summaries.add(place)
            elif formulas.lacks_input(title, place):
                if isinstance(cells[place], (int, float)) and cells[place]:
                    sheet.incomplete.add(place)
                cells[place] = ""
    for area in values.merged_cells.ranges:
        sheet.merged.update((row - 1, column - 1) for row, column in area.cells)
        first = cells.get((area.min_row - 1, area.min_col - 1), "")
        cells |= {(row - 1, column - 1): first for row, column in area.left}
    for (row, column), value in cells.items():
        if value != "":
            sheet.rows.extend([] for _ in range(row + 1 - len(sheet.rows)))
            sheet.rows[row] += [""] * (column + 1 - len(sheet.rows[row]))
            sheet.rows[row][column] = value
    return sheet


def _shown(cell: Any) -> Any:
    if type(cell.value) not in (int, float):
        return "" if cell.value is None else str(cell.value)
    # A sign in quotes or after a backslash is only a decoration.
    is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
    return Percent(cell.value) if is_percent else cell.value
