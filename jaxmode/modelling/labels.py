"""Whatever has labels goes by name: dicts, data frames, series, named tuples and records."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmode import checks


def by_label(value: Any) -> dict[Any, Any] | None:
    """Return the parts of a labelled value, or None if it has no labels."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "_fields"):
        return value._asdict()
    if isinstance(value, (list, tuple)):
        rows = [by_label(row) for row in value[:1]]
        return _columns_of(value) if rows and rows[0] is not None else None
    if names := getattr(getattr(value, "dtype", None), "names", None):
        return {name: value[name] for name in names}
    if not hasattr(value, "to_numpy"):
        return None
    names = list(getattr(value, "columns", getattr(value, "index", [None])))
    if not all(isinstance(name, str) for name in names):
        return None
    if len(set(names)) < len(names):
        raise ValueError(f"the labels {names} hold a name twice; rename one")
    is_table = hasattr(value, "columns")
    return {name: value[name].to_numpy() if is_table else value[name] for name in names}


def _columns_of(rows: Sequence[Any]) -> dict[Any, Any]:
    parts = [by_label(row) or {} for row in rows]
    for index, part in enumerate(parts):
        if part.keys() != parts[0].keys():
            raise ValueError(f"row {index} has {list(part)}, but the first has {list(parts[0])}")
    return {name: [part[name] for part in parts] for name in parts[0]}


def find(parts: Mapping[Any, Any], names: Sequence[str]) -> dict[str, Any]:
    """Return those of the named parts that are there. Letter case counts only where it must."""
    if all(name in parts for name in names):
        return {name: parts[name] for name in names}
    taken = set(names)
    loose = {_spelling(key): part for key, part in parts.items() if key not in taken}
    return {
        name: parts[name] if name in parts else loose[_spelling(name)]
        for name in names
        if name in parts or _spelling(name) in loose
    }


def numbered(letter: str, count: int) -> tuple[str, ...]:
    """Return the names of columns that have no others: f1, f2 and so on."""
    return tuple(f"{letter}{index + 1}" for index in range(count))


def are_default(names: Sequence[str]) -> bool:
    """Tell whether the objectives' names are only their numbers."""
    return tuple(names) == numbered("f", len(names))


def _spelling(label: Any) -> str:
    return str(label).strip().lstrip("'").casefold()


def in_order(what: str, value: Any, names: Sequence[str], chosen: bool = True) -> list[Any] | None:
    """Return the named parts of a labelled value, or None if it is to be taken as it stands.

    A table that has none of the names is, with a warning if the user has `chosen` them.
    """
    parts = by_label(value)
    if parts is None:
        return None
    found = find(parts, names)
    if len(found) == len(names):
        return list(found.values())
    first = value[0] if isinstance(value, (list, tuple)) else value
    shown = f"{_few(list(parts))}, but the names are {_few(names)}"
    if (found and chosen) or isinstance(first, Mapping):
        missing = next(name for name in names if name not in found)
        raise ValueError(f"{what} has no {missing!r}: it has {shown}")
    if chosen:
        warnings.warn(f"{what} is taken in its own order: it has {shown}", stacklevel=4)
    return None


def arranged(what: str, value: Any, names: Sequence[str], chosen: bool = True) -> Any:
    """Return a labelled value as an array, whose last axis follows `names`."""
    parts = in_order(what, value, names, chosen)
    xp = jnp if checks.is_traced(parts) else np
    return value if parts is None else xp.stack([xp.asarray(part) for part in parts], -1)


def flags_by_name(what: str, value: Any, names: Sequence[str]) -> Any:
    """Return labelled flags in the order of `names`; those left out are false."""
    parts = by_label(value)
    if parts is None:
        return value
    found = find(parts, names)
    if len(found) == len(parts):
        return [found.get(name, False) for name in names]
    if found or isinstance(value, Mapping):
        raise ValueError(f"{what} names {_few(list(parts))}, but there are only {_few(names)}")
    return value


def _few(names: Sequence[Any]) -> str:
    return ", ".join(map(str, names[:8])) + ", ..." * (len(names) > 8)
