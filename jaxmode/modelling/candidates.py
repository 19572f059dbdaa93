"""From candidates, in whatever form the user has them, to checked rows of numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmode import checks
from jaxmode.modelling import kinds, labels
from jaxmode.modelling.kinds import Unlisted, refuse_unlisted
from jaxmode.modelling.layout import is_structured
from jaxmode.modelling.variables import Variables


def rows_of(
    name: str, variables: Variables, value: Any, unlisted: Unlisted = refuse_unlisted
) -> np.ndarray:
    """Return (D,) numbers for one candidate, and (N, D) for several.

    Candidates may be rows of numbers, a result, a table, or in the form that the functions take.
    A variable that does not count may be missing, and is then NaN.
    """
    x = _numbers(name, variables, value, unlisted)
    size = len(variables.names)
    if x.size == 0:
        return np.empty((0, size))
    if x.ndim not in (1, 2) or x.shape[-1] != size:
        raise ValueError(f"{name} has shape {x.shape}, but needs (N, {size}): a row per point")
    return x


def _numbers(name: str, variables: Variables, value: Any, unlisted: Unlisted) -> np.ndarray:
    if hasattr(value, "variable_names"):  # A result or a log, whose columns may be in any order.
        if set(value.variable_names) != set(variables.names):
            return np.asarray(value.x, float)
        value = value._variables.whole_columns(value.x)
    is_list = isinstance(value, (list, tuple)) and value and _is_candidate(variables, value[0])
    if is_list and not _is_whole_pytree(variables, value):
        return np.array([_numbers(name, variables, item, unlisted) for item in value])
    parts = labels.by_label(value)
    if isinstance(value, Mapping) and variables.conditions:
        parts = value = with_gaps_for_the_absent(variables, value)
    if parts is not None and variables.blocks and all(b.name in parts for b in variables.blocks):
        return _from_blocks(name, variables, parts, unlisted)
    layout = variables.layout
    is_table = parts is not None and (
        hasattr(value, "to_numpy") or all(column in parts for column in variables.names)
    )
    if layout is None or is_table:
        columns = labels.in_order(name, value, variables.names, not variables.has_default_names)
        if columns is None:
            return checks.numbers_of(name, value)
        return _stacked(variables, columns, unlisted)
    if layout.structure.node_data() is None:  # The candidate is one matrix.
        array, shape = checks.numbers_of(name, value), layout.shapes[0]
        is_matrix = array.shape[-len(shape) :] == shape
        return array.reshape(*array.shape[: -len(shape)], -1) if is_matrix else array
    if hasattr(value, "__array__") or (
        isinstance(value, list) and not _is_whole_pytree(variables, value)
    ):
        return checks.numbers_of(name, value)
    return checks.numbers_of(name, layout.rows(name, value))


def with_gaps_for_the_absent(variables: Variables, parts: Mapping[str, Any]) -> dict[str, Any]:
    """Let one candidate leave out the variables that may not count."""
    optional = (variables.blocks[condition.block] for condition in variables.conditions)
    absent = (b for b in optional if not labels.find(parts, [b.name, variables.names[b.start]]))
    return {block.name: None for block in absent} | dict(parts)


def _is_candidate(variables: Variables, item: Any) -> bool:
    return isinstance(item, Mapping) or (variables.layout is not None and is_structured(item))


def _is_whole_pytree(variables: Variables, value: Any) -> bool:
    """Tell whether a list or a tuple is one candidate, rather than several."""
    layout = variables.layout
    if layout is None or layout.structure.node_data() is None:
        return False
    try:
        leaves = layout.structure.flatten_up_to(value)
    except ValueError:
        return False
    pairs = zip(leaves, layout.shapes, strict=True)
    return all(hasattr(v, "shape") and shape in (v.shape, v.shape[1:]) for v, shape in pairs)


def _of_kind(kind: kinds.Kind, name: str, given: Any, unlisted: Unlisted) -> np.ndarray:
    if isinstance(kind, kinds.Choice):
        return kind.indices(name, given, unlisted)
    return kind.numbers(name, given)


def _from_blocks(
    name: str, variables: Variables, parts: Mapping[str, Any], unlisted: Unlisted
) -> np.ndarray:
    found = []
    for block in variables.blocks:
        shape, title = block.kind.shape, f"{name}[{block.name!r}]"
        given = parts[block.name]
        # A frame's column of arrays holds them as objects.
        nested = shape and getattr(given, "dtype", None) == np.dtype(object)
        array = _of_kind(block.kind, title, list(given) if nested else given, unlisted)
        array = np.broadcast_to(array, shape) if array.ndim == 0 else array
        lead = array.shape[: array.ndim - len(shape)]
        if (*lead, *shape) != array.shape or len(lead) > 1:
            raise ValueError(f"{title} has shape {array.shape}, but needs {shape} for each point")
        found.append(array.reshape(*lead, block.columns.stop - block.start))
    if len({part.shape[:-1] for part in found}) > 1:
        raise ValueError(f"the variables of {name} hold different numbers of points")
    return np.concatenate(found, -1)


def _stacked(variables: Variables, columns: list[Any], unlisted: Unlisted) -> np.ndarray:
    categories = dict(variables.categories)

    def numbers(index: int, column: Any) -> np.ndarray:
        name = variables.names[index]
        if index in variables.kind_of:
            return _of_kind(variables.kind_of[index], name, column, unlisted)
        if index in categories and np.asarray(column).dtype.kind in "OUT":
            return kinds.Choice(categories[index]).indices(name, column, unlisted)
        return checks.numbers_of(name, column)

    return np.stack([numbers(index, column) for index, column in enumerate(columns)], -1)
