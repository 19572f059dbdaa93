"""Telling summaries, such as a mean or a target, from experiments.

The evidence is a row's formulas, its values, its label and its place. A row is left out if its
formula or its label is beyond doubt, or if two weaker signs agree. With one, it is used and named.
"""

import collections
import decimal
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmode.files import text
from jaxmode.files.columns import name_key
from jaxmode.files.row_report import RowReport

_NEVER_A_RUN = re.compile(
    r"(grand |sub)?totals?|sum(me|a|mary)?|somme|mean|average|avg|median[ae]?|count|variance|"
    r"(st(an)?d(ard)?)[. ]*(dev(iation)?|err(or)?)?|stdev(\.[sp])?|sd|mittel(wert)?|durchschnitt|"
    r"standardabweichung|moyenne|écart[- ]type|media|promedio|średnia|среднее|итого|平均值?|合计|"
    r"targets?|goals?|spec(ification)?s?|(upper |lower )?limits?|ziel(wert)?|soll(wert)?|cible|"
    r"objectif|objetivo"
)
_PERHAPS_A_RUN = re.compile(r"min(imum)?|max(imum)?|best|worst|lowest|highest|ideal|nadir|optimum")
# Unlabelled summaries are looked for only among so many last rows of a block.
_LAST_ROWS = 5
# A word that more rows have is a setting of theirs.
_MOST_REPEATS = 50


class Evidence(NamedTuple):
    """What is known of a table besides its rows."""

    numeric: Sequence[int]  # the wanted columns that hold numbers
    wanted: Sequence[int]
    by_formula: Collection[int]  # the places of rows with a formula over a column
    results: Sequence[int]  # Settings alone prove nothing: a design's centre is their mean.


def without_summaries(blocks: list[list[Any]], evidence: Evidence, report: RowReport) -> list[Any]:
    """Return the rows of all blocks that are data, and report the doubtful ones."""
    kept: list[Any] = []
    for block in blocks:
        first, labels = len(kept), [_labels(row.cells, evidence) for row in block]
        counts = collections.Counter(label for own in labels for label in own.items())
        columns = collections.Counter(at for at, _ in counts.elements())
        for index, (row, own) in enumerate(zip(block, labels, strict=True)):
            is_late = index >= len(block) - _LAST_ROWS
            rare = (label for at, label in own.items() if counts[at, label] <= _MOST_REPEATS)
            if not (is_late or row.place in evidence.by_formula or _are_words(rare)):
                kept.append(row)
                continue
            single = {at: label for at, label in own.items() if counts[at, label] == 1}
            # In a column of names, such as a to z, one more is nothing special.
            odd = [
                t
                for at, t in single.items()
                if at <= evidence.wanted[0] and 2 * columns[at] < len(block)
            ]
            signs = _Signs(
                is_certain=any(
                    _NEVER_A_RUN.fullmatch(t) for at, t in single.items() if _heads(row, at)
                ),
                word=next((label for label in own.values() if _are_words([label])), None),
                odd_label=odd[0] if odd and is_late else None,
                is_apart=is_late and len(kept) > first and row.place > kept[-1].place + 1,
            )
            if _is_data(row, signs, (kept[first:], kept), evidence, report):
                kept.append(row)
    return kept


class _Signs(NamedTuple):
    is_certain: bool  # It is headed by a word that names no run.
    word: str | None  # any word for a summary in it
    odd_label: str | None  # text where the other rows have a number or nothing
    is_apart: bool  # An empty row lies above it.


def _is_data(row: Any, signs: _Signs, above: tuple, evidence: Evidence, report: RowReport) -> bool:
    label = signs.word or signs.odd_label
    reason = doubt = None
    has_results = any(_number(row.cells[at]) for at in evidence.results)
    if row.place in evidence.by_formula:
        reason = "has a formula over the rows of its column"
    elif signs.is_certain or (signs.word and _has_word_for_a_value(row, above[1], evidence)):
        reason = f"is headed {label!r}"
    elif (signs.word or has_results or (label and not evidence.results)) and (
        name := _statistic(row, above, evidence, bool(label))
    ):
        found = f"holds the {name} of the rows above"
        reason, doubt = (found, None) if label or signs.is_apart else (None, f"it {found}")
    elif label and (signs.odd_label or _heads_with(row, label)):
        doubt = f"it is headed {label!r}"
    if reason:
        report.leave_out(row.line, reason)
    elif doubt:
        report.note(row.line, f"used, though {doubt}; delete it if it is no experiment")
    return reason is None


def _key(cell: str) -> str:
    return re.sub(r"\s*\(.*\)|[:.=]+$", "", name_key(cell))


def _labels(cells: list[Any], evidence: Evidence) -> dict[int, str]:
    """Return a row's texts by column, but the choices of variables."""
    return {
        at: _key(cell)
        for at, cell in enumerate(cells)
        if isinstance(cell, str) and cell and not text.is_quantity(cell)
        if at in evidence.numeric or at not in evidence.wanted
    }


def _are_words(labels: Any) -> bool:
    return any(_NEVER_A_RUN.fullmatch(label) or _PERHAPS_A_RUN.fullmatch(label) for label in labels)


def _heads(row: Any, column: int) -> bool:
    return all(cell == "" for cell in row.cells[:column])


def _heads_with(row: Any, label: str) -> bool:
    return _key(str(next(cell for cell in row.cells if cell != ""))) == label


def _has_word_for_a_value(row: Any, above: list[Any], evidence: Evidence) -> bool:
    """Tell whether its word stands in a wanted column in which the row above has a number."""
    return any(
        _are_words([_key(str(row.cells[at]))]) and above and _number(above[-1].cells[at])
        for at in evidence.numeric
    )


def _number(cell: Any) -> tuple[float, float] | None:
    """Return a cell's value, and half a unit of its last digit."""
    written = cell if isinstance(cell, str) else repr(float(cell)).removesuffix(".0")
    written = (text.with_unit(written) or (written,))[0]
    marks = [
        mark for mark in (",." if "." not in written else ".,") if text.is_number(written, mark)
    ]
    if not marks:
        return None
    digits = re.sub(
        r"[^\deE+.-]",
        "",
        written.replace(".", "").replace(",", ".") if marks[0] == "," else written,
    )
    try:
        exponent = int(decimal.Decimal(digits).as_tuple().exponent)
    except decimal.InvalidOperation:
        return None
    return text.to_number(written, marks[0]), 0.5 * 10.0 ** min(exponent, 300)


def _value(cell: Any) -> float:
    try:
        return float(cell)
    except ValueError:
        return (_number(cell) or (np.nan,))[0]


def _statistic(row: Any, above: tuple, evidence: Evidence, is_labelled: bool) -> str | None:
    """Name the statistic of the block's or the table's earlier rows that all its numbers are."""
    own = {at: number for at in evidence.numeric if (number := _number(row.cells[at]))}
    for others in above[: 1 + (len(above[0]) < len(above[1]))]:
        if len(own) < 2 - is_labelled or len(others) < 3 - is_labelled:
            continue
        table = np.array([[_value(other.cells[at]) for at in own] for other in others])
        value, slack = np.array(list(own.values())).T
        if (np.isfinite(table).sum(0) < 2).any() or not np.isfinite(value).all():
            continue
        # Without a label, a repeated run or a rough match means nothing.
        if not is_labelled and (table == value).all(1).any():
            continue
        slack = np.minimum(slack, np.inf if is_labelled else 1e-3 * np.abs(value))
        with np.errstate(all="ignore"):
            found = {
                name: np.abs(function(table, axis=0) - value) <= slack + 1e-9 * np.abs(value)
                for name, function in _STATISTICS
            }
        found["extremes"] = found["minima"] | found["maxima"]
        if name := next((name for name, matches in found.items() if matches.all()), None):
            return name
    return None


_STATISTICS: tuple[tuple[str, Any], ...] = (
    ("minima", np.nanmin),
    ("maxima", np.nanmax),
    ("means", np.nanmean),
    ("medians", np.nanmedian),
    ("sums", np.nansum),
    ("deviations", np.nanstd),
    ("sample deviations", lambda table, axis: np.nanstd(table, axis, ddof=1)),
)
