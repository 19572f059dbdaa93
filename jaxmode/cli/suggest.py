"""`jaxmode suggest`: add the next experiments to a table, for someone to fill in."""

import argparse
import math
import sys
from typing import Any

import jax
import numpy as np

from jaxmode.cli import arguments as shared
from jaxmode.cli import runtime, user_files
from jaxmode.drivers.known import Known
from jaxmode.drivers.suggest import next_points
from jaxmode.files.columns import Wanted
from jaxmode.files.laboratory import LabTable
from jaxmode.files.tables import Table
from jaxmode.files.writing import to_json
from jaxmode.modelling import kinds
from jaxmode.modelling.problem import Problem

# A setting is written to about this share of its range, since nobody can dial sixteen digits.
RESOLUTION = 1e-4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add("problem", metavar="PROBLEM", help="file.py:name")
    add("table", metavar="TABLE", help="a CSV or xlsx file, which is made if it is not there")
    add("--count", type=shared.count, default=1, metavar="N", help="rows to add (default: 1)")
    add("--seed", type=shared.count, default=0, metavar="N", help="(default: 0)")
    shared.add_decimal(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Read the table, add the rows, and print them."""
    runtime.configure_jax(cache=True)
    with runtime.stdout_to_stderr(), jax.enable_x64(True):
        _, problem = user_files.load_problem(arguments.problem)
        table, known = _read(problem, arguments.table, arguments.decimal)
        x = _rounded(problem, next_points(problem, known, arguments.count, arguments.seed))
    variables = problem.definition.variables
    columns: dict[str, Any] = variables.columns(x) | variables.labelled_columns(x)
    cells = ([str(c) if isinstance(c, bool) else c for c in own] for own in columns.values())
    rows = list(zip(*cells, strict=True))
    table.add(rows)
    failed, pending = int(known.failed.sum()), int(np.isnan(table.values).all(1).sum())
    counts = {"measured": len(known.x) - failed - pending, "failed": failed, "pending": pending}
    added = [dict(zip(columns, row, strict=True)) for row in rows]
    print(", ".join(f"{n} {state}" for state, n in counts.items()), file=sys.stderr)
    shown = [{name: str(cell) for name, cell in row.items()} for row in added]
    text = Table(f"Added to {arguments.table}", shown).to_text().rstrip()
    print(to_json(counts | {"added": added}) if arguments.json else text)
    return 0


def _read(problem: Problem, path: str, decimal: str | None) -> tuple[LabTable, Known]:
    definition, functions = problem.definition, problem.definition.functions
    names, variables = definition.objectives.names, definition.variables
    if not names and isinstance(definition.objectives.maximize, frozenset):
        raise ValueError("give the problem objective_names, by which to find its columns")
    if not names and definition.objectives.count:
        names = definition.objectives.all_names(definition.objectives.count)
    numbered = "f" * (not names) + "g" * (True in (functions.constraints, functions.equalities))
    settings = Wanted("x", variables.names, variables.labels())
    table = LabTable(path, settings, names or (), numbered, decimal)
    failed = np.isinf(table.values).any(1)
    values = np.where(failed[:, None], np.nan, table.values)
    f, g = np.split(values, [len(names) if names else table.counts["f"]], 1)
    return table, Known(table.x, f, g, [None] * len(f), definition.objectives.names, failed)


def _rounded(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Shorten the real variables, unless a function of the user's has approved them as they are."""
    functions, variables = problem.definition.functions, problem.definition.variables
    if functions.separate() or functions.repair:
        return x
    short = x.copy()
    for (row, column), value in np.ndenumerate(x):
        kind, low, high = (
            variables.kind_of.get(column),
            problem.lower[column],
            problem.upper[column],
        )
        if high > low and not (kind and kind.step):
            unit = RESOLUTION * (min(value, high - low) if kind and kind.log else high - low)
            short[row, column] = min(max(round(value, -math.floor(math.log10(unit))), low), high)
    for group in variables.columns_of(kinds.Shares):
        for shares in short[:, group]:
            shares[shares.argmax()] = round(shares.max() + 1 - shares.sum(), 10)
    return short
