"""Workbooks in xlsx: reading their cells, and setting some while all else stays as it is."""

import io
import posixpath
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from xml.dom import minidom

from jaxmode import checks

UNCALCULATED = "a formula without a stored value"
_RELATIONSHIPS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


class Worksheet(NamedTuple):
    """A sheet's cells. Rows and columns count from 0."""

    title: str
    rows: list[list[Any]]  # text, numbers, or "" where there is nothing
    reserved: set[tuple[int, int]]  # formulas and merged cells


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
            books = [openpyxl.load_workbook(io.BytesIO(raw), data_only=v) for v in (True, False)]
    except Exception as error:  # Each layer of the format has errors of its own.
        raise ValueError(
            f"is not a whole xlsx workbook ({error}); save it as xlsx or CSV"
        ) from None
    return [_worksheet(*pair) for pair in zip(*(book.worksheets for book in books), strict=True)]


def _worksheet(values: Any, formulas: Any) -> Worksheet:
    reserved = {(r - 1, c - 1) for area in values.merged_cells.ranges for r, c in area.cells}
    rows: list[list[Any]] = []
    # The public way visits every place up to the last formatted one, which may be row 1,048,576.
    for (row, column), written in formulas._cells.items():
        stored = values.cell(row, column)
        value = stored.value
        if written.data_type == "f":
            reserved.add((row - 1, column - 1))
            value = UNCALCULATED if value is None and stored.data_type == "n" else value
        if value is not None:
            rows += [[] for _ in range(row - len(rows))]
            rows[row - 1] += [""] * (column - len(rows[row - 1]))
            rows[row - 1][column - 1] = value if type(value) in (int, float) else str(value)
    return Worksheet(values.title, rows, reserved)


def new(header: list[str]) -> bytes:
    """Return a workbook with just a header."""
    import openpyxl

    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.save(buffer)
    return with_cells(buffer.getvalue(), book.sheetnames[0], {0: dict(enumerate(header))}, -1)


def with_cells(raw: bytes, title: str, rows: Mapping[int, Mapping[int, Any]], header: int) -> bytes:
    """Return the workbook with cells set. A table that begins at row `header` grows over them.

    Only that sheet's XML changes, since saving through openpyxl drops charts and formulas' values.
    """
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(buffer, "w") as changed:
        book = next(part for _, kind, part in _related(old, "") if kind == "officeDocument")
        entries = minidom.parseString(old.read(book)).getElementsByTagNameNS("*", "sheet")
        entry = next(entry for entry in entries if entry.getAttribute("name") == title)
        wanted = entry.getAttributeNS(_RELATIONSHIPS, "id")
        sheet = next(part for name, _, part in _related(old, book) if name == wanted)
        parts = {sheet: _edited(old.read(sheet), rows)}
        for _, kind, part in _related(old, sheet):
            if kind == "table":
                parts[part] = _grown(old.read(part), header + 1, max(rows) + 1)
        for item in old.infolist():
            changed.writestr(item, parts.get(item.filename) or old.read(item))
    return buffer.getvalue()


def _related(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[str, str, str]]:
    """Yield the identifier, the kind and the path of each part that one refers to."""
    folder, name = posixpath.split(part)
    if (index := posixpath.join(folder, "_rels", f"{name}.rels")) in archive.namelist():
        document = minidom.parseString(archive.read(index))
        for link in document.getElementsByTagNameNS("*", "Relationship"):
            path = posixpath.normpath(posixpath.join(folder, link.getAttribute("Target")))
            kind = link.getAttribute("Type").rpartition("/")[2]
            yield link.getAttribute("Id"), kind, path.lstrip("/")


def _edited(xml: bytes, rows: Mapping[int, Mapping[int, Any]]) -> bytes:
    from openpyxl.utils import cell as names

    document = minidom.parseString(xml)
    data = document.getElementsByTagNameNS("*", "sheetData")[0]

    def element(name: str, *children: Any) -> Any:
        tag = f"{data.prefix}:{name}" if data.prefix else name
        made = document.createElementNS(data.namespaceURI, tag)
        for child in children:
            made.appendChild(document.createTextNode(child) if isinstance(child, str) else child)
        return made

    def child_at(parent: Any, name: str, place: int, label: Any, number: Any) -> Any:
        count = 0
        for child in (node for node in parent.childNodes if node.localName == name):
            # One without a label follows the one before it.
            count = number(child.getAttribute("r")) if child.hasAttribute("r") else count + 1
            if count == place:
                return child
            if count > place:
                break
        else:
            child = None
        made = parent.insertBefore(element(name), child)
        made.setAttribute("r", label)
        return made

    for row, cells in rows.items():
        line = child_at(data, "row", row + 1, str(row + 1), int)
        if line.hasAttribute("spans"):
            line.removeAttribute("spans")
        for column, value in cells.items():
            label = f"{names.get_column_letter(column + 1)}{row + 1}"
            cell = child_at(line, "c", column + 1, label, lambda r: names.coordinate_to_tuple(r)[1])
            is_text = isinstance(value, str)
            content = element("is", element("t", value)) if is_text else element("v", repr(value))
            cell.setAttribute("t", "inlineStr" if is_text else "n")
            cell.childNodes[:] = []
            cell.appendChild(content)
    for extent in document.getElementsByTagNameNS("*", "dimension"):
        _, _, right, bottom = names.range_boundaries(extent.getAttribute("ref"))
        right = max(right, *(max(cells) + 1 for cells in rows.values()))
        extent.setAttribute(
            "ref", f"A1:{names.get_column_letter(right)}{max(bottom, max(rows) + 1)}"
        )
    return document.toxml("utf-8")


def _grown(xml: bytes, first: int, last: int) -> bytes:
    from openpyxl.worksheet.cell_range import CellRange

    document = minidom.parseString(xml)
    table: Any = document.documentElement
    area = CellRange(table.getAttribute("ref"))
    has_totals = table.getAttribute("totalsRowCount") not in ("", "0")
    if area.min_row != first or area.max_row >= last or has_totals:
        return xml
    area.expand(down=last - area.max_row)
    for part in (table, *table.getElementsByTagNameNS("*", "autoFilter")):
        part.setAttribute("ref", area.coord)
    return document.toxml("utf-8")
