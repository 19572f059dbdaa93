"""A laboratory's table: a row per experiment, with its settings and what has been measured."""

import contextlib
import csv
import itertools
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxmode.files import sheets, text, workbooks, writing
from jaxmode.files.atomic import FilePath, check_writable, located, replacing
from jaxmode.files.columns import COMMENT, Wanted, name_key
from jaxmode.files.reading import cell_value, decimal_mark

_MISSING = re.compile(r"-*|—|\?+|#?n\.?/?a\.?|n\.?d\.?|nan|none|null|tbd|pending|running|todo")
_FAILED = re.compile(r"(fail(ed|ure)?|error|crash(ed)?|broken?|aborted|[+-]?inf(inity)?)\b.*")
_FOOTER = re.compile(r"(mean|average|avg|median|totals?|sum|min|max|best|std|stdev|sd)[:.]?")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\]|[/,] .*| in \S+)$")
_FLAGS = {"yes": "true", "no": "false", "on": "true", "off": "false"}
_HEADER_ROWS = 200


class LabTable:
    """The settings `x`, and the `values`: NaN where one is missing, and infinite for a failure.

    The measured columns are those named, and then any such as f1 or g2 for the `numbered` letters.
    """

    def __init__(
        self,
        path: FilePath,
        settings: Wanted,
        measured: Sequence[str],
        numbered: str,
        decimal: str | None = None,
    ) -> None:
        self.path, self.settings = path, settings
        check_writable("the table", path)
        self.stored = text.read_bytes(path) if located(path).exists() else None
        names = [*settings.names, *measured]
        with self._naming_the_file():
            self.sheet, self.header = _find(self.stored or self._blank(names, numbered), names)
            titles = self.sheet.rows[self.header]
            self.counts = {letter: _count(titles, letter) for letter in numbered}
            names += [f"{letter}{n + 1}" for letter in numbered for n in range(self.counts[letter])]
            self.columns = [_column(titles, name) for name in names]
            rows = dict(self._experiments())
            self.last = max(rows, default=self.header)
            texts = {self.sheet.lines[r]: _only_text(cells) for r, cells in rows.items()}
            self.decimal = decimal or decimal_mark(texts, self.sheet.separator, settings)
            if not (decimal or any("." in cell for cells in texts.values() for cell in cells)):
                self.decimal = "," if self.sheet.separator == ";" else self.decimal
            table = [[self._value(r, *cell) for cell in enumerate(rows[r])] for r in rows]
        numbers = np.array(table).reshape(len(rows), len(names))
        self.x, self.values = np.split(numbers, [len(settings.names)], 1)
        self.lines = [self.sheet.lines[row] for row in rows]

    def _blank(self, names: list[str], numbered: str) -> bytes:
        header = names + [f"{c}{n}" for c in numbered for n in ((1, 2) if c == "f" else (1,))]
        is_workbook = located(self.path).suffix.lower() == ".xlsx"
        return workbooks.new(header) if is_workbook else writing.csv_text(header, []).encode()

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{self.path}: {error}. It is left as it is") from None

    def _experiments(self) -> Iterator[tuple[int, list[Any]]]:
        """Yield the wanted cells of each row that is no remark, row of units or summary."""
        count, titles = len(self.settings.names), self.sheet.rows[self.header]
        labels = {name_key(label) for own in self.settings.labels.values() for label in own}
        for row, whole in itertools.islice(enumerate(self.sheet.rows), self.header + 1, None):
            whole = [text.plain(c).strip() if isinstance(c, str) else c for c in whole]
            cells = [whole[column] if column < len(whole) else "" for column in self.columns]
            keys = [name_key(str(cell)) for cell in cells]
            opening = next((str(cell) for cell in whole if cell != ""), "")
            first = name_key(opening)
            given = sum(key in labels or text.is_number(key) for key in keys[:count])
            is_remark = first not in labels and (
                _FOOTER.fullmatch(first) or (COMMENT.match(opening) and given < count)
            )
            has_numbers = given or any(map(text.is_number, keys))
            if is_remark or not has_numbers:
                continue
            line = self.sheet.lines[row]
            if self.sheet.separator and any(whole[len(titles) :]):
                raise ValueError(f"line {line} has more cells than the header; check its commas")
            for at, options in self.settings.labels.items():  # pandas writes None as nothing.
                cells[at] = "None" if cells[at] == "" and "None" in options and given else cells[at]
            if "" in cells[:count]:
                lacking = self.settings.names[cells.index("")]
                warnings.warn(
                    f"{self.path}: line {line} has no {lacking}, and is left out", stacklevel=1
                )
            else:
                yield row, cells

    def _value(self, row: int, at: int, cell: Any) -> float:
        labels, key = self.settings.labels.get(at), name_key(str(cell))
        if not isinstance(cell, str) and labels is None:
            return cell
        line = self.sheet.lines[row]
        if cell == workbooks.UNCALCULATED:
            raise ValueError(f"line {line} has {cell}; save it once from a spreadsheet program")
        if at < len(self.settings.names):
            cell = _FLAGS.get(key, cell) if labels == ("False", "True") else cell
            return cell_value(str(cell), self.decimal, labels, line, self.columns[at])
        if _MISSING.fullmatch(key) or _FAILED.fullmatch(key):
            return np.inf if _FAILED.fullmatch(key) else np.nan
        try:
            return cell_value(cell, self.decimal, None, line, self.columns[at])
        except ValueError as error:
            raise ValueError(f"{error}; give a number, nothing, or the word failed") from None

    def add(self, rows: Sequence[Sequence[Any]]) -> None:
        """Write the file with these settings, as numbers and labels, in new rows."""
        new: list[Mapping[int, Any]] = [dict(zip(self.columns, row, strict=False)) for row in rows]
        with self._naming_the_file():
            content = self.sheet.extended(new, self.header, self.last, self.decimal)
        with replacing(self.path) as file, self._naming_the_file():
            file.write(content)
            if self.stored != (text.read_bytes(self.path) if located(self.path).exists() else None):
                raise ValueError("it was changed meanwhile; run the command again")


def _only_text(cells: list[Any]) -> list[str]:
    return [cell if isinstance(cell, str) else "" for cell in cells]


def _places(titles: list[Any], name: str) -> list[int]:
    """Return the columns with this name: as it is spelled, loosely, or else with a unit."""
    spellings = (lambda s: s.strip().lstrip("'"), name_key, lambda s: name_key(s).replace("_", " "))
    for strip, spell in itertools.product((str, lambda t: _UNIT.sub("", str(t))), spellings):
        if found := [at for at, title in enumerate(titles) if spell(strip(title)) == spell(name)]:
            return found
    return []


def _column(titles: list[Any], name: str) -> int:
    if len(places := _places(titles, name)) > 1:
        raise ValueError(f"it has {len(places)} columns called {name!r}; rename all but one")
    return places[0]


def _count(titles: list[Any], letter: str) -> int:
    count = next(n for n in itertools.count() if not _places(titles, f"{letter}{n + 1}"))
    if not count:
        meaning = {"f": "objectives, or give the problem objective_names", "g": "constraints"}
        raise ValueError(
            f"add the columns {letter}1, {letter}2 and so on for the {meaning[letter]}"
        )
    return count


def _find(raw: bytes, names: Sequence[str]) -> tuple[sheets.Sheet, int]:
    """Return the reading that has a row with all the names, and that row."""
    found, fewest = [], list(names)
    for sheet in sheets.readings(raw, names):
        for row, titles in enumerate(sheet.rows[:_HEADER_ROWS]):
            missing = [name for name in names if not _places(titles, name)]
            fewest = min(fewest, missing, key=len)
            if not missing:
                found.append((sheet, row))
                break
    if not found:
        raise ValueError(f"its header has no column {', '.join(map(repr, fewest[:6]))}")
    if len(found) > 1 and workbooks.is_workbook(raw):
        raise ValueError("several sheets have these columns; rename one column in all but one")
    return found[0]
