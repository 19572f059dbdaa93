"""Turning a user's values into arrays, by name where they have labels."""

import dataclasses
from typing import Any

import jax.numpy as jnp

from jaxmode import checks
from jaxmode.modelling import extras, labels
from jaxmode.modelling.outputs import Labels, Names, OutputError, Values


def parse_returned(
    name: str, value: Any, order: Names, rows: int | None, dtype: Any, xp: Any
) -> Any:
    """Turn what a function returned into a vector or, for `rows` candidates, into a matrix."""
    if order:
        try:
            value = _by_name(name, value, order)
        except ValueError as error:
            raise OutputError(str(error)) from None
    array = _as_array(name, value, rows, dtype, xp)
    if name == "objective" and array.shape[-1] == 0:
        raise OutputError("the objective returned no values; return at least one")
    return array


def _by_name(name: str, value: Any, order: tuple[str, ...]) -> Any:
    parts = labels.in_order(f"what the {name} returned", value, order)
    if parts is None:
        return value
    if len(parts) < len(labels.by_label(value) or ()):
        raise ValueError(
            f"the {name} returned more values than {', '.join(order)}; name them all, or return "
            "the others as extra outputs with has_aux=True"
        )
    return tuple(parts)


def _as_array(name: str, value: Any, rows: int | None, dtype: Any, xp: Any) -> Any:
    lead = () if rows is None else (rows,)
    in_parts = isinstance(value, (tuple, list))
    parts = [_numeric(name, part, xp) for part in (value if in_parts else [value])]
    if rows is not None and isinstance(value, list) and len(value) == rows:
        # A list with an item per candidate is a list of rows; a tuple is always columns.
        if all(part.shape == (rows,) for part in parts):
            raise OutputError(
                f"the {name} returned a list of {rows} by {rows} values, which could be rows or "
                "columns; return an array with a row per candidate, or a tuple of columns"
            )
        parts, in_parts = [xp.stack(parts)], False
    columns = [xp.zeros((*lead, 0), dtype)]
    for part in parts:
        column = part[..., None] if part.shape == lead else part
        too_wide = in_parts and name == "objective" and len(parts) > 1 and column.shape[-1:] != (1,)
        if column.shape[:-1] != lead or column.ndim != len(lead) + 1 or too_wide:
            raise OutputError(_shape_advice(name, [part.shape for part in parts], rows))
        columns.append(column.astype(dtype))
    return xp.concatenate(columns, -1)


def _numeric(name: str, value: Any, xp: Any) -> Any:
    kinds = "iuf" if name != "objective" else "iufb"
    try:
        array = xp.asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is not None and array.dtype.kind == "b" and "b" not in kinds:
        raise OutputError(f"the {name} returned True or False; for a <= b, return a - b")
    if array is None or not (
        array.dtype.kind in kinds or jnp.issubdtype(array.dtype, jnp.floating)
    ):
        found = "None" if value is None else f"a {type(value).__name__} that is not real numbers"
        raise OutputError(f"the {name} returned {found}; return an array, tuple or dict of numbers")
    return array


def _shape_advice(name: str, shapes: list[tuple[int, ...]], rows: int | None) -> str:
    found = f"the {name} returned values of shape {', '.join(map(str, shapes))}"
    if rows is not None:
        return f"{found} for {rows} candidates; return a row per candidate, or a tuple of columns"
    return (
        f"{found}, but must map one candidate to a flat vector, as in `return f1, f2`. "
        "Flatten it with .ravel(); pass vectorized=True if it takes a batch, "
        "constraints=True if it returns (f, g), or has_aux=True if it returns (f, extra outputs)"
    )


def parse_told(functions: Any, seen: Labels, x: Any, f: Any, g: Any, h: Any, aux: Any) -> Values:
    """Return the arguments of `tell`, which have a row for each of the (N, D) candidates."""
    tables = []
    for name, letter, value in (
        ("objective", "f", f),
        ("constraints", "g", g),
        ("equalities", "h", h),
    ):
        if value is None and letter != "f":
            if getattr(functions, name):
                raise ValueError(f"this problem has constraints, so tell needs {letter} too")
            tables.append(jnp.zeros((len(x), 0), x.dtype))
            continue
        if letter == "f" and not seen.objective and (numbered := _numbered(value)):
            seen = dataclasses.replace(seen, objective=numbered)
        seen = seen.seeing(name, value)
        tables.append(_table(letter, value, getattr(seen, name), x))
    leaves = None
    if aux is not None:
        given, structure = extras.named_leaves(
            labels.by_label(aux) if hasattr(aux, "columns") else aux, _is_column
        )
        leaves = {name: _rows(f"aux {name}", jnp.asarray(leaf), x) for name, leaf in given.items()}
        seen = dataclasses.replace(seen, aux=structure)
    return Values(tables[0], tables[1], tables[2], leaves, seen)


def _is_column(node: Any) -> bool:
    return isinstance(node, list)


def _numbered(value: Any) -> tuple[str, ...] | None:
    """Return f1, f2 and so on, if those are the value's labels in any order."""
    found = labels.by_label(value) or {}
    names = labels.numbered("f", len(found))
    return names if names and found.keys() == set(names) else None


def _table(name: str, value: Any, order: tuple[str, ...] | None, x: Any) -> Any:
    def numbers(value: Any) -> Any:
        array = value if checks.is_traced(value) else checks.numbers_of(name, value)
        table = _rows(name, jnp.asarray(array, x.dtype), x, most_axes=2)
        return table if table.ndim == 2 else table[:, None]

    columns = labels.in_order(name, value, order) if order else None
    return numbers(value) if columns is None else jnp.hstack(list(map(numbers, columns)))


def _rows(name: str, array: Any, x: Any, most_axes: int = 32) -> Any:
    if not 1 <= array.ndim <= most_axes or len(array) != len(x):
        raise ValueError(
            f"{name} has shape {array.shape}, but needs a row for each of {len(x)} candidates"
        )
    return array
