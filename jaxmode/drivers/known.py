"""Points that were evaluated before a run, from whatever form the user has them in."""

import dataclasses
import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxmode import checks
from jaxmode.files import frames
from jaxmode.modelling import candidates, extras, labels
from jaxmode.modelling.outputs import Names
from jaxmode.modelling.problem import Problem
from jaxmode.modelling.unlisted import UnlistedOptions
from jaxmode.modelling.variables import Variables
from jaxmode.results.evaluated import Evaluated
from jaxmode.results.sweeps import Results


class Known(NamedTuple):
    """N evaluated points, in the user's signs. The problem may forbid some of them."""

    x: np.ndarray
    f: np.ndarray
    g: np.ndarray  # the constraints, then each equality as |h| - tolerance
    aux: list[Any]  # the extra outputs of each point, or None
    names: tuple[str, ...] | None  # of the objectives, if the points came with any
    failed: np.ndarray  # (N,) whether NaN in `f` is a failure, rather than a value yet to come
    inherited: int = 0  # so many of the last rows are those that a result itself was told of
    variables: Variables | None = None  # which name the dropped choices in `x` too

    def rows(self, rows: np.ndarray) -> Self:
        """Return the points with these indices, or under this mask."""
        rows = np.arange(len(self.x))[rows]
        x, f, g, failed = (part[rows] for part in (self.x, self.f, self.g, self.failed))
        aux = [self.aux[row] for row in rows]
        return self._replace(x=x, f=f, g=g, aux=aux, failed=failed, inherited=0)

    @property
    def given(self) -> tuple[np.ndarray, ...]:
        """The (x, f, g) by which a stored run knows them. Earlier releases inherited none."""
        return tuple(part[: len(self.x) - self.inherited] for part in self[:3])

    @property
    def pending(self) -> np.ndarray:
        """Mark the points whose values are yet to come."""
        return np.isnan(self.f).all(1) & ~self.failed & ~(self.g > 0).any(1)

    def to_pass_on(self) -> Evaluated:
        """Return the points in the form in which a result keeps them for a later run."""
        assert self.variables is not None
        x, f, g, aux, names, *_ = self.rows(~self.pending)
        return Evaluated(
            x=x,
            f=f,
            g=g,
            aux=extras.stacked(aux),
            objective_names=names or labels.numbered("f", f.shape[1]),
            maximize=(False,) * f.shape[1],  # Only the next run's problem says.
            _variables=self.variables,
        )


def known_points(problem: Problem, wanted: Names, given: Any) -> Known | None:
    """Return the points of a result, a log, a table, (x, f), (x, f, g), or a list of those.

    `wanted` holds the names of the objectives, if they are known.
    """
    if isinstance(given, Known):
        return given if len(given.x) else None
    unlisted = UnlistedOptions(problem.definition.variables)
    parts = [part for part in _parts(unlisted, wanted, given) if len(part.x)]
    if not parts:
        return None
    if not is_from_runs(given):
        unlisted.warn()
    names = next((part.names for part in parts if part.names), None)
    for part in parts:
        if (part.f.shape[1], part.g.shape[1]) != (parts[0].f.shape[1], parts[0].g.shape[1]):
            raise ValueError("the parts of known differ in their objectives or constraints")
    parts = [part._replace(f=_ordered(part.f, part.names, names)) for part in parts]
    parts.sort(key=lambda part: part.inherited > 0)
    x, f, g, failed = (
        np.concatenate([getattr(part, name) for part in parts]) for name in (*"xfg", "failed")
    )
    f = np.where((failed & np.isnan(f).any(1))[:, None], np.nan, f)
    aux = [aux for part in parts for aux in part.aux]
    known = Known(problem.at_rest(x), f, g, aux, names, failed, variables=unlisted.widened())
    return _without_inherited_repeats(known, len(x) - sum(part.inherited for part in parts))


def _without_inherited_repeats(known: Known, given: int) -> Known:
    """Drop the rows after the `given` ones that an earlier row has already."""
    firsts: dict[bytes, int] = {}
    for row, point in enumerate(np.hstack(known[:2]) if given < len(known.x) else ()):
        firsts.setdefault(point.tobytes(), row)
    new = [row for row in firsts.values() if row >= given]
    return known.rows(np.array([*range(given), *new], int))._replace(inherited=len(new))


def is_from_runs(given: Any) -> bool:
    """Tell whether the points are results or logs, which nobody has typed."""
    several = isinstance(given, (list, tuple))
    return all(map(_is_source, given)) if several else _is_source(given)


def check_constraints(known: Known, wanted: bool) -> None:
    """Refuse points that lack the `wanted` values of constraints, or have others."""
    if wanted != bool(known.g.shape[1]):
        raise ValueError(
            f"known has {known.g.shape[1]} constraints, which does not fit this problem; give them "
            "as (x, f, g), or in columns g1, g2 and so on, exactly if it has any"
        )


def _parts(reading: UnlistedOptions, wanted: Names, given: Any) -> list[Known]:
    if given is None:
        return []
    if isinstance(given, Evaluated):
        return _of_run(reading, wanted, given)
    if is_from_runs(given):
        return [part for source in given for part in _parts(reading, wanted, source)]
    if isinstance(given, (list, tuple)):
        complete = functools.partial(candidates.with_gaps_for_the_absent, reading.variables)
        rows = [complete(row) if isinstance(row, Mapping) else row for row in given]
        if len(given) in (2, 3) and not _is_record(rows):
            return [_of_arrays(reading, wanted, *given)]
        given = rows
    if (columns := labels.by_label(given)) is None:
        raise ValueError(
            "known must be a result, a log, a table with named columns or the path of one, (x, f) "
            "or (x, f, g); read a stored result with jaxmode.load first"
        )
    if hasattr(given, "columns"):
        columns = _without_summaries(reading.variables, wanted, given, columns)
    return [_of_table(reading, wanted, columns)]


def _without_summaries(
    variables: Variables, wanted: Names, frame: Any, columns: dict[str, Any]
) -> dict[str, Any]:
    """Return a data frame's columns without such rows as a mean or a target."""
    titles = {title: title for title in columns}
    settings = labels.find(titles, variables.names)
    results = labels.find(titles, wanted or numbered_names(columns, "f"))
    if not results:
        return columns
    labelled = (variables.names[column] for column in variables.labels())
    choices = [settings[name] for name in labelled if name in settings]
    kept = frames.data_rows("known", frame, [*settings.values()], [*results.values()], choices)
    return {title: values[kept] for title, values in columns.items()}


def _of_run(reading: UnlistedOptions, wanted: Names, result: Evaluated) -> list[Known]:
    """Return a result's log, the rest of its front, and what it was told before it ran."""
    parts = [_of_points(reading, wanted, result)]
    if (log := getattr(result, "log", None)) is not None:
        logged = _of_points(reading, wanted, log)
        seen = {x.tobytes() for x in logged.x}
        is_new = np.array([x.tobytes() not in seen for x in parts[0].x], bool)
        parts = [logged, parts[0].rows(is_new)]
    if (earlier := getattr(result, "_earlier", None)) is not None:
        earlier = dataclasses.replace(earlier, objective_names=result.objective_names)
        parts.append(_of_points(reading, wanted, earlier)._replace(inherited=len(earlier.x)))
    return parts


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


def _of_points(reading: UnlistedOptions, wanted: Names, points: Evaluated) -> Known:
    x = candidates.rows_of("known", reading.variables, points, reading)
    names: Names = points.objective_names
    if labels.are_default(points.objective_names) and set(wanted or ()) != set(names or ()):
        names = None
    f = np.asarray(_ordered(points.f, names, wanted), float)
    aux = [extras.row_of(points.aux, row) for row in range(len(x))]
    return Known(x, f, points.g.astype(float), aux, wanted or names, np.ones(len(x), bool))


def _of_arrays(reading: UnlistedOptions, wanted: Names, x: Any, f: Any, g: Any = None) -> Known:
    x = np.atleast_2d(candidates.rows_of("known x", reading.variables, x, reading))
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


def _of_table(reading: UnlistedOptions, wanted: Names, columns: dict[str, Any]) -> Known:
    variables = reading.variables
    if any(str(name).startswith("params_") for name in columns):
        columns = _from_optuna(columns, wanted)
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
    part = _of_arrays(reading, wanted, own, values, np.stack(g, -1) if g else None)
    errors = labels.find(columns, ["error"]).get("error", [None] * len(part.x))
    return part._replace(failed=np.array([isinstance(e, str) and bool(e) for e in errors], bool))


def _from_optuna(columns: dict[str, Any], wanted: Names) -> dict[str, Any]:
    """Give the columns of Optuna's `trials_dataframe` the problem's names."""
    renamed = {re.sub(r"^(params|values)_", "", str(name)): own for name, own in columns.items()}
    count = sum(bool(re.fullmatch(r"values_\d+", str(name))) for name in columns)
    names = wanted if len(wanted or ()) == count else labels.numbered("f", count)
    renamed |= {name: columns[f"values_{index}"] for index, name in enumerate(names or ())}
    failed = [
        str(state).rpartition(".")[2] in ("FAIL", "PRUNED") for state in columns.get("state", ())
    ]
    return renamed | ({"error": ["failed" * own for own in failed]} if failed else {})


def numbered_names(columns: Any, letter: str) -> tuple[str, ...]:
    """Return such names as f1 and f2, as many as there are columns like them."""
    count = sum(bool(re.fullmatch(rf"{letter}\d+", str(name).strip().lower())) for name in columns)
    return labels.numbered(letter, count)
