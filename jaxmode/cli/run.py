"""`jaxmode run`: optimise problems, and compare algorithms over seeds."""

import argparse
import sys
from typing import Any

import jax
import numpy as np

from jaxmode.cli import algorithms, distributed, runtime, user_files
from jaxmode.cli import arguments as shared
from jaxmode.cli.arguments import count, given
from jaxmode.drivers import devices
from jaxmode.drivers.table_files import start_in
from jaxmode.files.writing import to_json
from jaxmode.modelling.problem import Problem
from jaxmode.problems import catalogue
from jaxmode.studies import report
from jaxmode.studies.outcome import Study
from jaxmode.studies.runner import expand_suites, study, study_default

INTERRUPTED = 130
_TIMEOUT_HELP = (
    "end a call after S seconds; in a run of several processes, when one counts as lost (100)"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add("problems", nargs="+", metavar="PROBLEM", help="a built-in name, a suite, or file.py:name")
    add("--seeds", type=count, default=1, metavar="N", help="run seeds 0 to N - 1 (default: 1)")
    add("--evaluations", type=count, default=50_000, metavar="N", help="per seed (default: 50000)")
    algorithms.add_arguments(parser)
    shared.add_sizes(parser)
    add("--dtype", choices=["float64", "float32"], help="default: float64, or that of a center")
    add("--start", metavar="FILE", help="a table of points to evaluate first")
    shared.add_decimal(parser)
    add("--seconds", type=float, metavar="S", help="wall time for each problem and algorithm")
    add("--stagnation", type=count, metavar="N", help="stop when N evaluations bring no gain")
    add("--on-error", choices=["raise", "fail"], help="fail: an exception is a failed evaluation")
    add("--workers", type=count, metavar="N", help="call the function in N processes")
    add("--asynchronous", action="store_true", help="give a free worker its next call at once")
    add("--timeout", type=float, metavar="S", help=_TIMEOUT_HELP)
    add("--retries", type=count, metavar="N", help="how often to try a failed call again")
    add("--against", metavar="ALGORITHM", help="the one that the table compares the others with")
    add("--all-tables", action="store_true", help="also print the other scores, and all tests")
    add("--history", action="store_true", help="record and plot convergence")
    add("--out", metavar="DIR", help="write results here; a stopped run goes on from it")
    add("--overwrite", action="store_true", help="replace the earlier results in DIR")
    add("--extend", action="store_true", help="add evaluations, or just what is named, to DIR")
    add("--no-cache", action="store_true", help="keep no compilations between runs")
    distributed.add_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Run the study and print its tables."""
    if arguments.out is None and (arguments.overwrite or arguments.extend):
        raise ValueError("--overwrite and --extend need --out")
    runtime.configure_jax(cache=not arguments.no_cache)
    # Arrays that a user's file makes as it loads get the run's precision too.
    with runtime.stdout_to_stderr(), jax.enable_x64(arguments.dtype != "float32"):
        distributed.join(arguments)
        problems = _problems(arguments)
        options = given(arguments, "dtype", "seconds", "stagnation", "on_error", "history")
        options |= given(arguments, "workers", "asynchronous", "retries")
        if not distributed.is_asked_for(arguments):
            options |= given(arguments, "timeout")
        chosen = _algorithms(arguments, list(problems.values()), options)
        options |= given(arguments, "out", "overwrite", "extend", "against")
        if arguments.start is not None:
            options["start"] = _start(arguments, problems)
        outcome = study(problems, chosen, arguments.evaluations, arguments.seeds, **options)
    if devices.is_leader():
        _explain(outcome, arguments.out, arguments.overwrite)
        print(
            to_json(report.document(outcome))
            if arguments.json
            else _text(outcome, arguments.all_tables)
        )
    return INTERRUPTED if outcome.interrupted else 0


def _algorithms(arguments: argparse.Namespace, problems: list[Problem], options: Any) -> Any:
    if arguments.algorithm:
        return algorithms.chosen(arguments, arguments.algorithm)
    stored = None if arguments.overwrite else arguments.out
    default = study_default(problems, stored, arguments.evaluations, options)
    if arguments.population and default.name == "surrogate":  # It has a batch instead.
        return algorithms.chosen(arguments, ["adaptive"])
    if not given(arguments, *algorithms.SETTINGS):
        return default
    return algorithms.chosen(arguments, [default.name])


def _problems(arguments: argparse.Namespace) -> dict[str, Problem]:
    sizes, problems = given(arguments, *shared.SIZES), {}
    for spec in dict.fromkeys(arguments.problems):
        if user_files.names_a_file(spec):
            if sizes:
                raise ValueError(f"--{next(iter(sizes))} is for built-in problems, not {spec}")
            label, problem = user_files.load_problem(spec)
            problems[spec if label in problems else label] = problem
        else:
            problems |= {name: catalogue.get(name, **sizes) for name in expand_suites(spec)}
    return problems


def _start(arguments: argparse.Namespace, problems: dict[str, Problem]) -> np.ndarray:
    if len(problems) > 1:
        raise ValueError("--start holds points of one problem; run the problems one at a time")
    (problem,) = problems.values()
    x, rows = start_in(problem, arguments.start, arguments.decimal)
    runtime.show(rows)
    return x


def _explain(outcome: Study, out: str | None, replaces: bool) -> None:
    notes = []
    for (problem, algorithm), cell in outcome.results.items():
        if poor := [run for run in cell if run.collapsed or not run.feasible]:
            notes.append(
                f"{problem}, {algorithm}, {len(poor)} of {len(cell)} seeds: {poor[0].message}"
            )
    if outcome.reused:
        notes.append(f"{len(outcome.reused)} finished sweeps in {out} were kept, not run again.")
    if outcome.interrupted and replaces:
        notes.append("Interrupted. Nothing is replaced yet; without --overwrite, the run goes on.")
    elif outcome.interrupted:
        notes.append(
            "Interrupted."
            + (f" The fronts so far are in {out}; the same command goes on." if out else "")
        )
    elif out:
        notes.append(f"Fronts, tables and report.html are in {out}.")
    else:
        notes.append("No files were written; add --out DIR to keep the fronts.")
    print(*notes, sep="\n", file=sys.stderr)


def _text(outcome: Study, all_tables: bool) -> str:
    pooled = [name for name in outcome.problems if outcome.true_front(name) is None]
    runs = [run for cell in outcome.results.values() for run in cell]
    parts = []
    # A lone run could only be scored against itself.
    if outcome.summary and (len(runs) > 1 or not pooled):
        parts.append(f"{outcome}\n")
        if all_tables:
            tables = [*(other.table() for other in outcome.standings()[1:]), *outcome.tables()]
            parts += [table.to_text() for table in tables]
        if pooled:
            parts.append(f"The pooled best points serve as the front of {', '.join(pooled)}.")
    if len(runs) == 1:
        parts.append(str(runs[0]))
    return "\n".join(parts).strip()
