"""CSV that spreadsheets read safely, and JSON that any parser reads."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from jaxmode.files.atomic import FilePath, located, write_text

# A spreadsheet takes these for the start of a formula, or turns them into a number, date or flag.
_NOT_TEXT = re.compile(
    r"\s*[=+\-@']|[\t\r]|\s*([\d.,:/ %eE+-]*\d[\d.,:/ %eE+-]*|true|false|nan|inf|infinity)\s*$",
    re.IGNORECASE,
)


def as_text(name: str) -> str:
    """Put an apostrophe before a name that would not stay text."""
    return f"'{name}" if _NOT_TEXT.match(name) else name


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]], separator: str = ",") -> str:
    """Return a table as CSV. Floats keep every digit."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=separator, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in row)
    text = buffer.getvalue()
    # Without the mark, Excel reads UTF-8 as a legacy code page.
    return text if text.isascii() else f"\ufeff{text}"


def separator_for(path: FilePath) -> str:
    """Return the separator that a new file's name calls for."""
    return "\t" if located(path).suffix.lower() in (".tsv", ".tab") else ","


def write_csv(path: FilePath, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write `csv_text`."""
    write_text(path, csv_text(header, rows, separator_for(path)))


def to_json(value: Any) -> str:
    """Return strict JSON, with null for numbers that are not finite."""

    def strict(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: strict(part) for key, part in item.items()}
        if isinstance(item, (list, tuple)):
            return [strict(part) for part in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(strict(value), indent=1, allow_nan=False)


def write_json(path: FilePath, value: Any) -> None:
    """Write `to_json`."""
    write_text(path, to_json(value) + "\n")
