"""The results of several seeds, and loading results from a file."""

from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np

from jaxmode.files import store
from jaxmode.files.atomic import FilePath
from jaxmode.results import convergence, explorer, storage, table
from jaxmode.results.result import Result
from jaxmode.results.status import COLLAPSED


class Results(Sequence[Result], table.Tabular):
    """The results of a sweep, one per seed."""

    def __init__(self, results: Iterable[Result]) -> None:
        self._results = tuple(results)

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> "Results": ...
    def __getitem__(self, index: int | slice) -> "Result | Results":
        return Results(self._results[index]) if isinstance(index, slice) else self._results[index]

    def convergence(
        self, indicator: Any = "hypervolume", frame: "Results | None" = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (H,) evaluations and (seeds, H) values of an indicator along the history.

        `indicator` is a function of a front, or "hypervolume": relative to the range of the final
        fronts (those of `frame`, if given), with the reference a tenth beyond it. A run that
        stopped early keeps its last value.
        """
        evaluations, values = convergence.curves(self, indicator, frame or self)
        return evaluations, values

    def columns(self) -> table.Columns:
        """Return every result's columns one below the other, with a column for the seed."""
        return self._stacked([result.columns() for result in self])

    def text_columns(self) -> table.Columns:
        """Like `columns`, with only numbers, text and None."""
        return self._stacked([result.text_columns() for result in self])

    def _stacked(self, tables: list[table.Columns]) -> table.Columns:
        pairs = [(one, [None] * len(run.f)) for one, run in zip(tables, self, strict=True)]
        names = dict.fromkeys(name for one in tables for name in one)
        joined = {name: [c for one, gap in pairs for c in one.get(name, gap)] for name in names}
        seeds = [result.seed for result in self for _ in result.f]
        return {table.unused("seed", joined): seeds, **joined}

    def save(self, path: FilePath) -> None:
        """Store all results, for `jaxmode.load`."""
        storage.save(path, self, single=False)

    def to_html(self, path: FilePath | None = None) -> str:
        """Like `Result.to_html`, for the points of all seeds."""
        return explorer.page({self[0]._title: explorer.dataset(self)}, path)

    def _repr_html_(self) -> str:
        columns: table.Columns = {"points": [len(result.f) for result in self]}
        for name in ("evaluations", "status"):
            columns[name] = [getattr(result, name) for result in self]
        return explorer.preview(repr(self), {"seed": [result.seed for result in self], **columns})

    def __repr__(self) -> str:
        if not self:
            return "Results of no runs"
        sizes = [len(result.f) for result in self]
        statuses = ", ".join(sorted({result.status for result in self}))
        collapsed = sum(result.collapsed for result in self)
        return (
            f"Results of {self[0]._title}: "
            f"{len(self)} seeds, {min(sizes)} to {max(sizes)} points each, status {statuses}"
        ) + f"\n  {collapsed} of them: {COLLAPSED}" * bool(collapsed)


def load(path: FilePath) -> Any:
    """Return the `Result` or `Results` that `save` stored.

    Files hold no code. A choice's own object comes back as its label, and a pytree as dicts and
    lists; `problem.candidate(result.x)` gives the originals.
    """
    header, arrays = store.read(path, "result")
    results = Results(Result(**fields) for fields in storage.fields_in(header, arrays))
    return results[0] if header["single"] else results
