"""What a workbook's formulas refer to. Nothing here calculates them."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

Place = tuple[int, int]  # a row and a column, from 0
# A formula with one of these may well mean an empty cell.
_HANDLES_GAPS = re.compile(r"\b(IFS?|ISBLANK|ISNUMBER|COUNT\w*|N)\(", re.IGNORECASE)
_LAST = 2**20
_MOST_LINKS = 50


class Area(NamedTuple):
    """Cells that a formula reads."""

    title: str
    rows: range
    columns: range


class Formulas:
    """The cells of a workbook as they were typed. `written` holds them by sheet and place."""

    def __init__(self, book: Any) -> None:
        self.book, self.lacking = book, dict[tuple[str, Place], bool]()
        # The public way visits every place up to the last formatted one, perhaps in row 1,048,576.
        self.written = {
            sheet.title: {
                (row - 1, column - 1): cell
                for (row, column), cell in sheet._cells.items()
                if cell.value is not None
            }
            for sheet in book.worksheets
        }
        self.merged = {
            (sheet.title, (row - 1, column - 1))
            for sheet in book.worksheets
            for area in sheet.merged_cells.ranges
            for row, column in area.cells
        }

    def has_formula(self, title: str, place: Place) -> bool:
        """Tell whether a cell holds a formula."""
        return place in self.written[title] and self.written[title][place].data_type == "f"

    def sums_up_its_column(self, title: str, place: Place) -> bool:
        """Tell whether a formula reads several rows of its own column, as one for a mean does."""
        return any(
            area.title == title and len(area.rows) > 1 and list(area.columns) == [place[1]]
            for area in self._areas(title, place)
        )

    def lacks_input(self, title: str, place: Place, links: int = 0) -> bool:
        """Tell whether a formula reads a cell or a range that nobody has filled in yet."""
        if (title, place) not in self.lacking:
            self.lacking[title, place] = False  # It may lead back to itself.
            empty = [self._is_empty(area, links) for area in self._areas(title, place)]
            needs_all = not _HANDLES_GAPS.search(self._text(title, place))
            self.lacking[title, place] = any(empty) and (needs_all or all(empty))
        return self.lacking[title, place]

    def _is_empty(self, area: Area, links: int) -> bool:
        title, cells = area.title, self.written[area.title]
        places: Any = ((row, column) for row in area.rows for column in area.columns)
        if len(area.rows) * len(area.columns) > len(cells):
            places = (p for p in cells if p[0] in area.rows and p[1] in area.columns)

        def is_filled(place: Place) -> bool:
            if self.has_formula(title, place) and links < _MOST_LINKS:
                return not self.lacks_input(title, place, links + 1)
            return place in cells or (title, place) in self.merged

        return not any(map(is_filled, places))

    def _text(self, title: str, place: Place) -> str:
        value = self.written[title][place].value
        return str(getattr(value, "text", value))

    def _areas(self, title: str, place: Place) -> Iterator[Area]:
        """Yield the references that can be followed. Names and other files cannot."""
        from openpyxl.formula.tokenizer import Tokenizer, TokenizerError
        from openpyxl.utils import range_boundaries

        with contextlib.suppress(TokenizerError, IndexError):
            for token in Tokenizer(self._text(title, place)).items:
                if token.subtype != "RANGE":
                    continue
                sheet, _, cells = token.value.rpartition("!")
                sheet = sheet.strip("'").replace("''", "'") or title
                if "[" in cells:
                    yield from self._in_table(title, place, cells)
                elif sheet in self.written and re.search(r"[\d:]", cells):
                    with contextlib.suppress(ValueError):
                        left, top, right, bottom = range_boundaries(cells)
                        rows = range((top or 1) - 1, bottom or _LAST)
                        yield Area(sheet, rows, range((left or 1) - 1, right or _LAST))

    def _in_table(self, title: str, place: Place, reference: str) -> Iterator[Area]:
        """Follow a reference such as `runs[[#This Row],[mass]]`, or `runs[mass]`."""
        from openpyxl.utils import range_boundaries

        name, parts = reference.partition("[")[0], re.findall(r"\[@?([^][]+)\]", reference)
        for table in self.book[title].tables.values():
            left, top, right, bottom = range_boundaries(table.ref)
            if name in (table.displayName, "") and left - 1 <= place[1] < right:
                titles = [column.name for column in table.tableColumns]
                columns = [left - 1 + titles.index(part) for part in parts if part in titles]
                is_own_row = "@" in reference or "#This Row" in parts
                rows = range(place[0], place[0] + 1) if is_own_row else range(top, bottom)
                if columns:
                    yield Area(title, rows, range(min(columns), max(columns) + 1))
