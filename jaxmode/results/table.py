"""Points as named columns, a data frame or CSV."""

import abc
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxmode.files import writing
from jaxmode.files.atomic import FilePath
from jaxmode.modelling import portable

Columns = dict[str, list[Any]]


class Tabular(abc.ABC):
    """Anything with a row per point."""

    @abc.abstractmethod
    def columns(self) -> Columns:
        """Return the columns by name."""

    def to_frame(self) -> Any:
        """Return `columns` as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas, or use to_csv") from None

        def series(cells: list[Any]) -> Any:
            # Left to itself, pandas turns None into NaN, and integers beside floats into floats.
            is_plain = set(map(type, cells)) in ({float}, {int}, {bool}, {str}, set())
            return cells if is_plain else pandas.Series(portable.objects(cells), dtype=object)

        return pandas.DataFrame({name: series(cells) for name, cells in self.columns().items()})

    def to_csv(self, path: FilePath) -> None:
        """Write `columns` as CSV. A choice that is no number appears as its label."""
        columns = self.text_columns()
        writing.write_csv(path, list(columns), zip(*columns.values(), strict=True))

    def text_columns(self) -> Columns:
        """Return `columns` with only numbers, text and None in them."""
        return {name: list(map(_plain, cells)) for name, cells in self.columns().items()}


def _plain(cell: Any) -> Any:
    if isinstance(cell, np.ndarray):
        return str(cell.tolist())
    return (
        cell if isinstance(cell, (int, float, np.number, type(None))) else portable.label_of(cell)
    )


def joined(*parts: Iterable[tuple[str, list[Any]]]) -> Columns:
    """Put columns side by side. A name that is taken gets an underscore."""
    columns: Columns = {}
    for name, cells in (column for part in parts for column in part):
        columns[unused(name, columns)] = cells
    return columns


def named(names: Iterable[str], table: np.ndarray) -> Iterable[tuple[str, list[Any]]]:
    """Return the columns of an array with their names."""
    return zip(names, table.T.tolist(), strict=True)


def unused(name: str, taken: Mapping[str, Any]) -> str:
    """Return the name, with as many underscores as set it apart."""
    return unused(f"{name}_", taken) if name in taken else name
