"""A problem's points in a file: the experiments for `known=`, and the settings for `start=`."""

import os
from typing import Any

import numpy as np

from jaxmode.drivers.known import Known
from jaxmode.files import text
from jaxmode.files.atomic import FilePath, located
from jaxmode.files.columns import Wanted
from jaxmode.files.laboratory import LabTable
from jaxmode.files.reading import read_points
from jaxmode.files.row_report import RowReport
from jaxmode.modelling import kinds
from jaxmode.modelling.problem import Problem
from jaxmode.modelling.unlisted import UnlistedOptions


def _settings(problem: Problem) -> Wanted:
    variables = problem.definition.variables
    blocks = (variables.blocks[condition.block].columns for condition in variables.conditions)
    optional = {column for own in blocks for column in range(own.start, own.stop)}
    bounds = dict(enumerate(zip(problem.lower.tolist(), problem.upper.tolist(), strict=True)))
    return Wanted("x", variables.names, variables.labels(), bounds=bounds, optional=optional)


def start_in(problem: Problem, path: FilePath, decimal: str | None = None) -> tuple[Any, RowReport]:
    """Return the points of a table, or refuse one that the problem forbids."""
    x, lines, report = read_points(path, _settings(problem), decimal)
    if fault := problem.first_fault(x := problem.at_rest(x)):
        raise ValueError(f"{path}: line {lines[fault[0]]}: {fault[1]}")
    return x, report


def experiments_in(
    problem: Problem, path: FilePath, has_constraints: bool, decimal: str | None = None
) -> tuple[LabTable, Known]:
    """Return a table, which is blank if the file is not there, and its rows."""
    objectives = problem.definition.objectives
    if not objectives.names and isinstance(objectives.maximize, frozenset):
        raise ValueError("give the problem objective_names, by which to find its columns")
    names = objectives.names or (objectives.count and objectives.all_names(objectives.count)) or ()
    numbered = "f" * (not names) + "g" * has_constraints
    table = LabTable(path, _settings(problem), names, numbered, decimal)
    unlisted = UnlistedOptions(problem.definition.variables)
    x = _completed(problem, table, _with_dropped_choices(table, unlisted))
    failed: Any = np.isinf(table.values).any(1)
    values = np.where(failed[:, None], np.nan, table.values)
    f, g = np.split(values, [len(names) or table.counts["f"]], 1)
    known = Known(x, f, g, [None] * len(f), objectives.names, failed, variables=unlisted.widened())

    is_whole = np.isfinite(x).all(1)
    for row in np.flatnonzero(~is_whole):
        name = problem.definition.variables.names[np.isfinite(x[row]).argmin()]
        table.report.leave_out(table.lines[row], f"has no {name}")
    table.report.used = int(is_whole.sum())
    for row in np.flatnonzero(is_whole & ~problem.allows(x)):
        table.report.note(table.lines[row], "the problem forbids it, so it only teaches the model")
    return table, known.rows(is_whole)


def _with_dropped_choices(table: LabTable, unlisted: UnlistedOptions) -> np.ndarray:
    """Return the settings, with the numbers that `unlisted` gives to dropped choices."""
    x, variables = table.x.copy(), unlisted.variables
    for column, listed in variables.categories:
        kind = variables.kind_of.get(column)
        choice = kind if isinstance(kind, kinds.Choice) else kinds.Choice(listed)
        for index, label in list(enumerate(table.labels[column]))[len(listed) :]:
            is_number = choice.numeric and text.is_number(label, ".")
            number = unlisted(
                choice, variables.names[column], text.to_number(label, ".") if is_number else label
            )
            x[table.x[:, column] == index, column] = number
    return x


def _completed(problem: Problem, table: LabTable, x: np.ndarray) -> np.ndarray:
    """Fill the gaps of variables that do not count, also where only Optuna's export says so."""
    x = problem.at_rest(x)
    for column in table.unused:
        for row in np.flatnonzero(np.isnan(x[:, column])):
            x[row, column], name = problem.lower[column], problem.definition.variables.names[column]
            remark = f"{name} was not used, so it is taken as its lowest value; when= can say so"
            table.report.note(table.lines[row], remark)
    return problem.at_rest(x)


def known_or_read(problem: Problem, given: Any, has_constraints: bool) -> Any:
    """Return the argument `known`, or the rows of the file that it names."""
    if not isinstance(given, (str, os.PathLike)):
        return given
    if not located(given).exists():
        raise ValueError(f"known = {str(given)!r} asks to read a file that is not there")
    table, known = experiments_in(problem, given, has_constraints)
    table.report.warn()
    return known


def start_or_read(problem: Problem, given: Any) -> Any:
    """Return the argument `start`, or the points of the file that it names."""
    if not isinstance(given, (str, os.PathLike)):
        return given
    x, report = start_in(problem, given)
    report.warn()
    return x
