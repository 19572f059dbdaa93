"""Fronts that other programs have written: which columns are objectives, and which rows a run."""

import dataclasses
import itertools
import re
import warnings
from collections.abc import Sequence

import moocore
import numpy as np

from jaxmode.files import reading, text
from jaxmode.files.atomic import FilePath
from jaxmode.files.cells import Numbers
from jaxmode.files.columns import COMMENT, TableForm, Wanted, find_form, name_key
from jaxmode.files.row_report import RowReport
from jaxmode.files.rows import Rows
from jaxmode.files.sheets import Sheet, sheets_in

_RUN = re.compile(r"seed|sets?|run|rep(etition|licate)?|algorithm|problem|gen(eration)?|nfe")
_CONSTRAINT = re.compile(r"g[ _]?\d+|cv|(constraint[ _])?violation|(.*_)?constr(aints?)?[ _.]?\d*")
_VERDICT = {"state": {"complete", "trialstate.complete"}, "feasible": {"true", "1", "1.0", "yes"}}
_OTHER = re.compile(
    r"|unnamed: \d+|index|id|number|rank|(x|var|variable)[ _\[(]?\d+[\])]?|"
    r"(params|user_attrs|system_attrs|datetime)_.*|duration"
)
_NUMBERED = re.compile(r"(f|y|obj|objective|values|v|x)?[ _.\[(]?\d+[\])]?")
# The MOEA Framework says in comments how many columns of each kind it writes.
_DECLARED = re.compile(r"#\s*(?:NumberOf)?(Variables|Objectives|Constraints)\s*=\s*(\d+)")


@dataclasses.dataclass
class _Table:
    source: Rows
    form: TableForm  # whose columns are those that may be objectives
    rows: dict[int, list[str]]  # the text of each cell, by the row's place in the sheet
    violations: range = range(0)  # columns without a name, which are 0 where a row is feasible

    def named(self, pattern: re.Pattern) -> list[int]:
        return [at for at, name in enumerate(self.keys) if pattern.fullmatch(name)]

    @property
    def keys(self) -> list[str]:
        return [name_key(name) for name in self.form.header or ()]


class FrontFile:
    """A file with one or more fronts. `names` are those of its likely objectives, if it has any."""

    def __init__(
        self, path: FilePath, columns: Sequence[str] = (), hints: Sequence[str] = ()
    ) -> None:
        self.path, self.chosen, self.report = path, bool(columns), RowReport(path)
        with reading.naming(path):
            sheets = sheets_in(text.read_bytes(path), [*columns, *hints])
            filled = [s for s in sheets if any(re.search(r"\d\t[-\d]", t) for t in s.lines)]
            self.tables = []
            for sheet in filled or sheets[:1]:
                self.report.sheet = sheet.title * (len(filled) > 1)
                self.tables.append(_table(sheet, columns, hints, self.report))
        first = self.tables[0]
        self.width = len(first.form.columns)
        names = [first.form.header[at] for at in first.form.columns] if first.form.header else []
        says_nothing = all(_NUMBERED.fullmatch(name_key(name)) for name in names)
        self.names = () if says_nothing else tuple(name.removeprefix("'") for name in names)

    def fronts(
        self, names: Sequence[str], objectives: int, decimal: str | None = None
    ) -> dict[str, np.ndarray]:
        """Return the feasible points of each run by its label, in the order of `names`, if any."""
        found, self.report.used = {}, 0
        with reading.naming(self.path):
            for number, table in enumerate(self.tables, 1):
                form = table.form._replace(columns=self._objectives(table, names, objectives))
                self.report.sheet, kept = table.source.sheet.title * (len(self.tables) > 1), []
                for row in table.source.data:
                    if _counts(table, form, table.rows[row.place]):
                        kept.append(row)
                    else:
                        self.report.leave_out(row.line, "is infeasible or unfinished")
                f = Numbers(table.source, kept, form.columns, Wanted("f"), decimal).values
                self.report.used += len(kept)
                for label, places in self._runs(table, form, f).items():
                    sheet = f"sheet {number}, " * (len(self.tables) > 1)
                    found[sheet + label] = f[np.isin([row.place for row in kept], places)]
        return found

    def _note(self, remark: str) -> None:
        warnings.warn(f"{self.path}: {remark}", stacklevel=2)

    def _objectives(self, table: _Table, names: Sequence[str], objectives: int) -> list[int]:
        columns, keys, wanted = table.form.columns, table.keys, [name_key(name) for name in names]
        pool = columns if self.chosen else range(len(keys))
        places = {keys[at]: at for at in pool} if keys else {}
        if len(set(wanted)) == objectives and all(key in places for key in wanted):
            return [places[key] for key in wanted]
        if self.names and any(key in places for key in wanted) and not self.chosen:
            missing = next(n for n, key in zip(names, wanted, strict=True) if key not in places)
            raise ValueError(f"has no column {missing!r}; name the objectives with --columns")
        if len(columns) == objectives + 1 and not keys and _is_count(table, columns[-1]):
            return columns[:-1]
        if len(columns) != objectives:
            raise ValueError(
                f"line {table.source.data[0].line} has {len(columns)} columns that could be "
                f"objectives, but {objectives} are needed; name them with --columns"
            )
        if self.names and names and not self.chosen:
            self._note(f"{', '.join(self.names)} are taken for {', '.join(names)}, in that order")
        if not keys and not self.chosen and objectives > 2 and _is_count(table, columns[-1]):
            self._note("its last column is taken for an objective, though it seems to count runs")
        return columns

    def _runs(self, table: _Table, form: TableForm, f: np.ndarray) -> dict[str, list[int]]:
        """Return the lines of each run: by a column that names it, or else by what lies between."""
        marks = [at for at in table.named(_RUN) if at not in form.columns]
        if not table.keys and form.width - 1 not in form.columns and _is_count(table, -1):
            marks = [] if table.violations else [form.width - 1]
        runs: dict[str, list[int]] = {}
        for line, row in table.rows.items():
            parts = (f"{table.keys[at] if table.keys else 'run'} {row[at]}" for at in marks)
            runs.setdefault(", ".join(parts), []).append(line)
        if len(runs) > 1:
            return runs
        lines = np.array(list(table.rows))
        blocks = np.split(
            lines, np.flatnonzero(np.diff(np.searchsorted(table.source.breaks, lines))) + 1
        )
        # In a spreadsheet an empty row may mean nothing. Runs, however, overtake each other.
        is_sheet = form.header is not None or form.separator in ",;"
        between = (table.source.sheet.lines[block[0] - 1] for block in blocks[1:])
        is_headed = any(line.strip(' \t;,|"') and not COMMENT.match(line) for line in between)
        if len(blocks) > 1 and is_sheet and not is_headed and is_one_front(f):
            self._note("it has gaps between its rows, but is read as one front")
            blocks = [lines]
        blocks = [lines] if len(blocks) == len(lines) else blocks
        return {f"run {number}": block.tolist() for number, block in enumerate(blocks, 1)}


def is_one_front(f: np.ndarray) -> bool:
    """Tell whether the points are a front, whichever way the objectives point."""
    if len(f) < 2:
        return True
    if f.shape[1] < 2:
        return not np.ptp(f)
    ways = itertools.product((1, -1), repeat=min(f.shape[1], 3))
    turned = (f * np.resize(way, f.shape[1]) for way in ways)
    return any(moocore.is_nondominated(points, keep_weakly=True).all() for points in turned)


def _is_count(table: _Table, column: int) -> bool:
    """Tell whether a column numbers blocks of rows, as the last one of moocore's data sets does."""
    cells = [row[column] for row in table.rows.values()]
    if not all(text.is_number(cell, ".") for cell in cells):
        return False
    numbers = [text.to_number(cell, ".") for cell in cells]
    steps = np.diff(numbers)
    return numbers[0] in (0, 1) and set(steps) == {0, 1}


def _counts(table: _Table, form: TableForm, row: list[str]) -> bool:
    """Tell whether a row is a finished evaluation of a feasible point."""
    if any(text.to_number(row[at], ".") for at in table.violations):
        return False
    for at, key in enumerate(table.keys):
        if at in form.columns:
            continue
        if key in _VERDICT and name_key(row[at]) not in _VERDICT[key]:
            return False
        if _CONSTRAINT.fullmatch(key):
            # Optuna writes a tuple into one cell. Only the signs matter, whatever the decimal mark.
            values = re.split(r", |;", row[at].strip("()[], ").replace("np.float64(", ""))
            if not all(re.fullmatch(r"-.*|\+?[0.,)]*([eE].*)?", value) for value in values):
                return False
    return True


def _with_row_names(lines: list[str]) -> list[str]:
    """Head the column of row names, which R's `write.table` leaves without a cell."""
    found = re.match(r'"[^"]*"([ \t,;])', lines[1]) if len(lines) > 1 else None
    if found and lines[0].startswith('"') and lines[0].count(found[1]) < lines[1].count(found[1]):
        return [f'"index"{found[1]}{lines[0]}', *lines[1:]]
    return lines


def _table(sheet: Sheet, columns: Sequence[str], hints: Sequence[str], report: RowReport) -> _Table:
    lines = sheet.lines = _with_row_names(sheet.lines)
    wanted = Wanted("f", columns, columns=columns)
    form = find_form(lines, wanted._replace(names=()) if "".join(columns).isdigit() else wanted)
    source = Rows(sheet, form, wanted, report)
    rows = {row.place: list(map(str, row.cells)) for row in source.data}
    if not rows:
        raise ValueError("has a header but no rows")
    table = _Table(source, form, rows)
    declared = {m[1]: int(m[2]) for line in lines[: form.first] if (m := _DECLARED.match(line))}
    first, count = declared.get("Variables", 0), declared.get("Objectives", 0)
    if count and form.width >= first + count and not columns:
        table.form = form._replace(columns=list(range(first, first + count)))
        table.violations = range(first + count, first + count + declared.get("Constraints", 0))
    elif form.header and not columns:
        keys, hinted = table.keys, set(map(name_key, hints))
        others = {*table.named(_RUN), *table.named(_CONSTRAINT), *table.named(_OTHER)}
        others |= {at for at, key in enumerate(keys) if key in _VERDICT}
        others |= {
            at for at in form.columns if not any(text.is_quantity(r[at]) for r in rows.values())
        }
        likely = [at for at in form.columns if at not in others or keys[at] in hinted]
        # R calls unnamed columns X1, X2 and so on.
        table.form = form._replace(columns=likely or [at for at in form.columns if keys[at]])
    return table
