"""Setting some cells of an xlsx workbook, while all else stays as it is."""

import io
import posixpath
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any
from xml.dom import minidom

_RELATIONSHIPS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
# The parts of a workbook's description that come before its rules for calculating.
_BEFORE_CALCULATION = ("sheets", "functionGroups", "externalReferences", "definedNames")


class _Formula(str):
    """A cell's formula, without its equals sign."""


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
        parts = {book: _recalculating(old.read(book))}
        for _, kind, part in _related(old, sheet):
            if kind == "table":
                parts[part] = _grown(old.read(part), header + 1, max(rows) + 1)
                rows = {r: {**_calculated(parts[part], header + 1, r + 1), **rows[r]} for r in rows}
        parts[sheet] = _edited(old.read(sheet), rows)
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
        for formula in line.getElementsByTagNameNS("*", "f"):  # Its value is of the empty row.
            for stored in formula.parentNode.getElementsByTagNameNS("*", "v"):
                formula.parentNode.removeChild(stored)
            formula.parentNode.setAttribute("t", "n")
        for column, value in sorted(cells.items()):
            label = f"{names.get_column_letter(column + 1)}{row + 1}"
            cell = child_at(line, "c", column + 1, label, lambda r: names.coordinate_to_tuple(r)[1])
            if isinstance(value, _Formula):
                if cell.childNodes:
                    continue
                kind, content = "n", element("f", str(value))
            elif isinstance(value, str):
                kind, content = "inlineStr", element("is", element("t", value))
            elif isinstance(value, bool):
                kind, content = "b", element("v", str(int(value)))
            else:
                kind, content = "n", element("v", repr(value))
            cell.setAttribute("t", kind)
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


def _calculated(xml: bytes, first: int, row: int) -> dict[int, _Formula]:
    """Return the formulas that a table, whose header is row `first`, gives one of its rows."""
    from openpyxl.formula.translate import Translator
    from openpyxl.worksheet.cell_range import CellRange

    table: Any = minidom.parseString(xml).documentElement
    area, found = CellRange(table.getAttribute("ref")), {}
    if area.min_row == first and row <= area.max_row:
        for at, column in enumerate(table.getElementsByTagNameNS("*", "tableColumn")):
            for own in column.getElementsByTagNameNS("*", "calculatedColumnFormula"):
                # It is written for the table's first row of data.
                written = Translator("=" + "".join(n.data for n in own.childNodes), "A1")
                moved = written.translate_formula(row_delta=row - first - 1)
                found[area.min_col - 1 + at] = _Formula(moved[1:])
    return found


def _recalculating(xml: bytes) -> bytes:
    """Have the next program that opens the workbook calculate its formulas anew."""
    document = minidom.parseString(xml)
    book: Any = document.documentElement
    rules = next(iter(book.getElementsByTagNameNS("*", "calcPr")), None)
    if rules is None:
        tag = f"{book.prefix}:calcPr" if book.prefix else "calcPr"
        last = [node for node in book.childNodes if node.localName in _BEFORE_CALCULATION][-1]
        rules = book.insertBefore(
            document.createElementNS(book.namespaceURI, tag), last.nextSibling
        )
    if rules.getAttribute("fullCalcOnLoad") in ("1", "true"):
        return xml
    rules.setAttribute("fullCalcOnLoad", "1")
    return document.toxml("utf-8")
