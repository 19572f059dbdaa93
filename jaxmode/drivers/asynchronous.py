"""The host driver for `asynchronous=True`, which asks for trials whenever a worker is free.

Evaluations get their numbers in the log as they finish, and each whole generation of numbers is
told to the algorithm. So the log, the checkpoint and the results are those of an ordinary run.
"""

import collections
import math
import time
from typing import Any

import numpy as np

from jaxmode import initial_state
from jaxmode.algorithms.base import pending_room
from jaxmode.drivers.dispatch import Dispatcher, Request
from jaxmode.drivers.host import HostDriver
from jaxmode.drivers.job import Job
from jaxmode.drivers.log import digests
from jaxmode.drivers.packing import Packed, packed
from jaxmode.modelling.outputs import Columns, Values
from jaxmode.state import State

# If a call takes less than so many proposals do, some candidates are made before they are needed.
SLOW_CALL = 200
SPARE = 0.25  # how many, for each worker


class AsynchronousDriver(HostDriver):
    """Calls stay in flight from one generation to the next."""

    def __init__(self, job: Job, states: State | None, dispatcher: Dispatcher) -> None:
        super().__init__(job, states, dispatcher)
        assert dispatcher.pool is not None
        runs, self.width = range(len(job.seeds)), dispatcher.pool.width
        self.room = pending_room(math.ceil(self.width * (1 + SPARE)) + job.population)
        self.planned: list[collections.deque[Request]] = [collections.deque() for _ in runs]
        self.next_start = list(self.counts)
        self.used_up = np.zeros(len(runs), bool)
        self.notes: dict[tuple[int, bytes], dict[str, np.ndarray]] = {}  # by run and candidate
        self.own_seconds = self.call_seconds = 0.0  # the sums over what has been told
        self._compile_before_any_call()

    def _compile_before_any_call(self) -> None:
        """Go by the likeliest shapes. Later on, every worker would wait for a compilation."""
        job, functions = self.job, self.job.problem.definition.functions
        shown = {"objective": job.evaluator.objectives.count or 2} | self.reader.widths
        widths = shown["objective"], shown.get("constraints", 1), shown.get("equalities", 1)
        f, g, h = (np.zeros((job.population, width), job.dtype) for width in widths)
        values = Values(f, g, h, None, self.reader.labels)
        for run, held in enumerate(self.held):
            self.held[run] = held or packed(self._first_state(run, Columns.of(values)))
        held = packed(self._aware(0, self.held[0]))
        is_named_later = isinstance(job.evaluator.objectives.maximize, frozenset)
        fits = held.shapes().population.f[1] == f.shape[1] and not is_named_later
        self.steps.prepare(
            held, values if fits and not (functions.constraints or functions.equalities) else None
        )

    def spend_rest(self, count: int, running: np.ndarray) -> None:
        """Keep the workers busy until each run has `count` more evaluations."""
        runs = np.flatnonzero(running & ~self.exhausted).tolist()
        numbers = {run: range(self.counts[run], self.counts[run] + count) for run in runs}

        def is_whole(run: int) -> bool:
            return all(number in self.log.runs[run].pending for number in numbers[run])

        with self.dispatcher.guard():
            while not all(map(is_whole, runs)):
                self._keep_busy(runs)
                if not self.dispatcher.unfinished:
                    break
                self.dispatcher.wait()
                self.dispatcher.give_up_if_hopeless()
        for run in runs:
            self.exhausted[run] = not is_whole(run)
            if count == self.job.population and is_whole(run):
                self._tell_arrivals(run, numbers[run])

    def await_calls(self) -> None:
        """Let the running calls finish, since they are paid for. They stay pending in the log."""
        with self.dispatcher.guard():
            self.dispatcher.waiting.clear()
            while self.dispatcher.unfinished:
                self.dispatcher.wait()

    def abandon_calls(self) -> None:
        """Keep the calls that have finished, and cancel the others."""
        self.dispatcher.abandon()

    def _keep_busy(self, runs: list[int]) -> None:
        # A spare candidate is a little older when its turn comes, but no worker waits for it.
        is_quick = self.call_seconds < SLOW_CALL * self.own_seconds
        spare = math.ceil(self.width * SPARE) * is_quick
        while len(unfinished := self.dispatcher.unfinished) < self.width + spare:
            in_flight = collections.Counter(call.run for call in unfinished)
            begun = {
                run: self.counts[run] + len(self.log.runs[run].pending_in_search()) + in_flight[run]
                for run in runs
                if not self.used_up[run]
            }
            run = min(begun, key=begun.__getitem__, default=None)
            if run is None or begun[run] >= self.job.search_budget:
                return
            if self.planned[run]:
                self.dispatcher.begin(self.planned[run].popleft())
            else:
                self._plan(run)

    def _untold(self, run: int) -> np.ndarray:
        """Return the candidates that have been begun, but are not in the state yet."""
        rows = [evaluation.x for evaluation in self.log.runs[run].pending_in_search()]
        rows += [call.x[0] for call in self.dispatcher.unfinished if call.run == run]
        return np.array(rows, self.job.dtype).reshape(-1, len(self.job.problem.lower))

    def _aware(self, run: int, held: Packed) -> State:
        """Return a copy of the state, whose algorithm knows of the candidates in flight."""
        state = held.with_vectors(map(np.array, held.vectors)).unpacked()
        if not self.job.algorithm.heeds_pending:
            return state
        pending = initial_state.padded(self._untold(run)[-self.room :], self.room)
        return state._replace(memory=state.memory | {"pending": pending})

    def _plan(self, run: int) -> None:
        """Ask for a generation of trials, which are then handed out one at a time."""
        job, log, started = self.job, self.log.runs[run], time.perf_counter()
        held, trials, keys = self.steps.ask(run, packed(self._aware(run, self.held[run])))
        state, untold, first = held.unpacked(), self._untold(run), self.next_start[run]
        self.held[run] = packed(state._replace(queued=np.zeros_like(state.queued), asked=np.False_))
        seen = log.seen | set(digests(untold)) if job.avoids_repeats else log.seen
        x = self._with_start(first, np.asarray(trials))
        x = self.preparations[run].ready(x, first, held, seen)
        self.used_up[run], self.next_start[run] = not len(x), first + len(x)

        notes = job.algorithm.trial_notes(state.memory)
        for index, digest in enumerate(digests(x)):
            self.notes[run, digest] = {
                name: np.array(own[..., index]) for name, own in notes.items()
            }
        # Start points keep their numbers, by which a resumed run knows which of them are done.
        numbers = [min(number, len(job.start)) for number in range(first, first + len(x))]
        request = Request(run, numbers, x, None if keys is None else np.asarray(keys)[: len(x)])
        done = {number for number in log.pending if number < len(job.start)}
        self.planned[run].extend(c for c in request.one_by_one() if c.numbers[0] not in done)
        self.own_seconds += time.perf_counter() - started if self.spent else 0

    def _tell_arrivals(self, run: int, numbers: range) -> None:
        arrivals = [self.log.runs[run].pending[number] for number in numbers]
        request = Request(run, numbers, np.array([evaluation.x for evaluation in arrivals]), None)
        self.call_seconds += sum(evaluation.seconds for evaluation in arrivals)
        self._finish_generation(run, self._tell(self.held[run], request), numbers)

    def _about_to_hear(self, held: Packed, request: Request) -> Packed:
        """Give the algorithm back what it noted of these trials when it made them."""
        state = self._aware(request.run, held)
        notes = self.job.algorithm.trial_notes(state.memory)
        for index, digest in enumerate(digests(request.x)):
            for name, note in self.notes.pop((request.run, digest), {}).items():
                notes[name][..., index] = note
        return packed(state)

    def _states(self) -> list[State]:
        def without_pending(memory: dict[str, Any]) -> dict[str, Any]:
            own = self.job.algorithm.heeds_pending
            return {name: v for name, v in memory.items() if not (own and name == "pending")}

        return [state._replace(memory=without_pending(state.memory)) for state in super()._states()]
