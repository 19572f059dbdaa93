"""`jaxmode score`: give the indicators of fronts made by any program."""

import argparse
import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxmode.cli import arguments as shared
from jaxmode.cli import runtime, user_files
from jaxmode.files.columns import name_key
from jaxmode.files.fronts import FrontFile, is_one_front
from jaxmode.files.tables import Table
from jaxmode.files.writing import to_json
from jaxmode.modelling.problem import Problem
from jaxmode.problems import catalogue, scoring
from jaxmode.results import indicators
from jaxmode.studies import statistics


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a table with a point in each row, of any runs")
    against = parser.add_mutually_exclusive_group()
    against.add_argument("--problem", metavar="NAME", help="a built-in problem, or file.py:name")
    against.add_argument("--front", metavar="FILE", help="your own reference front")
    shared.add_sizes(parser)
    add("--columns", metavar="A,B", help="the objectives' names, or numbers from 1")
    add("--front-columns", metavar="A,B", help="those of the reference front, if they differ")
    add("--maximize", metavar="1,2", help="the maximised objectives, by number or name")
    shared.add_decimal(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Print the scores."""
    problem, columns = _problem(arguments), _listed(arguments.columns)
    names: Sequence[str] = (problem and problem.definition.objectives.names) or ()
    files = [FrontFile(path, columns, names) for path in dict.fromkeys(arguments.files)]
    reference = _reference(arguments, columns)
    tables = [reference, *files] if reference else files
    names = names or _shared_names(tables)
    objectives = len(names) or catalogue.objective_count(problem) or tables[0].width
    if len(columns) not in (0, objectives):
        raise ValueError(
            f"--columns names {len(columns)} columns, but there are {objectives} objectives"
        )
    maximize = (
        problem.definition.objectives.maximized(objectives)
        if problem
        else _maximized(arguments, names, objectives)
    )
    sign = indicators.signs(maximize, objectives)

    def read(file: FrontFile) -> dict[str, np.ndarray]:
        fronts = file.fronts(names, objectives, arguments.decimal)
        runtime.show(file.report)
        return {run: f * sign for run, f in fronts.items()}

    fronts = {(str(file.path), run): f for file in files for run, f in read(file).items()}
    best = reference and list(read(reference).values())
    # Columns that only the reference has may be variables, but then it is a front without them.
    if reference and best and reference.width > objectives and not all(map(is_one_front, best)):
        raise ValueError(
            f"{reference.path} is no front in {', '.join(names)} alone, so the scored files seem "
            "to lack an objective. If they do not, name the objectives with --columns"
        )
    score = _scorer(problem, best, list(fronts.values()))
    if names:
        print(f"The objectives are {', '.join(names)}.", file=sys.stderr)
    runs = [{"file": at[0], "run": at[1], "points": len(f)} | score(f) for at, f in fronts.items()]
    print(_one(runs[0], arguments.json) if len(runs) == 1 else _several(runs, arguments.json))
    return 0


def _listed(text: str | None) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []


def _problem(arguments: argparse.Namespace) -> Problem | None:
    if arguments.problem is None:
        return None
    if arguments.maximize:
        raise ValueError("--maximize goes without --problem, which knows its own directions")
    if not user_files.names_a_file(arguments.problem):
        return catalogue.get(arguments.problem, **shared.given(arguments, *shared.SIZES))
    with runtime.stdout_to_stderr():
        return user_files.load_problem(arguments.problem)[1]


def _reference(arguments: argparse.Namespace, columns: list[str]) -> FrontFile | None:
    if arguments.front is None:
        return None
    try:
        return FrontFile(arguments.front, _listed(arguments.front_columns) or columns)
    except ValueError:
        # The scored files may hold variables that the reference does not.
        if arguments.front_columns or (own := FrontFile(arguments.front)).width != len(columns):
            raise
        return own


def _shared_names(files: list[FrontFile]) -> Sequence[str]:
    """Return the first file's names, or another's if those are some of them."""
    first, *others = [file.names for file in files if file.names] or [()]
    if not files[0].names and len(first) != files[0].width:
        return ()
    kept = min((first, *others), key=len)
    if not set(map(name_key, kept)) < set(map(name_key, first)):
        return first
    return [name for name in first if name_key(name) in map(name_key, kept)]


def _maximized(arguments: argparse.Namespace, names: Sequence[str], objectives: int) -> list[bool]:
    places = {name_key(name): m for m, name in enumerate(names)}
    places |= {str(m + 1): m for m in range(objectives)}
    chosen = [places.get(name_key(name)) for name in _listed(arguments.maximize)]
    if None in chosen:
        raise ValueError(
            f"--maximize {arguments.maximize} must list objectives among {', '.join(places)}"
        )
    return [m in chosen for m in range(objectives)]


def _scorer(problem: Problem | None, reference: Any, fronts: list[np.ndarray]) -> Callable:
    if problem and catalogue.has_front(problem):
        return functools.partial(catalogue.score, problem)
    if reference is None and len(fronts) == 1:
        raise ValueError(
            "there is no known true front, and one run could only be scored against itself; give "
            "--front, or several runs"
        )
    if reference is None:
        print("The pooled best points of all runs serve as the front.", file=sys.stderr)
    pool = reference or fronts
    if not any(map(len, pool)):
        raise ValueError("there is no feasible point to score against")
    return scoring.scorer_for(pool[0] if len(pool) == 1 else scoring.pooled_best(pool))


def _one(run: dict[str, Any], as_json: bool) -> str:
    scores = {name: run[name] for name in statistics.INDICATORS if name in run}
    lines = [
        f"{name:9} {value:<16.9g} {statistics.MEANINGS[name]}" for name, value in scores.items()
    ]
    return to_json(scores) if as_json else "\n".join([f"points    {run['points']}", *lines])


def _several(runs: list[dict[str, Any]], as_json: bool) -> str:
    scores = {n: np.array([run[n] for run in runs]) for n in statistics.INDICATORS if n in runs[0]}
    summary = [
        {"indicator": name, "median": statistics.quartiles(values)[1]} | statistics.describe(values)
        for name, values in scores.items()
    ]
    if as_json:
        return to_json({"runs": runs, "summary": summary})
    notes = [f"{name}: {statistics.MEANINGS[name]}" for name in scores]
    tables = Table("Runs", runs), Table(f"Summary of {len(runs)} runs", summary, notes)
    return "\n".join(table.to_text() for table in tables).rstrip()
