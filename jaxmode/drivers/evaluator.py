"""Evaluating candidates from the host: here or side by side, with retries and failures."""

import collections
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any, NamedTuple

import numpy as np

from jaxmode import checks
from jaxmode.drivers import batches
from jaxmode.drivers.executors import Pool
from jaxmode.drivers.job import Job
from jaxmode.modelling.hosting import (
    FAILED,
    PARTS,
    Evaluation,
    EvaluationError,
    Reader,
    Reply,
    blame,
)
from jaxmode.modelling.outputs import OutputError

Finished = Callable[[int, int, Evaluation], None]
"""Is told the run, the number and the outcome of each evaluation, as soon as it is there."""


class Request(NamedTuple):
    """Candidates of one run."""

    run: int
    numbers: np.ndarray
    x: np.ndarray
    keys: np.ndarray | None
    attempt: int = 0

    def part(self, rows: Any) -> "Request":
        """Return some of them."""
        keys = None if self.keys is None else self.keys[rows]
        return Request(self.run, self.numbers[rows], self.x[rows], keys)

    @property
    def key(self) -> np.ndarray | None:
        """The key of a call with these candidates."""
        return None if self.keys is None else self.keys[0]


class Evaluator:
    """Makes one call per candidate, or per batch of a vectorized function."""

    def __init__(self, job: Job, pool: Pool | None, tolerant: bool, retries: int) -> None:
        self.job, self.pool, self.tolerant, self.retries = job, pool, tolerant, retries
        first = job.problem_of(0).caller()
        runs = range(len(job.seeds))
        self.callers = [
            first if job.instances is None else job.problem_of(r).caller() for r in runs
        ]
        self.reader = Reader(first, job.problem.declared_labels(), tolerant)
        self.first_failure: EvaluationError | None = None
        if job.problem.traceable:
            shapes = batches.shapes_of(job)
            self.reader.labels = shapes.labels
            self.reader.widths = {
                name: v.shape[1] for name, v in zip(PARTS, shapes[:3], strict=True)
            }

    def evaluate(self, requests: list[Request], finished: Finished) -> None:
        """Evaluate all the candidates, unless one fails and that is not tolerated."""
        if self.job.problem.traceable:
            for request in requests:
                self._run_compiled(request, finished)
            return
        waiting = collections.deque(call for request in requests for call in self._calls(request))
        if self.pool is not None:
            self._run_side_by_side(self.pool, waiting, finished)
        while waiting:
            call = waiting.popleft()
            self._settle(call, self.callers[call.run](call.x, call.key), [call], waiting, finished)
            self._check_population()

    def _check_population(self) -> None:
        """Stop as soon as a call shows too many objectives for it, not a generation later."""
        checks.population_for(self.reader.widths.get("objective", 1), self.job.population)

    def _calls(self, request: Request) -> list[Request]:
        size = len(request.x)
        if not self.reader.functions.vectorized:
            return [request.part(slice(row, row + 1)) for row in range(size)]
        pieces = min(size, self.pool.width if self.pool else 1)
        return [request.part(rows) for rows in np.array_split(np.arange(size), pieces or 1) if size]

    def _settle(
        self, call: Request, reply: Reply, suspects: list[Request], waiting: Any, finished: Finished
    ) -> None:
        if isinstance(reply.error, OutputError):
            raise reply.error
        if reply.error is not None:
            if call.attempt < self.retries:
                waiting.appendleft(call._replace(attempt=call.attempt + 1))
                return
            x = np.concatenate([suspect.x for suspect in suspects])
            self._fail(blame(reply.error, x, self.job.problem.definition.variables))
        for at, found in enumerate(self.reader.read(call.x, reply)):
            finished(call.run, call.numbers.item(at), found)

    def _fail(self, error: EvaluationError) -> None:
        if not self.tolerant:
            raise error from error.__cause__
        self.first_failure = self.first_failure or error

    def _run_side_by_side(self, pool: Pool, waiting: Any, finished: Finished) -> None:
        # A pool holds no more than it runs: a dead worker or a kill then costs only those calls.
        capacity = np.inf if pool.queues else pool.width
        running: dict[futures.Future, Request] = {}
        try:
            while waiting or running:
                while waiting and len(running) < capacity:
                    call = waiting.popleft()
                    running[pool.submit(self.callers[call.run], call.x, call.key)] = call
                done = futures.wait(running, return_when=futures.FIRST_COMPLETED).done
                in_flight = list(running.values())
                for future in done:
                    call, error = running.pop(future), future.exception()
                    reply = Reply({}, error, 0.0) if error else future.result()
                    together = pool.shares_fate and isinstance(error, futures.BrokenExecutor)
                    self._settle(call, reply, in_flight if together else [call], waiting, finished)
                self._check_population()
        finally:
            for future, call in running.items():
                paid_for = not future.cancel() and future.done() and not future.exception()
                if paid_for and future.result().error is None:
                    self._settle(call, future.result(), [call], waiting, finished)

    def _run_compiled(self, request: Request, finished: Finished) -> None:
        run, numbers, x, keys, _ = request
        if not len(x):
            return
        started = time.perf_counter()
        try:
            values = batches.in_batches(self.job, run, x, keys)
            outcomes: list[Any] = [(values, row) for row in range(len(x))]
        except batches.RUN_TIME_ERRORS:
            if not self.job.problem.calls_back:
                raise
            outcomes = [(outcome, 0) for outcome in batches.one_by_one(self.job, run, x, keys)]
        seconds = (time.perf_counter() - started) / len(x)
        for index, (outcome, row) in enumerate(outcomes):
            for _ in range(self.retries):
                if isinstance(outcome, EvaluationError):
                    again = request.part(slice(index, index + 1))
                    (outcome,) = batches.one_by_one(self.job, run, again.x, again.keys)
            if isinstance(outcome, EvaluationError):
                self._fail(outcome)
                cause = f"RuntimeError: {outcome.__cause__}"
                found = Evaluation(x[index], FAILED, FAILED, FAILED, None, cause, seconds)
            else:
                f, g, h, aux, seen = outcome
                aux = aux and seen.aux.build({name: leaf[row] for name, leaf in aux.items()})
                found = Evaluation(x[index], f[row], g[row], h[row], aux, None, seconds)
            finished(run, int(numbers[index]), found)
