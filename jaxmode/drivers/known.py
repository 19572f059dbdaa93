"""Points that were evaluated before a run, from whatever form the user has them in."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmode import checks
from jaxmode.modelling import candidates, extras, labels
from jaxmode.modelling.outputs import Names
from jaxmode.modelling.problem import Problem
from jaxmode.modelling.variables import Variables
from jaxmode.results.evaluated import Evaluated
from jaxmode.results.sweeps import Results


class Known(NamedTuple):
    """N evaluated points, in the user's signs."""

    x: np.ndarray
    f: np.ndarray
    g: np.ndarray  # the constraints, then each equality as |h| - tolerance
    aux: list[Any]  # the extra outputs of each point, or None
    names: tuple[str, ...] | None  # of the objectives, if the points came with any
    failed: np.ndarray  # (N,) whether NaN in `f` is a failure, rather than a value yet to come


def known_points(problem: Problem, wanted: Names, given: Any) -> Known | None:
    """Return the points of a result, a log, a table, (x, f), (x, f, g), or a list of those.

    `wanted` holds the names of the objectives, if they are known.
    """
    parts = [part for part in _parts(problem.definition.variables, wanted, given) if len(part.x)]
    if not parts:
        return None
    names = next((part.names for part in parts if part.names), None)
    for part in parts:
        if (part.f.shape[1], part.g.shape[1]) != (parts[0].f.shape[1], parts[0].g.shape[1]):
            raise ValueError("the parts of known differ in their objectives or constraints")
    parts = [part._replace(f=_ordered(part.f, part.names, names)) for part in parts]
    x, f, g, failed = (
        np.concatenate([getattr(part, name) for part in parts]) for name in (*"xfg", "failed")
    )
    f = np.where((failed & np.isnan(f).any(1))[:, None], np.nan, f)
    return Known(x, f, g, [aux for part in parts for aux in part.aux], names, failed)


def check_constraints(known: Known, wanted: bool) -> None:
    """Refuse points that lack the `wanted` values of constraints, or have others."""
    if wanted != bool(known.g.shape[1]):
        raise ValueError(
            f"known has {known.g.shape[1]} constraints, which does not fit this problem; give them "
            "as (x, f, g), or in columns g1, g2 and so on, exactly if it has any"
        )


def _parts(variables: Variables, wanted: Names, given: Any) -> list[Known]:
    if given is None:
        return []
    if isinstance(given, Known):
        return [given]
    if isinstance(given, Evaluated):
        log = getattr(given, "log", None)
        # A front may hold points that were known before its own run, and so are not in its log.
        parts = [
            _of_points(variables, wanted, points) for points in (log, given) if points is not None
        ]
        if len(parts) == 2:
            logged = {x.tobytes() for x in parts[0].x}
            rows = np.flatnonzero([x.tobytes() not in logged for x in parts[1].x])
            x, f, g, aux, names, failed = parts[1]
            parts[1] = Known(x[rows], f[rows], g[rows], [aux[r] for r in rows], names, failed[rows])
        return parts
    if isinstance(given, (list, tuple, Results)) and all(map(_is_source, given)):
        return [part for source in given for part in _parts(variables, wanted, source)]
    if isinstance(given, (list, tuple)) and len(given) in (2, 3) and not _is_record(given):
        return [_of_arrays(variables, wanted, *given)]
    if (columns := labels.by_label(given)) is None:
        raise ValueError(
            "known must be a result, a log, a table with named columns, (x, f) or (x, f, g); read "
            "a file with pandas.read_csv or jaxmode.load first"
        )
    return [_of_table(variables, wanted, columns)]


def _is_source(item: Any) -> bool:
    return isinstance(item, (Evaluated, Results))


def _is_record(given: Sequence[Any]) -> bool:
    """Tell a list of rows, each with variables and values, from (x, f)."""
    rows = [labels.by_label(item) if isinstance(item, dict) else None for item in given]
    return all(row is not None and row.keys() == given[0].keys() for row in rows)


def _ordered(f: np.ndarray, names: Sequence[str] | None, wanted: Sequence[str] | None) -> Any:
    if not names or not wanted:
        return f
    return labels.arranged("known", dict(zip(names, f.T, strict=True)), wanted)


def _of_points(variables: Variables, wanted: Names, points: Evaluated) -> Known:
    x = candidates.rows_of("known", variables, points)
    names: Names = points.objective_names
    if labels.are_default(points.objective_names) and set(wanted or ()) != set(names or ()):
        names = None
    f = np.asarray(_ordered(points.f, names, wanted), float)
    aux = [extras.row_of(points.aux, row) for row in range(len(x))]
    return Known(x, f, points.g.astype(float), aux, wanted or names, np.ones(len(x), bool))


def _of_arrays(variables: Variables, wanted: Names, x: Any, f: Any, g: Any = None) -> Known:
    x = np.atleast_2d(candidates.rows_of("known x", variables, x))
    keys = tuple(labels.by_label(f) or ())
    numbered = numbered_names(keys, "f")
    names = wanted or (None if len(numbered) == len(keys) else keys)
    f = _table("known f", labels.arranged("known f", f, names or numbered), len(x))
    g = np.empty((len(x), 0)) if g is None else g
    g = _table("known g", labels.arranged("known g", g, list(labels.by_label(g) or ())), len(x))
    return Known(x, f, g, [None] * len(x), names, np.zeros(len(x), bool))


def _table(name: str, value: Any, rows: int) -> np.ndarray:
    if rows == 0:
        return np.empty((0, 0))
    table = checks.numbers_of(name, value)
    if table.ndim == 1:
        table = table[None] if rows == 1 else table[:, None]
    if table.ndim != 2 or len(table) != rows:
        raise ValueError(
            f"{name} has shape {table.shape}, but needs a row for each of {rows} points"
        )
    return table


def _of_table(variables: Variables, wanted: Names, columns: dict[str, Any]) -> Known:
    own = labels.find(columns, [block.name for block in variables.blocks])
    if not own or len(own) < len(variables.blocks):
        found = labels.in_order("known", columns, variables.names)
        own = dict(zip(variables.names, found or (), strict=True))
    names = wanted or numbered_names(columns, "f")
    if not names:
        raise ValueError(
            "known has no columns f1, f2 and so on; give the problem objective_names, by which to "
            "find its objectives"
        )
    f = labels.in_order("known", columns, names)
    g = labels.in_order("known", columns, numbered_names(columns, "g"))
    values = dict(zip(names, f or (), strict=True))
    part = _of_arrays(variables, wanted, own, values, np.stack(g, -1) if g else None)
    errors = labels.find(columns, ["error"]).get("error", [None] * len(part.x))
    return part._replace(failed=np.array([isinstance(e, str) and bool(e) for e in errors], bool))


def numbered_names(columns: Any, letter: str) -> tuple[str, ...]:
    """Return such names as f1 and f2, as many as there are columns like them."""
    count = sum(bool(re.fullmatch(rf"{letter}\d+", str(name).strip().lower())) for name in columns)
    return labels.numbered(letter, count)
