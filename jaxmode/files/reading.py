"""Reading points from the tables that people and other programs save."""

import contextlib
import csv
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmode.files import text
from jaxmode.files.atomic import FilePath
from jaxmode.files.cells import Numbers
from jaxmode.files.columns import Wanted, find_form
from jaxmode.files.row_report import RowReport
from jaxmode.files.rows import Rows
from jaxmode.files.sheets import sheets_in


class ReadPoints(NamedTuple):
    """The wanted columns of a table, the line number of each row, and what there is to say."""

    values: np.ndarray
    lines: list[int]
    report: RowReport


def read_points(path: FilePath, wanted: Wanted, decimal: str | None = None) -> ReadPoints:
    """Read a text file, or the first sheet of a workbook that has the columns."""
    with naming(path):
        failures, report = [], RowReport(path)
        for sheet in sheets_in(text.read_bytes(path), wanted.words):
            try:
                form = find_form(sheet.lines, wanted)
            except ValueError as error:  # Another sheet may hold the table.
                failures.append(error)
                continue
            table = Rows(sheet, form, wanted, report)
            if not table.data:
                raise ValueError("has a header but no rows")
            report.used = len(table.data)
            values = Numbers(table, table.data, form.columns, wanted, decimal).values
            return ReadPoints(values, [row.line for row in table.data], report)
        raise failures[0]


@contextlib.contextmanager
def naming(path: FilePath, ending: str = "") -> Iterator[None]:
    """Put the file's name before an error in its content."""
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}{ending}") from None
