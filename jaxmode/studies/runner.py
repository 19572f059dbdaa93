"""Running a study."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from jaxmode import checks
from jaxmode.algorithms import registry
from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers import devices, states
from jaxmode.drivers.api import sweep
from jaxmode.drivers.options import Options
from jaxmode.drivers.planning import checked_seeds, plan
from jaxmode.files.atomic import FilePath
from jaxmode.modelling.problem import Problem
from jaxmode.problems import catalogue
from jaxmode.results.status import Status
from jaxmode.studies.folder import Folder
from jaxmode.studies.outcome import Study
from jaxmode.studies.report import write_reports


def study(
    problems: str | Problem | Iterable[str | Problem] | Mapping[str, str | Problem],
    algorithms: str | Algorithm | Iterable[str | Algorithm] | Mapping[str, Algorithm] = "adaptive",
    evaluations: int = 50_000,
    seeds: int | Iterable[int] = 30,
    *,
    out: FilePath | None = None,
    overwrite: bool = False,
    extend: bool = False,
    **options: Unpack[Options],
) -> Study:
    """Sweep every algorithm over every problem, and compare their scores.

    Args:
        problems: Problems, names of built-in ones, or suites. A mapping gives each a label.
        algorithms: Algorithms or their names. A mapping gives each a label.
        out: A folder for the fronts, tables and report. A study that was stopped goes on there.
        overwrite: Replace what an earlier study left in `out`.
        extend: Go on with the study in `out`, to a larger number of `evaluations`.
        options: Those of `minimize`, except `checkpoint`.
    """
    if "checkpoint" in options:
        raise ValueError("a study keeps its own checkpoints; pass out= instead of checkpoint=")
    if overwrite and extend:
        raise ValueError("ask to overwrite or to extend, not both")
    problems = _labelled("problem", expand_suites(problems), catalogue.get)
    algorithms = _labelled("algorithm", algorithms, _named_algorithm)
    seeds = checked_seeds(seeds)
    if len(set(seeds)) < len(seeds):
        raise ValueError("seeds has a seed twice, which would bias the tests; make them distinct")
    jobs = {
        cell: plan(problems[cell[0]], algorithms[cell[1]], evaluations, seeds, None, options)
        for cell in itertools.product(problems, algorithms)
    }
    first = next(iter(jobs.values()))
    settings = {
        "problems": {label: states.describe_problem(item) for label, item in problems.items()},
        "algorithms": {label: item.settings() for label, item in algorithms.items()},
        "evaluations": first.budget,
        "seeds": seeds,
        "dtype": first.dtype.name,
        "start": states.digest(first.start) if len(first.start) else None,
    }
    for name in ("seconds", "stagnation", "stagnation_tolerance", "history"):
        settings[name] = options.get(name) or None
    folder = None if out is None else Folder(out, settings)
    if folder:
        folder.open(overwrite, extend)

    results = {cell: folder.finished(cell, job) if folder else None for cell, job in jobs.items()}
    reused = tuple(cell for cell, found in results.items() if found)
    for cell, job in jobs.items():
        if cell in reused:
            continue
        own = options.copy()
        own["checkpoint"] = folder.of(*cell) / "checkpoint.npz" if folder else None
        results[cell] = ran = sweep(problems[cell[0]], job.algorithm, job.budget, seeds, **own)
        interrupted = any(run.status == Status.INTERRUPTED for run in ran)
        if folder:
            folder.store(cell, ran, finished=not interrupted)
        if interrupted:
            break

    outcome = Study(problems, {c: found for c, found in results.items() if found}, settings, reused)
    if folder and devices.is_leader() and not outcome.interrupted:
        write_reports(folder, outcome)
    return outcome


def _named_algorithm(name: str) -> Algorithm:
    return registry.named(name)()


def expand_suites(problems: Any) -> Any:
    """Replace the name of each suite by the names of its problems."""
    if isinstance(problems, Mapping):
        return problems
    expanded: list[Any] = []
    for item in _listed(problems):
        if isinstance(item, str):
            item = checks.one_of(
                "problem", item.replace("-", "_"), [*catalogue.names(), *catalogue.SUITES]
            )
        expanded += (
            catalogue.names(item) if isinstance(item, str) and item in catalogue.SUITES else [item]
        )
    # A problem may be named both alone and through its suite.
    return [item for index, item in enumerate(expanded) if item not in expanded[:index]]


def _listed(items: Any) -> list[Any]:
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def _labelled(kind: str, items: Any, by_name: Any) -> dict[str, Any]:
    pairs = (
        items.items() if isinstance(items, Mapping) else [(None, item) for item in _listed(items)]
    )
    labelled: dict[str, Any] = {}
    for label, item in pairs:
        item = by_name(item) if isinstance(item, str) else item
        label = str(label or getattr(item, "name", None) or kind)
        # Some file systems ignore letter case.
        if label.lower() in map(str.lower, labelled):
            raise ValueError(f"two {kind}s are called {label!r}; give each its own label in a dict")
        labelled[label] = item
    if not labelled:
        raise ValueError(f"{kind}s is empty; name at least one")
    return labelled
