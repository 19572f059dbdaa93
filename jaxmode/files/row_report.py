"""What a reader has to say of a table's rows: how many it used, and which it left out or doubts."""

import collections
import itertools
import warnings
from collections.abc import Iterable

from jaxmode.files.atomic import FilePath


class RowReport:
    """Line numbers by remark. `unit` is the word that the numbers are shown with."""

    def __init__(self, path: FilePath, unit: str = "line") -> None:
        self.path, self.unit, self.used, self.sheet = path, unit, 0, ""
        self.remarks: dict[tuple[str, str], list[int]] = collections.defaultdict(list)

    def leave_out(self, line: int, reason: str) -> None:
        """Note a row that is not used."""
        self.note(line, f"left out, since it {reason}")

    def note(self, line: int, remark: str) -> None:
        """Note how a doubtful row or cell was taken."""
        self.remarks[self.sheet, remark].append(line)

    def warn(self) -> None:
        """Give a warning for each remark."""
        for (sheet, remark), lines in self.remarks.items():
            place = f"sheet {sheet}, " * bool(sheet) + lines_named(lines, self.unit)
            warnings.warn(f"{self.path}: {place}: {remark}", stacklevel=2)

    def __str__(self) -> str:
        return f"{self.path}: {self.used:,} row{'s' * (self.used != 1)} used"


def lines_named(lines: Iterable[int], unit: str = "line") -> str:
    """Return text such as `lines 2, 5 to 9`."""
    numbers, parts = sorted(set(lines)), []
    for _, group in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        own = [str(number) for _, number in group]
        parts += own if len(own) < 4 else [f"{own[0]} to {own[-1]}"]
    return f"{unit}{'s' * (len(numbers) > 1)} {', '.join(parts)}"
