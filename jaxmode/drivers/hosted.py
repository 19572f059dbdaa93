"""The engine that makes each generation's calls from the host, between `ask` and `tell`."""

import dataclasses
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from jaxmode import generation
from jaxmode.drivers import memory, novelty
from jaxmode.drivers.beginnings import first_state
from jaxmode.drivers.evaluator import Evaluator, Request
from jaxmode.drivers.halves import Halves, Held
from jaxmode.drivers.job import Engine, Job, raw_key, row, stacked, typed_key
from jaxmode.drivers.ledger import Ledger, digest, digests
from jaxmode.modelling import extras
from jaxmode.modelling.hosting import Evaluation
from jaxmode.results.log import Log
from jaxmode.results.result import Result, count_failures
from jaxmode.state import State

# A function that raises on so many candidates that nothing speaks against, and never works, is
# taken to be broken.
HOPELESS = 20


class HostedEngine(Engine):
    """Runs one generation at a time, with the candidates of all seeds side by side.

    A generation cut short ends a run, but is no part of the state from which it could go on: its
    evaluations stay pending in the ledger, and a longer run takes them up.
    """

    def __init__(
        self,
        job: Job,
        states: State | None,
        evaluator: Evaluator,
        ledger: Ledger,
        guard: Callable[[], AbstractContextManager],
    ) -> None:
        self.job, self.evaluator, self.ledger, self.guard = job, evaluator, ledger, guard
        runs = range(len(job.seeds))
        rows = 3 * job.population + job.algorithm.archive_size(2) + len(job.start)
        memory.require(
            (3 * len(runs) + 4) * rows * len(job.problem.lower) * job.dtype.itemsize,
            memory.host_bytes(),
            "seeds, population, archive or the number of variables",
        )
        self.held = [
            Held(raw_key(first_state(job, run)) if states is None else row(states, run))
            for run in runs
        ]
        self.counts = [int(held.state.evaluations) for held in self.held]
        self.spent, self.exhausted = max(self.counts), np.zeros(len(runs), bool)
        self.last: dict[int, Held] = {}  # the states after a generation cut short
        self.measured: list[list[Evaluation]] = [[] for _ in runs]
        self.avoids_repeats = job.spends_all and not job.stochastic
        self.unexplained_errors, self.halves = 0, Halves(job)
        self._recall()

    def _recall(self) -> None:
        """Learn what earlier evaluations have shown: the candidates, the labels and the widths."""
        reader, known = self.evaluator.reader, self.job.known
        if not self.job.problem.traceable:
            reader.labels = self.held[0].labels or reader.labels
        for run, state in enumerate(held.state for held in self.held):
            valid = np.asarray(state.archive.valid)
            if valid.any():
                reader.widths["objective"] = state.archive.f.shape[1]
            if self.counts[run] and not self.ledger.seen[run] and self.avoids_repeats:
                living = np.concatenate([state.population.x, np.asarray(state.archive.x)[valid]])
                self.ledger.seen[run].update(digests(living))
            if known is not None:
                keys = digests(known.x.astype(self.job.dtype))
                self.ledger.seen[run].update(keys)
                pairs = zip(keys, known.aux, strict=True)
                self.ledger.outputs[run] |= {key: aux for key, aux in pairs if aux is not None}
            for evaluation in self.ledger.pending[run].values():
                reader.recall(evaluation)

    def advance(self, generations: int, running: np.ndarray) -> None:
        """Run the generations for the running seeds, and evaluate nothing for the others."""
        for _ in range(generations):
            self.spend_rest(self.job.population, running)

    def spend_rest(self, count: int, running: np.ndarray) -> None:
        """Run a generation of at most `count` evaluations."""
        runs = np.flatnonzero(running & ~self.exhausted).tolist()
        asked = {run: self._ask(run, count) for run in runs}
        self._evaluate([request for _, request in asked.values()])
        told = {run: self._tell(held, request) for run, (held, request) in asked.items()}
        self._give_up_if_hopeless()
        for run, (before, request) in asked.items():
            self.exhausted[run] = len(request.x) < count
            if len(request.x) < self.job.population:
                self.last[run] = told[run]
                continue
            self.held[run] = told[run]
            self.counts[run] += len(request.x)
            self.ledger.enter(run, request.numbers.tolist(), self.avoids_repeats)
            # The sizes are those of before: reading the new state would wait for it.
            points = before.state.population, before.state.archive
            if len(self.ledger.outputs[run]) > 4 * sum(len(part.x) for part in points):
                state = told[run].state
                self.ledger.forget_outputs(
                    run, np.concatenate([state.population.x, state.archive.x])
                )
        self.spent = max(self.counts)

    def _ask(self, run: int, count: int) -> tuple[Held, Request]:
        problem, algorithm = self.job.problem_of(run), self.job.algorithm
        held = self.halves.ask(problem, self.held[run], self.counts[run])
        state = held.state
        if self.avoids_repeats:
            x, new = novelty.without_repeats(problem, algorithm, state, self.ledger.seen[run])
            x = x[new][:count]
        else:
            x = np.array(state.trials)[:count]
        numbers = self.counts[run] + np.arange(len(x))
        for number, earlier in self.ledger.pending[run].items():
            # On another machine or version the proposals may differ, but these are paid for.
            if number in numbers:
                x[number - numbers[0]] = earlier.x
        keys = (
            generation.evaluation_keys(problem, typed_key(state)) if self.job.stochastic else None
        )
        return held, Request(run, numbers, x, None if keys is None else np.asarray(keys)[: len(x)])

    def _evaluate(self, requests: list[Request]) -> None:
        def missing(request: Request) -> Request:
            pending = self.ledger.pending[request.run]
            if not pending:
                return request
            numbers = request.numbers.tolist()
            return request.part(np.flatnonzero([number not in pending for number in numbers]))

        with self.guard():
            self.evaluator.evaluate(list(map(missing, requests)), self.ledger.record)

    def _tell(self, held: Held, request: Request) -> Held:
        job, reader, size = self.job, self.evaluator.reader, len(request.x)
        if size == 0:
            return self.held[request.run]
        run, state, pending = request.run, held.state, self.ledger.pending[request.run]
        evaluations = [pending[number] for number in request.numbers.tolist()]
        if "objective" not in reader.widths:
            self.unexplained_errors += sum(map(self._is_unexplained, evaluations))
        # Copies of the first fill a short generation up, and change no front.
        filled = evaluations + evaluations[:1] * (job.population - size)
        values = reader.values(filled, job.dtype, state.population)
        fitted = self._fitted(state, generation.columns_of(values))
        held = held if fitted is state else Held(fitted)
        x = np.array([evaluation.x for evaluation in filled])
        told = self.halves.tell(job.problem_of(run), held, self.counts[run], x, values)
        if size == job.population:
            return told
        maximize = job.problem.labelled(values.labels).maximized(values.f.shape[1])
        failed = count_failures(
            values.f[:size], job.problem.all_constraints(*values[1:3])[:size], maximize
        )
        spent, failures = state.evaluations + size, state.failures + failed
        return Held(told.state._replace(evaluations=spent, failures=failures))

    def _is_unexplained(self, evaluation: Evaluation) -> bool:
        outside = (evaluation.g > 0).any() or (abs(evaluation.h) > self.job.problem.tolerance).any()
        return evaluation.error is not None and not outside

    def _fitted(self, state: State, columns: generation.Columns) -> State:
        """Reshape a state that was given its columns before the functions had shown their own."""
        points = state.population
        if (points.f.shape[1], points.g.shape[1]) == columns[:2] or state.archive.valid.any():
            return state
        core = self.job.problem.outline(self.job.dtype)
        return generation.with_columns(core, self.job.algorithm, state, columns)

    def _give_up_if_hopeless(self) -> None:
        error, job = self.evaluator.first_failure, self.job
        if error is None or "objective" in self.evaluator.reader.widths:
            return
        if self.unexplained_errors >= min(max(HOPELESS, job.population), job.search_budget):
            # The function is likely to be mended, and these candidates are then worth another call.
            self.ledger.forget_failures()
            error.add_note("No candidate has worked yet, so the run cannot go on.")
            raise error from error.__cause__

    def measure(self, run: int, x: np.ndarray, keys: np.ndarray) -> tuple[Any, Any, Any]:
        """Evaluate the points, unless an interrupted call has already."""
        pending, numbers = (
            self.ledger.pending[run],
            -1 - len(self.measured[run]) - np.arange(len(x)),
        )
        for number, candidate in zip(numbers.tolist(), x, strict=True):
            if number in pending and not np.array_equal(pending[number].x, candidate):
                del pending[number]
        self._evaluate([Request(run, numbers, x, keys)])
        found = [pending[number] for number in numbers.tolist()]
        self.measured[run] += found
        return self._tables(run, found)

    def _tables(self, run: int, evaluations: list[Evaluation]) -> tuple[Any, Any, Any]:
        like = self.last.get(run, self.held[run]).state.population
        f, g, h, _, _ = self.evaluator.reader.values(evaluations, self.job.dtype, like)
        aux = extras.stacked([evaluation.aux for evaluation in evaluations])
        return f, self.job.problem.all_constraints(g, h), aux

    def _stack(self, states: list[State], part: Callable[[State], Any]) -> Any:
        # A run that stopped before anything worked has yet to learn the shapes.
        reader, widest = self.evaluator.reader, max(states, key=lambda s: int(s.evaluations))
        columns = generation.Columns(widest.population.f.shape[1], widest.population.g.shape[1])
        alike = (self._fitted(state, columns) for state in states)
        alike = (s._replace(labels=reader.labels, planes=s.planes or widest.planes) for s in alike)
        return stacked(part(state) for state in alike)

    def fetch(self, part: Callable[[State], Any]) -> Any:
        """Return a part of the states."""
        return self._stack([self.last.get(*pair).state for pair in enumerate(self.held)], part)

    def resumable(self) -> State:
        """Return the states after their last whole generation."""
        return self._stack([held.state for held in self.held], lambda state: state)

    def completed(self, run: int, result: Result, logged: bool) -> Result:
        """Add the extra outputs and, if asked, the log."""
        ledger, log = self.ledger, None
        pending = [e for number, e in sorted(ledger.pending[run].items()) if number >= 0]
        if result.aux is None:
            outputs = ledger.outputs[run] | {digest(e.x): e.aux for e in pending}
            rows = list(map(outputs.get, digests(result.x))) if outputs else []
            result = dataclasses.replace(result, aux=extras.stacked(rows))
        if logged and ledger.shown and ledger.entered is not None:
            whole = [*ledger.entered[run], *pending, *self.measured[run]]
            f, g, aux = self._tables(run, whole)
            log = Log(
                x=np.array([e.x for e in whole], self.job.dtype).reshape(-1, result.x.shape[1]),
                f=f,
                g=g,
                aux=aux,
                errors=[evaluation.error for evaluation in whole],
                seconds=np.array([evaluation.seconds for evaluation in whole]),
                **result._names,
            )
        return dataclasses.replace(result, log=log)
