"""Which rows of a data frame are data. It may have come from a sheet, so the same rules apply."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmode.files import summaries
from jaxmode.files.row_report import RowReport
from jaxmode.files.rows import Row


def data_rows(
    name: str, frame: Any, settings: Sequence[str], results: Sequence[str], choices: Sequence[str]
) -> list[int]:
    """Return the positions of the rows that are no summaries, with a warning for the others.

    The last three arguments name columns. `choices` are those of the settings that hold labels.
    """
    # The index comes first, since `frame.loc["mean"] = frame.mean()` puts its label there.
    index = getattr(frame, "index", range(len(frame)))
    labels = [label if isinstance(label, str) else "" for label in index]
    columns = [labels, *(frame[column].to_numpy() for column in frame.columns)]
    rows = [
        Row(place, place, [_cell(value) for value in values])
        for place, values in enumerate(zip(*columns, strict=True))
    ]
    at = {column: place + 1 for place, column in enumerate(frame.columns)}
    wanted = [*settings, *results]
    evidence = summaries.Evidence(
        numeric=[at[column] for column in wanted if column not in choices],
        wanted=[at[column] for column in wanted],
        by_formula=(),
        results=[at[column] for column in results],
    )
    report = RowReport(name, unit="position")
    kept = summaries.without_summaries([rows], evidence, report)
    report.warn()
    return [row.place for row in kept]


def _cell(value: Any) -> str | float:
    if isinstance(value, str):
        return value.strip()
    return float(value) if isinstance(value, numbers.Real) and not np.isnan(float(value)) else ""
