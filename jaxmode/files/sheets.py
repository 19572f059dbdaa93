"""A table that people keep by hand, in CSV or xlsx, as cells to read and rows to add."""

import abc
import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxmode.files import text, workbooks
from jaxmode.files.columns import SEPARATORS
from jaxmode.files.writing import as_text

NewRows = Sequence[Mapping[int, Any]]  # text and numbers, by column


@dataclasses.dataclass
class Sheet(abc.ABC):
    """One way to read a file as rows of cells."""

    raw: bytes
    rows: list[list[Any]]
    lines: list[int]  # where each row begins, from 1
    separator: str

    @abc.abstractmethod
    def extended(self, new: NewRows, header: int, last: int, decimal: str) -> bytes:
        """Return the file with more rows below the `last` one of the table under `header`."""


@dataclasses.dataclass
class _Text(Sheet):
    content: str
    encoding: str
    damage: str | None

    def extended(self, new: NewRows, header: int, last: int, decimal: str) -> bytes:
        if self.damage:
            raise ValueError(self.damage)
        body = self.content.rstrip("\0\x1a")
        ending = (re.findall(r"\r*\n|\r", body) or ["\n"])[-1]
        buffer = io.StringIO(newline="")
        buffer.write("" if body.endswith(ending) else ending)

        def shown(cell: Any) -> str:
            return as_text(cell) if isinstance(cell, str) else repr(cell).replace(".", decimal)

        width = len(self.rows[header])
        csv.writer(buffer, delimiter=self.separator, lineterminator=ending).writerows(
            [shown(row.get(column, "")) for column in range(width)] for row in new
        )
        try:
            added = buffer.getvalue().encode(self.encoding)
        except UnicodeEncodeError as error:
            raise ValueError(
                f"its encoding, {self.encoding}, has no {error.object[error.start]!r}; save it as "
                "CSV UTF-8"
            ) from None
        # The old bytes stay as they are, but for padding at their end.
        padding = len(self.content[len(body) :].encode(self.encoding))
        return self.raw[: len(self.raw) - padding] + added


@dataclasses.dataclass
class _Worksheet(Sheet):
    sheet: workbooks.Worksheet

    def extended(self, new: NewRows, header: int, last: int, decimal: str) -> bytes:
        def is_free(row: int) -> bool:
            cells = self.rows[row] if row < len(self.rows) else []
            # A prepared row may have its number, but a formula's stored value would go stale.
            filled = [column for column, cell in enumerate(cells) if cell != ""]
            numbered = all(c < min(new[0]) and not isinstance(cells[c], str) for c in filled)
            return numbered and row not in reserved

        reserved = {row for row, _ in self.sheet.reserved}
        free = filter(is_free, itertools.count(last + 1))
        rows = dict(zip(free, new, strict=False))
        return workbooks.with_cells(self.raw, self.sheet.title, rows, header)


def readings(raw: bytes, expected: Sequence[str]) -> Iterator[Sheet]:
    """Yield each sheet of a workbook, or a text under each separator."""
    if workbooks.is_workbook(raw):
        for sheet in workbooks.read(raw):
            yield _Worksheet(raw, sheet.rows, [*range(1, len(sheet.rows) + 1)], "", sheet)
        return
    content, encoding = text.decoded(raw, expected)
    for separator in SEPARATORS[:-1]:  # Spaces cannot show an empty cell.
        rows, lines = _parsed(content, separator)
        # An open quote would swallow every later row, and the new ones too.
        swallows = _parsed(f"{content}\nend", separator)[0][-1] != ["end"]
        damage = f"line {lines[-1]} opens a quote that never closes" if swallows else None
        yield _Text(raw, rows, lines, separator, content, encoding, damage)


def _parsed(content: str, separator: str) -> tuple[list[list[str]], list[int]]:
    source = (f"{line}\n" for line in text.lines_of(content))
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    rows, lines = [], [1]
    for row in reader:
        rows.append(row)
        lines.append(reader.line_num + 1)
    return rows, lines[:-1]
