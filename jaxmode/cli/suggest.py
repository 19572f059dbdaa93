"""`jaxmode suggest`: add the next experiments to a table, for someone to fill in."""

import argparse
import math
import sys
from typing import Any

import jax
import numpy as np

from jaxmode.cli import arguments as shared
from jaxmode.cli import runtime, user_files
from jaxmode.drivers.suggest import measures_constraints, next_points
from jaxmode.drivers.table_files import experiments_in
from jaxmode.files.atomic import check_writable
from jaxmode.files.row_report import lines_named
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
        check_writable("the table", arguments.table)
        measured = measures_constraints(problem)
        table, known = experiments_in(problem, arguments.table, measured, arguments.decimal)
        runtime.show(table.report)
        x = _rounded(problem, next_points(problem, known, arguments.count, arguments.seed))
    variables = problem.definition.variables
    columns: dict[str, Any] = variables.columns(x) | variables.labelled_columns(x)
    rows = list(zip(*columns.values(), strict=True))
    lines = table.add(rows)
    failed, pending = int(known.failed.sum()), int(known.pending.sum())
    counts = {"measured": len(known.x) - failed - pending, "failed": failed, "pending": pending}
    cells = ([str(cell) if isinstance(cell, bool) else cell for cell in row] for row in rows)
    added = [dict(zip(columns, row, strict=True)) for row in cells]
    print(", ".join(f"{n} {state}" for state, n in counts.items()), file=sys.stderr)
    shown = [
        {name: "" if cell is None else str(cell) for name, cell in row.items()} for row in added
    ]
    text = Table(f"Added to {arguments.table}, in {lines_named(lines)}", shown).to_text().rstrip()
    print(to_json(counts | {"added": added, "lines": lines}) if arguments.json else text)
    return 0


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
