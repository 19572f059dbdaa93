"""What a front and a log share: evaluated points under the user's names."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxmode.modelling import extras
from jaxmode.modelling.variables import Variables
from jaxmode.results import table


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Evaluated(table.Tabular):
    """N points, in the user's units and signs."""

    x: np.ndarray  # (N, D), with the index of each choice
    f: np.ndarray  # (N, M)
    g: np.ndarray  # (N, K) constraints, then each equality as |h| - tolerance
    objective_names: tuple[str, ...]
    maximize: tuple[bool, ...]
    _variables: Variables
    aux: Any = None  # the extra outputs, with a row per point in every leaf
    _constraint_names: tuple[str, ...] = ()

    @property
    def variable_names(self) -> tuple[str, ...]:
        """The names of the columns of `x`."""
        return self._variables.names

    @property
    def _names(self) -> dict[str, Any]:
        """The fields that say what the columns are, for other points of the same problem."""
        fields = ("objective_names", "maximize", "_variables", "_constraint_names")
        return {name: getattr(self, name) for name in fields}

    @property
    def candidates(self) -> Any:
        """The variables by name, or in the structure of the bounds, with a row per point."""
        return self._variables.candidate(self.x)

    def columns(self) -> table.Columns:
        """Return variables, objectives, constraints and extra outputs by name."""
        return table.joined(self._variables.columns(self.x).items(), self._outputs().items())

    def _values_in(self, row: int) -> dict[str, Any]:
        """Return one row of `columns`, without making the others."""
        outputs = ((name, cells[row : row + 1]) for name, cells in self._outputs().items())
        columns = table.joined(self._variables.columns(self.x[row : row + 1]).items(), outputs)
        return {name: cell for name, (cell,) in columns.items()}

    def _columns_with(self, names: Iterable[str]) -> table.Columns:
        """Return `columns`, but no variables if the names need none. A network has very many."""
        outputs, wanted = self._outputs(), set(names)
        suffice = wanted <= outputs.keys() and outputs.keys().isdisjoint(self.variable_names)
        return outputs if suffice else self.columns()

    def _outputs(self) -> table.Columns:
        constraints = self._constraint_names or [f"g{k + 1}" for k in range(self.g.shape[1])]
        return table.joined(
            table.named(self.objective_names, self.f),
            table.named(constraints, self.g),
            self._own_columns().items(),
            extras.columns_of(self.aux).items(),
        )

    def _own_columns(self) -> table.Columns:
        return {}

    def text_columns(self) -> table.Columns:
        """Return `columns`, with the label of each choice that is no number."""
        return super().text_columns() | self._variables.labelled_columns(self.x)
