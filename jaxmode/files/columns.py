"""Finding the wanted columns in a table of unknown form."""

import collections
import csv
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from jaxmode.files import text

SEPARATORS = ("\t", ";", ",", "|", " ")
# A spreadsheet's error value, such as #DIV/0! or #####, is a bad cell and not a comment.
COMMENT = re.compile(r'\s*"?(?!#N/A|#[A-Z/0]+[!?]|#{3,}[,;\t][^,;\t])(#+|%|//)')
_NUMBERED = {
    "x": re.compile(r"(?:x|var|variable)[ _\[(]?(\d+)[\])]?"),
    "f": re.compile(r"(?:f|y|obj|objective|values)[ _.\[(]?(\d+)[\])]?"),
}
_SAMPLE_LINES = 200
_NOTHING = re.compile(r"^")
_UNIT_IN_TITLE = re.compile(r"\s*?(\([^()]*\)|\[[^\[\]]*\]|[/,] .*| in \S+)$")
_OPTUNA_PREFIX = re.compile(r"^(params|values)_", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(].*[\])]|[^#]{0,6}[/%°$€£¥].{0,6}|-|[kmμnc]?[gmsl][23]?|[kmg]?(pa|n|wh?|j|v|hz|b)|"
    r"min|sec|h|t|lbs?|ft|in|eur|usd|gbp|chf|rad|deg|db|bar|psi|rpm|days?|units?"
)


class Wanted(NamedTuple):
    """The columns to find."""

    kind: str  # "x" for variables, "f" for objectives
    names: Sequence[str] = ()  # empty if their number is unknown
    labels: Mapping[int, Sequence[str]] = {}  # of categorical variables, by position
    columns: Sequence[str] = ()  # the user's own choice: header names, or numbers from 1
    bounds: Mapping[int, tuple[float, float]] = {}  # by position
    optional: Collection[int] = ()  # the positions of variables that do not always count

    @property
    def words(self) -> list[str]:
        """The texts that the table is likely to hold."""
        return [*self.names, *self.columns, *(t for own in self.labels.values() for t in own)]


class TableForm(NamedTuple):
    """Where the wanted cells are."""

    separator: str
    first: int  # the index of the line at which the rows begin
    columns: list[int]
    width: int
    header: list[str] | None


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells, without the empty ones at its end."""
    line = line.replace("\t", " ").strip() if separator == " " else line
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def name_key(name: str) -> str:
    """Return a name without what saving or typing may change."""
    return " ".join(unicodedata.normalize("NFKC", text.plain(name)).lstrip("'").casefold().split())


def _sample(lines: list[str]) -> list[int]:
    """Return the indices of the leading comments, and of the first other lines."""
    indices, others = [], 0
    for index, line in enumerate(lines):
        if line.strip(' \t;,|"'):
            indices.append(index)
            others += not COMMENT.match(line)
        if others == _SAMPLE_LINES:
            break
    return indices


def find_form(lines: list[str], wanted: Wanted) -> TableForm:
    """Find the columns by their names, or else by their order."""
    return form_by_names(lines, wanted) or _form_by_order(lines, wanted)


def form_by_names(
    lines: list[str], wanted: Wanted, separators: Sequence[str] = SEPARATORS
) -> TableForm | None:
    """Find a header with all the wanted names. NumPy writes its header as a comment."""
    found = None
    for index in _sample(lines):
        comment = COMMENT.match(lines[index])
        readings = [lines[index], lines[index][comment.end() :]] if comment else [lines[index]]
        forms = [
            TableForm(separator, index + 1, columns, len(header), header)
            for line in reversed(readings)
            for separator in separators
            if (columns := _match(header := split(line, separator), wanted, index + 1))
        ]
        if found and not forms and _is_row(lines[index], found):
            break
        # A title may mention the names too; the header is the last such line before the rows.
        found = forms[0] if forms else found
    if found is None:
        return None
    rows = [lines[i] for i in _sample(lines) if i >= found.first and not COMMENT.match(lines[i])]
    is_comment = COMMENT.match(lines[found.first - 1])
    if not rows or (found.separator in rows[0] and not is_comment):
        return found
    for separator in (found.separator, *separators):
        if len(split(rows[0], separator)) == found.width:
            return found._replace(separator=separator)
    # A comment that fits no row was only a remark.
    return None if is_comment and found.separator not in rows[0].replace(" ", "") else found


def _is_row(line: str, form: TableForm) -> bool:
    cells = split(line, form.separator)
    wanted = [cells[at] for at in form.columns if at < len(cells)] * (not COMMENT.match(line))
    return any(map(text.is_quantity, [*wanted, *re.split(r'[\s;,|"]+', line)[:2]]))


def _match(header: list[str], wanted: Wanted, line: int) -> list[int] | None:
    if wanted.columns:
        by_number = wanted.kind == "f" and any(name.isdigit() for name in wanted.columns)
        return None if by_number else match_names(header, wanted.columns, line)
    pattern, count = _NUMBERED[wanted.kind], len(wanted.names)
    found = [(pattern.fullmatch(name_key(cell)), at) for at, cell in enumerate(header)]
    numbered = sorted((int(match[1]), at) for match, at in found if match)
    numbers = [number for number, _ in numbered]
    # Other programs count from 0 or from 1.
    if numbers not in (list(range(len(numbers))), list(range(1, len(numbers) + 1))):
        numbered = []
    if 0 < count < len(numbered) and pattern.fullmatch(name_key(wanted.names[0])):
        raise ValueError(
            f"line {line} has {len(numbered)} numbered columns, but the problem has {count}"
        )
    fits = len(numbered) == count if count else len(numbered) > 1
    return match_names(header, wanted.names, line) or ([at for _, at in numbered] if fits else None)


def match_names(header: Sequence[str], names: Sequence[str], line: int) -> list[int] | None:
    """Return the column of each name, or None if one is missing."""
    if len(header) < len(names):
        return None
    found = places_of(header, names)
    for name, places in zip(names, found, strict=True):
        if len(places) > 1 and all(found):
            raise ValueError(
                f"line {line} has two columns or more for one name: {len(places)} columns called "
                f"{name!r}; rename all but one"
            )
    return [places[0] for places in found] if all(found) else None


def places_of(header: Sequence[str], names: Sequence[str]) -> list[list[int]]:
    """Return the columns of each name: as it is, or else less a unit or Optuna's prefix."""

    def exactly(name: str) -> str:
        return name.strip().lstrip("'")

    def loosely(name: str) -> str:
        return name_key(name.replace("_", " "))

    found: list[list[int]] = [[] for _ in names]
    # Names that differ only in case must be spelled exactly.
    spell = loosely if len(set(map(loosely, names))) == len(names) else exactly
    for pattern in (_NOTHING, _UNIT_IN_TITLE, _OPTUNA_PREFIX):
        if all(found):
            break
        places, taken = collections.defaultdict(list), {at for own in found for at in own}
        for at, title in enumerate(header):
            if at not in taken:
                places[spell(pattern.sub("", title))].append(at)
        found = [own or places.get(spell(name), []) for own, name in zip(found, names, strict=True)]
    return found


def unit_in(title: str) -> str:
    """Return the unit of a title such as `mass (kg)`, or nothing."""
    match = _UNIT_IN_TITLE.search(title)
    return match[1].removeprefix(" in ").strip("()[]/, ") if match else ""


def _form_by_order(lines: list[str], wanted: Wanted) -> TableForm:
    """Take the columns in their order, from a table without the wanted names."""
    sample = [index for index in _sample(lines) if not COMMENT.match(lines[index])]
    labels = {name_key(label) for options in wanted.labels.values() for label in options}

    def is_value(cell: str) -> bool:
        return (
            text.is_quantity(cell)
            or name_key(cell) in labels
            or name_key(cell).lstrip("+-") in ("nan", "inf")
        )

    def fit(separator: str) -> tuple[int, int]:
        rows = [[cell for cell in split(lines[index], separator) if cell] for index in sample]
        clean = sum(
            len(row) >= max(len(wanted.names), 1) and all(map(is_value, row)) for row in rows
        )
        return clean, sum(map(is_value, (cell for row in rows for cell in row)))

    separator = max(SEPARATORS, key=fit)
    rows = {index: split(lines[index], separator) for index in sample}
    widths = [len(cells) for cells in rows.values() if any(map(is_value, cells))]
    if not widths:
        raise ValueError("has no rows of numbers")
    width = max(set(widths), key=lambda width: (widths.count(width), width))
    # A row with a bad cell must not pass for a title, so one value makes a full line a row.
    first = next(
        index
        for index, cells in rows.items()
        if cells
        and (all(map(is_value, cells)) or (len(cells) == width and any(map(is_value, cells))))
    )
    above = [cells for index, cells in rows.items() if index < first]
    # Columns at the end may have names but no values.
    written = len(next(csv.reader([lines[first]], delimiter=separator, skipinitialspace=True)))
    if separator != " " and any(width < len(cells) <= written for cells in above[-2:]):
        width = max(map(len, above[-2:]))
    if len(above) > 1 and len(above[-2]) == width and is_units(above[-1]):
        above.pop()
    header = above[-1] if above and len(above[-1]) == width else None
    later = [cells for index, cells in rows.items() if index > first and cells]
    # pandas heads unnamed columns 0, 1, ..., after an empty cell if it writes its index.
    counting = [str(number) for number in range(width)]
    if header is None and later and rows[first] == ["", *counting[:-1]] and later[0][0]:
        header, first = rows[first], first + 1
    elif header is None and rows[first] == counting and _like_pandas(later, separator):
        raise ValueError(
            f"line {first + 1} could be a point, or the header that pandas gives unnamed "
            f"columns; make it, or add above it, the header {','.join(wanted.names) or 'f1,f2'}"
        )
    body = [cells for index, cells in rows.items() if index >= first]
    columns = [at for at in range(width) if any(any(cells[at : at + 1]) for cells in body)]
    if header and not header[columns[0]] and len(wanted.names) in (0, len(columns) - 1):
        columns = columns[1:]  # The unnamed index of a data frame.
    return TableForm(separator, first, _choose(columns, header, wanted, first + 1), width, header)


def _like_pandas(rows: list[list[str]], separator: str) -> bool:
    """Tell whether pandas could have written these rows. It gives a float its point, even 1.0."""
    kinds = [{cell.lstrip("-").isdigit() for cell in column} for column in zip(*rows, strict=False)]
    return separator != " " and {False} in kinds and {False, True} not in kinds


def is_units(cells: Sequence[str]) -> bool:
    """Tell whether a row holds units, such as kg, [m] or %, rather than names or values."""
    keys = [name_key(cell) for cell in cells]
    return not any(map(text.is_number, keys)) and any(map(_UNIT.fullmatch, keys))


def _choose(columns: list[int], header: list[str] | None, wanted: Wanted, line: int) -> list[int]:
    if wanted.columns:
        if not all(name.isdigit() and int(name) - 1 in columns for name in wanted.columns):
            raise ValueError(f"has no columns {', '.join(wanted.columns)}; its header is {header}")
        return [int(name) - 1 for name in wanted.columns]
    names = [name_key(name) for name in wanted.names]
    advice = (
        f"give the file a header with {', '.join(wanted.names[:6])}{', ...' * (len(names) > 6)}"
    )
    if names and len(columns) != len(names):
        raise ValueError(
            f"line {line} has {len(columns)} columns, but {len(names)} are needed; {advice}"
        )
    if header and names:
        keys = [name_key(header[at]) for at in columns]
        known = set(names)
        misplaced = any(key in known and key != name for key, name in zip(keys, names, strict=True))
        if misplaced or not _NUMBERED[wanted.kind].fullmatch(names[0]):
            missing = next(n for n, key in zip(wanted.names, names, strict=True) if key not in keys)
            raise ValueError(f"the header above line {line} has no column {missing!r}; {advice}")
    return columns
