"""Checking the values that a user has measured, and bringing them into arrays."""

import dataclasses
from typing import Any

import jax.numpy as jnp

from jaxmode import checks
from jaxmode.modelling import extras, labels
from jaxmode.modelling.outputs import Labels, Values
from jaxmode.modelling.problem import Problem


def values(problem: Problem, seen: Labels, x: Any, f: Any, g: Any, h: Any, aux: Any) -> Values:
    """Return the values of (N, D) candidates. Labelled ones keep the order first `seen`."""
    functions, tables = problem.definition.functions, []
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
    names = tuple(f"f{m + 1}" for m in range(len(found)))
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
