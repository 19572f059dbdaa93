"""Running a study."""

import contextlib
import itertools
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Unpack

from jax import Array

from jaxmode import checks
from jaxmode.algorithms import registry
from jaxmode.algorithms.base import Algorithm
from jaxmode.algorithms.mode.algorithm import Mode, mode
from jaxmode.drivers import descriptions, devices
from jaxmode.drivers.options import Options, checked
from jaxmode.drivers.planning import plan
from jaxmode.files import store
from jaxmode.files.atomic import FilePath
from jaxmode.modelling.problem import Problem
from jaxmode.modelling.suitability import check_problem
from jaxmode.problems import catalogue
from jaxmode.seeds import checked_seeds, key_data
from jaxmode.studies import folder as folders
from jaxmode.studies import front_rules
from jaxmode.studies.cells import Cells
from jaxmode.studies.outcome import Study
from jaxmode.studies.outside import Fronts, Outsider, outsider
from jaxmode.studies.report import write_reports


def study(
    problems: str | Problem | Iterable[str | Problem] | Mapping[str, str | Problem],
    algorithms: Any = None,
    evaluations: int = 50_000,
    seeds: int | Iterable[int] | Array = 30,
    *,
    out: FilePath | None = None,
    overwrite: bool = False,
    extend: bool = False,
    against: str | None = None,
    **options: Unpack[Options],
) -> Study:
    """Sweep every algorithm over every problem, and compare their scores.

    If any algorithm keeps an archive by default, all do, except those whose `archive` you set.

    Args:
        problems: Problems, names of built-in ones, or suites. A mapping gives each a label.
        algorithms: Algorithms, their names such as "mode-de:crossover=0.9", algorithms of pymoo or
            pygmo, or folders of fronts. A mapping gives each a label.
        out: A folder for the fronts, tables and report. A study that was stopped goes on there, and
            a finished one takes further problems, algorithms and seeds.
        overwrite: Replace the study in `out`, once the new one is finished.
        extend: Go on with the study in `out` to more `evaluations`, or name only what to add to it.
        against: The algorithm with which the table compares the others; by default the first.
        options: Those of `minimize`, except `checkpoint`.
    """
    if "checkpoint" in options:
        raise ValueError("a study keeps its own checkpoints; pass out= instead of checkpoint=")
    if overwrite and extend:
        raise ValueError("ask to overwrite or to extend, not both")
    problems = _labelled("problem", expand_suites(problems), _problem)
    if algorithms is None:
        for problem in problems.values():
            check_problem(problem)
        stored = None if overwrite else out
        algorithms = study_default(problems.values(), stored, evaluations, options)
    algorithms = _labelled("algorithm", algorithms, as_algorithm)
    seeds = checked_seeds(seeds)
    if len(set(seeds)) < len(seeds):
        raise ValueError("seeds has a seed twice, which would bias the tests; make them distinct")
    jobs = {}
    for cell in itertools.product(problems, algorithms):
        own = algorithms[cell[1]]
        # A rival from outside needs the checked problem too.
        own = (
            mode(population=min(max(int(evaluations), 4), 100))
            if isinstance(own, Outsider)
            else own
        )
        jobs[cell] = plan(problems[cell[0]], own, evaluations, key_data(seeds), None, options)
    first = next(iter(jobs.values()))
    settings: dict[str, Any] = {
        "problems": {
            label: descriptions.describe_problem(item) for label, item in problems.items()
        },
        "algorithms": {label: item.settings() for label, item in algorithms.items()},
        "front rule": front_rules.rule_for(algorithms.values()),
        "evaluations": first.budget,
        "seeds": seeds,
        "dtype": first.dtype.name,
        "start": descriptions.digest(first.start) if len(first.start) else None,
        "known": first.known and descriptions.digest(first.known.given),
    }
    for name in ("seconds", "stagnation", "stagnation_tolerance", "history"):
        settings[name] = options.get(name) or None
    cells = Cells(problems, algorithms, jobs, options)
    for warning in _pointless(algorithms, first.budget):
        warnings.warn(warning, stacklevel=2)

    place: Any = (
        contextlib.nullcontext()
        if out is None
        else folders.opened(out, settings, overwrite, extend)
    )
    with place as folder:
        settings = folder.settings if folder else settings
        against = against and checks.one_of("algorithm", against, settings["algorithms"])
        results, reused = cells.run(folder, settings)
        widths = {label: len(runs[0].maximize) for (label, _), runs in results.items()}
        every = {
            label: problems.get(label) or _rebuilt(stored, widths.get(label, 2))
            for label, stored in settings["problems"].items()
        }
        outcome = Study(every, results, settings, reused, against)
        if folder and devices.is_leader() and not outcome.interrupted:
            write_reports(folder, outcome)
            folders.finish(folder)
    return outcome


def study_default(
    problems: Collection[Problem], out: FilePath | None, evaluations: int, options: Options
) -> Algorithm:
    """Return the default for these problems, or the one that the study in `out` began with."""
    stored = folders.Folder(out).settings.get("algorithms", {}) if out is not None else {}
    for name in stored.keys() & {"adaptive", "surrogate", "moes"}:
        if len(stored) == 1 and (algorithm := registry.from_settings(stored[name])):
            return algorithm
    budget = checks.whole_number("evaluations", evaluations, 1, checks.MAX_EVALUATIONS)
    return checked(options).default_algorithm(problems, budget)


def _pointless(algorithms: Mapping[str, Any], budget: int) -> Iterator[str]:
    papers = {label: own for label, own in algorithms.items() if isinstance(own, Mode)}
    for label, own in papers.items():
        closed = own.window is not None and budget - own.population_size() < own.period
        if closed and any(other.window is None for other in papers.values()):
            yield (
                f"{label} opens its first window of random donors after {own.period:,} "
                f"evaluations, so within {budget:,} it is the same as mode; raise evaluations, or "
                "lower its period"
            )


def _problem(item: Any) -> Any:
    return catalogue.get(item) if isinstance(item, str) else item


def as_algorithm(item: Any) -> Any:
    """Return the algorithm or outside rival that a name, a folder or an object stands for."""
    if not isinstance(item, str):
        return outsider(item) or item
    is_name = item.partition(":")[0].lower().replace("_", "-") in registry.ALGORITHMS
    return (
        Fronts(item)
        if not is_name and Path(item).expanduser().is_dir()
        else registry.from_text(item)
    )


def _rebuilt(stored: Mapping[str, Any], objectives: int) -> Problem | None:
    """Return the built-in problem with this description, for the sake of its true front."""
    name, variables = str(stored["name"]), {"variables": stored["number of variables"]}
    family, _, level = name.rpartition("_")
    guesses = [(name, {}), (name, variables), (name, variables | {"objectives": objectives})]
    if level.isdigit():
        guesses.append((family, variables | {"difficulty": int(level)}))
    for guess, sizes in guesses:
        with contextlib.suppress(ValueError):
            own = descriptions.describe_problem(problem := catalogue.get(guess, **sizes))
            fits = catalogue.objective_count(problem) == objectives
            if fits and not store.first_difference(stored, descriptions.comparable(stored, own)):
                return problem
    return None


def expand_suites(problems: Any) -> Any:
    """Replace the name of each suite by the names of its problems."""
    if isinstance(problems, Mapping):
        return problems
    expanded: list[Any] = []
    for item in _listed(problems):
        if isinstance(item, str):
            item = checks.one_of(
                "problem", catalogue.spelled(item), [*catalogue.names(), *catalogue.SUITES]
            )
        expanded += (
            catalogue.names(item) if isinstance(item, str) and item in catalogue.SUITES else [item]
        )
    # A problem may be named both alone and through its suite.
    return [item for index, item in enumerate(expanded) if item not in expanded[:index]]


def _listed(items: Any) -> list[Any]:
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def _labelled(kind: str, items: Any, convert: Any) -> dict[str, Any]:
    pairs = (
        items.items() if isinstance(items, Mapping) else [(None, item) for item in _listed(items)]
    )
    labelled: dict[str, Any] = {}
    for label, item in pairs:
        has_options = isinstance(item, str) and "=" in item
        label, item = label or (item if has_options else None), convert(item)
        label = str(label or getattr(item, "name", None) or kind)
        # Some file systems ignore letter case.
        if label.lower() in map(str.lower, labelled):
            raise ValueError(f"two {kind}s are called {label!r}; give each its own label in a dict")
        labelled[label] = item
    if not labelled:
        raise ValueError(f"{kind}s is empty; name at least one")
    return labelled
