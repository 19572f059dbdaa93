"""A text file or a workbook's sheet, as rows of cells to read and to add to."""

import abc
import codecs
import csv
import io
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

from jaxmode.files import text, workbook_edits, workbooks
from jaxmode.files.columns import COMMENT, TableForm, split
from jaxmode.files.formulas import Place
from jaxmode.files.writing import as_text

NewRows = Sequence[Mapping[int, Any]]  # text and numbers, by column
_OPENING = re.compile(r'(?:^|[,;\t|]) *"')
_QUOTED = re.compile(r'(^|[,;\t|]) *"(?:[^"]|"")*+"')
_CLOSING = re.compile(r'(?:[^"]|"")*+" *(?:[,;\t|]|$)')


class Sheet(abc.ABC):
    """`lines` has each row as one line of text, and `numbers` the number that the user sees."""

    title = ""
    lines: list[str]
    numbers: Sequence[int]
    summaries: set[Place] | frozenset[Place] = frozenset()  # as in `workbooks.Worksheet`
    incomplete: set[Place] | frozenset[Place] = frozenset()

    def cells(self, row: int, separator: str) -> list[Any]:
        """Return a row's text and numbers, without the empty cells at its end."""
        return split(self.lines[row], separator)

    @abc.abstractmethod
    def extended(
        self, new: NewRows, form: TableForm, last: int, decimal: str
    ) -> tuple[bytes, list[int]]:
        """Return the file with more rows after a table's `last` one, and those rows' numbers."""


class _Text(Sheet):
    def __init__(self, raw: bytes, expected: Sequence[str]) -> None:
        self.raw, (self.content, self.encoding) = raw, text.decoded(raw, expected)
        self.lines, self.numbers, self.open_quote = _records(text.lines_of(self.content))

    def extended(
        self, new: NewRows, form: TableForm, last: int, decimal: str
    ) -> tuple[bytes, list[int]]:
        if self.open_quote:  # Other programs would take the new rows for part of that cell.
            raise ValueError(f"line {self.open_quote} opens a quote that never closes")
        body = self.content.rstrip("\0\x1a")
        ending = (re.findall(r"\r*\n|\r", body) or ["\n"])[-1]
        buffer = io.StringIO(newline="")
        buffer.write("" if body.endswith(ending) else ending)
        first = len(text.lines_of(body + buffer.getvalue()))

        def shown(cell: Any) -> str:
            return as_text(cell) if isinstance(cell, str) else repr(cell).replace(".", decimal)

        width = len(next(csv.reader([self.lines[form.first - 1]], delimiter=form.separator)))
        csv.writer(buffer, delimiter=form.separator, lineterminator=ending).writerows(
            [shown(row.get(column, "")) for column in range(width)] for row in new
        )
        try:
            added = buffer.getvalue().encode(self.encoding)
        except UnicodeEncodeError as error:
            raise ValueError(
                f"its encoding, {self.encoding}, has no {error.object[error.start]!r}; save it as "
                "CSV UTF-8"
            ) from None
        # Without the mark, Excel reads UTF-8 as a legacy code page.
        is_first_sign = self.encoding == "utf-8" and self.raw.isascii() and not added.isascii()
        # The old bytes stay as they are, but for padding at their end.
        padding = len(self.content[len(body) :].encode(self.encoding))
        old = codecs.BOM_UTF8 * is_first_sign + self.raw[: len(self.raw) - padding]
        return old + added, list(range(first, first + len(new)))


def _records(lines: list[str]) -> tuple[list[str], list[int], int | None]:
    """Join the lines of each quoted cell. Also return their numbers, and one that stays open."""
    records, numbers, left_open, at = [], [], None, 0
    while at < len(lines):
        record, at = lines[at], at + 1
        numbers.append(at)
        while '"' in record and not COMMENT.match(record) and _is_open(record):
            later = (n for n in range(at, len(lines)) if '"' in lines[n].replace('""', ""))
            if (end := next(later, None)) is None or not _CLOSING.match(lines[end]):
                left_open = left_open or numbers[-1]
                break
            record, at = " ".join([record, *lines[at : end + 1]]), end + 1
        records.append(record)
    return records, numbers, left_open


def _is_open(record: str) -> bool:
    return bool(_OPENING.search(_QUOTED.sub(r"\1.", record)))


class _Worksheet(Sheet):
    def __init__(self, raw: bytes, sheet: workbooks.Worksheet) -> None:
        self.raw, self.sheet, self.title = raw, sheet, sheet.title
        self.lines = ["\t".join(_plain(c).replace('"', "") for c in row) for row in sheet.rows]
        self.numbers = range(1, len(self.lines) + 1)
        self.summaries, self.incomplete = sheet.summaries, sheet.incomplete

    def cells(self, row: int, separator: str) -> list[Any]:
        if separator != "\t":  # The table was pasted into one column.
            return super().cells(row, separator)
        cells = [_plain(c) if isinstance(c, str) else c for c in self.sheet.rows[row]]
        while cells and cells[-1] == "":
            cells.pop()
        return cells

    def extended(
        self, new: NewRows, form: TableForm, last: int, decimal: str
    ) -> tuple[bytes, list[int]]:
        if form.separator != "\t":
            raise ValueError("its table stands in one column; give each value a cell of its own")
        sheet, settings = self.sheet, {column for row in new for column in row}
        taken = {row for row, _ in sheet.merged | sheet.summaries}
        taken |= {row for row, column in sheet.formulas if column in settings}

        def is_free(row: int) -> bool:
            """A prepared row may have its number, formulas, and anything beside the table."""
            cells = sheet.rows[row][: form.width] if row < len(sheet.rows) else []
            typed = (c for c, v in enumerate(cells) if v != "" and (row, c) not in sheet.formulas)
            is_numbered = all(
                c < min(form.columns) and not isinstance(cells[c], str) for c in typed
            )
            return is_numbered and row not in taken

        rows = dict(zip(filter(is_free, itertools.count(last + 1)), new, strict=False))
        content = workbook_edits.with_cells(self.raw, self.title, rows, form.first - 1)
        return content, [row + 1 for row in rows]


def _plain(cell: Any) -> str:
    return " ".join(text.plain(str(cell)).split())


def sheets_in(raw: bytes, expected: Sequence[str] = ()) -> list[Sheet]:
    """Return a text file, or each sheet of a workbook. `expected` words decide the encoding."""
    if workbooks.is_workbook(raw):
        return [_Worksheet(raw, sheet) for sheet in workbooks.read(raw)] or [_Text(b"", ())]
    return [_Text(raw, expected)]
