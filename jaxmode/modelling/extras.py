"""Extra outputs: pytrees of any shape, held as named leaves with a row per point."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxmode.modelling import portable
from jaxmode.modelling.layout import entry_names

# A wider leaf, such as a whole trajectory, stays out of tables.
MOST_COLUMNS = 1000


@dataclasses.dataclass(frozen=True)
class Structure:
    """How named leaves make up the user's pytree."""

    tree: Any
    names: tuple[str, ...]

    def build(self, leaves: Mapping[str, Any]) -> Any:
        """Return the pytree."""
        return jax.tree.unflatten(self.tree, [leaves[name] for name in self.names])

    def to_json(self) -> Any:
        """Describe the structure. Containers other than dicts, lists and tuples become dicts."""
        skeleton = portable.with_fields_as_dicts(jax.tree.unflatten(self.tree, self.names))
        stored = portable.to_json(skeleton)
        is_whole = sorted(jax.tree.leaves(portable.from_json(stored))) == sorted(self.names)
        return stored if is_whole else portable.to_json({name: name for name in self.names})

    @classmethod
    def from_json(cls, stored: Any) -> "Structure":
        """Invert `to_json`."""
        names, tree = jax.tree.flatten(portable.from_json(stored))
        return cls(tree, tuple(names))


def named_leaves(tree: Any, is_leaf: Any = None) -> tuple[dict[str, Any], Structure]:
    """Return the leaves by their paths, such as `stress` or `solver.steps`."""
    found, structure = jax.tree.flatten_with_path(tree, is_leaf)
    leaves: dict[str, Any] = {}
    for path, leaf in found:
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        name = name if name[:1].isidentifier() else f"aux.{name}".rstrip(".")
        while name in leaves:
            name += "_"
        leaves[name] = leaf
    return leaves, Structure(structure, tuple(leaves))


def _is_value(node: Any) -> bool:
    return node is None or (
        isinstance(node, list) and not any(isinstance(item, Mapping) for item in node)
    )


def kept(aux: Any) -> Any:
    """Return one call's extra outputs, safe from a function that reuses its arrays."""

    def copy(leaf: Any) -> Any:
        is_array = hasattr(leaf, "__array__") and not isinstance(leaf, (type, np.generic))
        return np.array(leaf) if is_array else list(leaf) if isinstance(leaf, list) else leaf

    return jax.tree.map(copy, portable.with_fields_as_dicts(aux, tuples=False), is_leaf=_is_value)


def row_of(aux: Any, index: int | np.ndarray) -> Any:
    """Return one point's part of extra outputs that have a row per point."""
    return jax.tree.map(lambda leaf: None if leaf is None else leaf[index], aux, is_leaf=_is_value)


def stacked(rows: Sequence[Any]) -> Any:
    """Turn a pytree per point into one pytree with a row per point, or None if there is nothing.

    A point without some output has NaN there, or None if it is no number.
    """
    if all(row is None for row in rows):
        return None
    flat = [({}, None) if row is None else named_leaves(row, _is_value) for row in rows]
    names = list(dict.fromkeys(name for leaves, _ in flat for name in leaves))
    if not names:
        return None
    columns = {name: _column([leaves.get(name) for leaves, _ in flat]) for name in names}
    whole = (shape for leaves, shape in flat if shape and len(leaves) == len(names))
    structure = next(whole, None)
    return structure.build(columns) if structure else columns


def _column(cells: list[Any]) -> np.ndarray:
    present = [cell for cell in cells if cell is not None]
    try:
        array = np.array(present)
    except ValueError:  # The shapes differ.
        return portable.objects(cells)
    if not present or array.dtype.kind not in "biufc":
        return portable.objects(cells)
    if len(present) == len(cells):
        return array
    filled = np.full((len(cells), *array.shape[1:]), np.nan, np.result_type(array, float))
    filled[[cell is not None for cell in cells]] = array
    return filled


def typical(column: np.ndarray) -> Any:
    """Return the mean of repeated draws of a number, and the first draw of anything else."""
    if column.dtype == object or (column == column[0]).all():
        return column[0]
    return column.mean(0)


def columns_of(aux: Any) -> dict[str, list[Any]]:
    """Return extra outputs with a row per point as the columns of a table."""
    columns: dict[str, list[Any]] = {}
    for name, leaf in named_leaves(aux)[0].items():
        width = math.prod(leaf.shape[1:])
        if width <= MOST_COLUMNS:
            cells = leaf.reshape(len(leaf), width).T.tolist()
            columns.update(zip(entry_names(name, leaf.shape[1:]), cells, strict=True))
    return columns
