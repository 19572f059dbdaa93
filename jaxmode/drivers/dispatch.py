"""Making the calls that the log lacks: here or side by side, with retries and failures."""

import collections
import queue
import time
from collections.abc import Callable, Sequence
from concurrent import futures
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from jaxmode import checks
from jaxmode.drivers import batches
from jaxmode.drivers.job import Job
from jaxmode.drivers.log import EvaluationLog
from jaxmode.drivers.options import RunOptions, own_width
from jaxmode.drivers.pickling import TransferError
from jaxmode.drivers.work_clock import WorkClock
from jaxmode.modelling import jax_settings
from jaxmode.modelling.outputs import OutputError
from jaxmode.modelling.python_calls import (
    FAILED,
    PARTS,
    Evaluation,
    EvaluationError,
    Reader,
    Reply,
    blame,
)

# A function that raises on so many candidates that nothing speaks against, and never works, is
# taken to be broken.
HOPELESS = 20


class Request(NamedTuple):
    """Candidates of one run, with their numbers in the log. One that is taken by then moves up."""

    run: int
    numbers: Sequence[int]
    x: np.ndarray
    keys: np.ndarray | None
    attempt: int = 0

    def part(self, rows: Sequence[int]) -> "Request":
        """Return some of them."""
        keys = None if self.keys is None else self.keys[rows]
        return Request(self.run, [self.numbers[row] for row in rows], self.x[rows], keys)

    def one_by_one(self) -> list["Request"]:
        """Return a request for each candidate."""
        run, numbers, x, keys, _ = self
        each_key = [None] * len(x) if keys is None else keys[:, None]
        rows = zip(numbers, x[:, None], each_key, strict=True)
        return [Request(run, (number,), row, key) for number, row, key in rows]

    @property
    def key(self) -> np.ndarray | None:
        """The key of a call with these candidates."""
        return None if self.keys is None else self.keys[0]


class Dispatcher:
    """Makes one call per candidate, or per batch of a vectorized or compiled function.

    Each evaluation goes to the log as soon as it has finished. `guard` is entered around the calls.
    """

    def __init__(
        self,
        job: Job,
        options: RunOptions,
        log: EvaluationLog,
        guard: Callable[[], AbstractContextManager],
    ) -> None:
        self.job, self.log, self.guard, self.pool = job, log, guard, options.pool(job.problem)
        self.waiting: collections.deque[Request] = collections.deque()
        self.running: dict[futures.Future, Request] = {}
        self.finished: queue.SimpleQueue[futures.Future] = queue.SimpleQueue()
        self.clock = WorkClock()
        self.tolerant, self.retries = options.tolerant, options.retries
        first = job.problem.python_evaluator(job.dtype)
        self.reader = Reader(first.caller, job.labels, self.tolerant)
        self.first_failure: EvaluationError | None = None
        self.unexplained_errors = 0
        if job.compiled:
            widths = (table.shape[1] for table in job.evaluator.shapes[:3])
            self.reader.widths = dict(zip(PARTS, widths, strict=True))
        else:
            self.callers = [job.evaluator_of(run).caller for run in range(len(job.seeds))]
            if self.pool is not None:
                self.pool.load(self.callers)

    def evaluate(self, requests: list[Request]) -> None:
        """Evaluate the candidates that are not pending, unless one fails and that is an error."""
        missing = [part for part in map(self._missing, requests) if len(part.x)]
        with self.guard():
            if self.job.compiled:
                for request in missing:
                    self._run_compiled(request)
                return
            waiting = self.waiting
            waiting.extend(call for part in missing for call in self._calls(part))
            try:
                while self.pool is not None and (waiting or self.running):
                    self.wait()
                with jax_settings.with_debugging():
                    while waiting:
                        call = waiting.popleft()
                        self._take(call, self.callers[call.run](call.x, call.key))
            finally:
                self.abandon()

    @property
    def unfinished(self) -> list[Request]:
        """The calls that are running or waiting for a worker."""
        return [*self.running.values(), *self.waiting]

    def begin(self, call: Request) -> None:
        """Give a call to the pool as soon as that has room. `wait` takes its result."""
        self.waiting.append(call)
        self._fill()

    def wait(self) -> None:
        """Wait for one of the pool's calls to end, log it, and start the next."""
        assert self.pool is not None
        self._fill()
        while (future := self._next_finished()) not in self.running:
            continue  # It was abandoned.
        in_flight, call = list(self.running.values()), self.running.pop(future)
        reply = _reply_of(future)
        self.clock.add(reply.seconds)
        together = self.pool.shares_fate and isinstance(reply.error, futures.BrokenExecutor)
        self._take(call, reply, in_flight if together else ())
        self._fill()

    def abandon(self) -> None:
        """Cancel the unfinished calls, but log those that have been paid for."""
        self.waiting.clear()
        while self.running:
            future, call = self.running.popitem()
            if not future.cancel() and future.done() and (reply := _reply_of(future)).error is None:
                self._take(call, reply)

    def _next_finished(self) -> futures.Future | None:
        try:
            return self.finished.get(timeout=1)  # On Windows, an endless wait is deaf to Ctrl-C.
        except queue.Empty:
            return None

    def _fill(self) -> None:
        assert self.pool is not None
        # A pool holds no more than it runs: a dead worker or a kill then costs only those calls.
        while self.waiting and (self.pool.queues or len(self.running) < self.pool.width):
            call = self.waiting.popleft()
            future = self.pool.submit(call.run, call.x, call.key)
            self.running[future] = call
            future.add_done_callback(self.finished.put)

    def give_up_if_hopeless(self) -> None:
        """Raise the first error, if enough calls have raised and none has worked."""
        error, job = self.first_failure, self.job
        if error is None or "objective" in self.reader.widths:
            return
        if self.unexplained_errors >= min(max(HOPELESS, job.population), job.search_budget):
            # The function is likely to be mended, and these candidates are then worth another call.
            self.log.forget_failures()
            error.add_note("No candidate has worked yet, so the run cannot go on.")
            raise error from error.__cause__

    def close(self) -> None:
        """End the workers, if any."""
        if self.pool is not None:
            self.pool.close()

    def _missing(self, request: Request) -> Request:
        if not (pending := self.log.runs[request.run].pending):
            return request
        return request.part([row for row, n in enumerate(request.numbers) if n not in pending])

    def _calls(self, request: Request) -> list[Request]:
        functions = self.reader.functions
        # A wrapped problem's own pool stays behind when the function goes to a worker.
        if not functions.vectorized or (self.pool and own_width(functions) > 1):
            return request.one_by_one()
        pieces = min(len(request.x), self.pool.width if self.pool else 1)
        return [
            request.part(rows.tolist()) for rows in np.array_split(range(len(request.x)), pieces)
        ]

    def _take(self, call: Request, reply: Reply, suspects: Sequence[Request] = ()) -> None:
        """Log what a call gave, or have it made again. An error may be that of any `suspects`."""
        free_number = self.log.runs[call.run].free_number
        if reply.error is not None:
            if isinstance(reply.error, (OutputError, TransferError)):
                raise reply.error
            if call.attempt < self.retries:
                self.waiting.appendleft(call._replace(attempt=call.attempt + 1))
                return
            x = np.concatenate([suspect.x for suspect in suspects or [call]])
            self._fail(blame(reply.error, x, self.job.evaluator.space.variables))
        elif usual := self.reader.read_floats(call.x, reply):
            self.log.record(call.run, free_number(call.numbers[0]), usual)
            return
        has_worked = "objective" in self.reader.widths
        for number, found in zip(call.numbers, self.reader.read(call.x, reply), strict=True):
            self.log.record(call.run, free_number(number), found)
            if not has_worked and found.error is not None:
                tolerance = self.job.problem.tolerance
                is_explained = (found.g > 0).any() or (abs(found.h) > tolerance).any()
                self.unexplained_errors += not is_explained
        if not has_worked:
            # Stop as soon as a call shows too many objectives, and not a generation later.
            checks.population_for(self.reader.widths.get("objective", 1), self.job.population)

    def _fail(self, error: EvaluationError) -> None:
        if not self.tolerant:
            raise error from error.__cause__
        self.first_failure = self.first_failure or error

    def _run_compiled(self, request: Request) -> None:
        run, numbers, x, keys, _ = request
        started = time.perf_counter()
        try:
            values = batches.in_batches(self.job, run, x, keys)
            outcomes: list[Any] = [(values, row) for row in range(len(x))]
        except batches.RUN_TIME_ERRORS:
            if not self.job.evaluator.calls_back:
                raise
            outcomes = [(outcome, 0) for outcome in batches.one_by_one(self.job, run, x, keys)]
        seconds, errors = (time.perf_counter() - started) / len(x), []
        for index, (outcome, row) in enumerate(outcomes):
            for _ in range(self.retries):
                if isinstance(outcome, EvaluationError):
                    again = request.part([index])
                    (outcome,) = batches.one_by_one(self.job, run, again.x, again.keys)
            if isinstance(outcome, EvaluationError):
                errors.append(outcome)
                if not self.tolerant:
                    continue
                cause = f"RuntimeError: {outcome.__cause__}"
                found = Evaluation(x[index], FAILED, FAILED, FAILED, None, cause, seconds)
            else:
                f, g, h, aux, seen = outcome
                aux = aux and seen.aux.build({name: leaf[row] for name, leaf in aux.items()})
                found = Evaluation(x[index], f[row], g[row], h[row], aux, None, seconds)
            self.log.record(run, numbers[index], found)
        if errors:
            self._fail(errors[0])


def _reply_of(future: futures.Future) -> Reply:
    """Return what a finished call gave. A cluster may have cancelled it, or lost its worker."""
    if future.cancelled():
        return Reply({}, futures.CancelledError("the executor cancelled the call"), 0.0)
    error = future.exception()
    return future.result() if error is None else Reply({}, error, 0.0)
