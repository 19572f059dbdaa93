"""Running whatever a study has left to do: a sweep for each problem and algorithm."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers import descriptions
from jaxmode.drivers.api import sweep
from jaxmode.drivers.job import Job
from jaxmode.drivers.options import Options
from jaxmode.modelling.problem import Problem
from jaxmode.results.result import Result
from jaxmode.results.status import Status
from jaxmode.results.sweeps import Results
from jaxmode.seeds import key_data
from jaxmode.studies import front_rules
from jaxmode.studies.folder import Cell, Folder
from jaxmode.studies.outside import Fronts, Solver


class Cells:
    """The cells that one call names. Making it checks the rivals from outside."""

    def __init__(
        self,
        problems: Mapping[str, Problem],
        algorithms: Mapping[str, Any],
        jobs: Mapping[Cell, Job],
        options: Options,
    ) -> None:
        self.problems, self.algorithms, self.jobs, self.options = (
            problems,
            algorithms,
            jobs,
            options,
        )
        self.interrupted = False
        self.imported: dict[Cell, Results] = {}
        for (problem, label), job in jobs.items():
            if isinstance(rival := algorithms[label], Solver):
                rival.check(job)
            if isinstance(rival, Fronts):
                self.imported[problem, label] = rival.read(problem, list(problems), job)

    def run(
        self, folder: Folder | None, settings: Mapping[str, Any]
    ) -> tuple[dict[Cell, Results], tuple[Cell, ...]]:
        """Return the results of all the study's cells, and which were found finished."""
        cells = list(itertools.product(settings["problems"], settings["algorithms"]))
        found = {cell: self._finished(folder, cell) for cell in cells}
        reused = []
        for cell, runs in found.items():
            if cell in self.imported:
                found[cell] = dict(enumerate(self.imported[cell]))
                if folder and (folder.changed or not runs):
                    folder.store(cell, [], self.imported[cell])
            elif cell not in self.jobs or runs.keys() >= set(settings["seeds"]):
                reused += [cell] * bool(runs)
            elif not self.interrupted:
                self._complete(folder, cell, runs, settings)
        return {cell: Results(runs.values()) for cell, runs in found.items() if runs}, tuple(reused)

    def _finished(self, folder: Folder | None, cell: Cell) -> dict[Any, Result]:
        """Return the stored runs that have no work left, by seed."""
        stored, job = folder.results(cell) if folder else Results([]), self.jobs.get(cell)
        if folder and stored:
            traces = (
                stored[0].settings.get("algorithm trace"),
                self._algorithm_trace(cell, stored[0]),
            )
            descriptions.check_algorithm_trace(folder.of(*cell), *traces)
        if not (folder and stored and job) or cell in self.imported:
            return {run.seed: run for run in stored}
        first = stored[0]
        descriptions.check_points(folder.of(*cell), job, (first.x, first.f, first.g), None)

        def has_room(run: Result) -> bool:
            if "budget" in run.settings:
                return run.settings["budget"] < job.budget
            least = 1 if job.spends_all or job.stochastic else run.settings["population"]
            return job.budget - run.evaluations >= least and run.stopped_by == Status.BUDGET

        return {run.seed: run for run in stored if not has_room(run)}

    def _algorithm_trace(self, cell: Cell, run: Result) -> str | None:
        """Return the digest of the cell's algorithm as it is now, if that is the user's own."""
        algorithm = self.algorithms.get(cell[1])
        if not isinstance(algorithm, Algorithm) or "population" not in run.settings:
            return None
        sizes = run.settings["population"], run.f, run.g
        return descriptions.algorithm_trace(
            algorithm, run._variables, run.f_error is not None, *sizes
        )

    def _complete(
        self,
        folder: Folder | None,
        cell: Cell,
        runs: dict[Any, Result],
        settings: Mapping[str, Any],
    ) -> None:
        seeds = settings["seeds"]
        for new in self._missing(folder, cell, runs, seeds, settings.get("front rule")):
            merged = runs | {run.seed: run for run in new}
            runs.clear()
            runs.update((seed, merged[seed]) for seed in seeds if seed in merged)
            self.interrupted = any(run.status == Status.INTERRUPTED for run in new)
            if folder:
                folder.store(cell, new, None if self.interrupted else Results(runs.values()))
            if self.interrupted:
                return

    def _missing(
        self,
        folder: Folder | None,
        cell: Cell,
        runs: Mapping[Any, Result],
        seeds: Sequence[int],
        rule: str | None,
    ) -> Iterator[Sequence[Result]]:
        job, rival = self.jobs[cell], self.algorithms[cell[1]]
        if isinstance(rival, Solver):
            yield from ([rival.run(job, seed, rule)] for seed in seeds if seed not in runs)
            return
        for number, group in enumerate(folder.seed_groups if folder else [seeds]):
            if not runs.keys() >= set(group):
                own = self.options.copy()
                own["checkpoint"] = folder.checkpoint(cell, number) if folder else None
                problem, keys = self.problems[cell[0]], key_data(group)
                results = sweep(
                    problem, front_rules.under(rule, job.algorithm), job.budget, keys, **own
                )
                if folder and (trace := self._algorithm_trace(cell, results[0])):
                    for result in results:
                        result.settings["algorithm trace"] = trace
                yield results
