"""The host driver: a Python loop of ask, evaluate and tell.

It runs functions that JAX cannot compile, and any whose evaluations are logged. It also suits one
short run of a compiled function, since a change to that function then compiles nothing else.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmode import initial_state
from jaxmode.drivers import batches, resources
from jaxmode.drivers.dispatch import Dispatcher, Request
from jaxmode.drivers.driver import Driver, row, stacked
from jaxmode.drivers.first_states import FirstStates, with_known
from jaxmode.drivers.host_steps import Steps, first_sampler
from jaxmode.drivers.job import Job
from jaxmode.drivers.packing import Packed, packed
from jaxmode.drivers.preparation import Preparation
from jaxmode.modelling import extras, repair
from jaxmode.modelling.outputs import Columns, Values
from jaxmode.modelling.python_calls import Evaluation, as_columns
from jaxmode.results.log import Log
from jaxmode.results.result import Result, count_failures
from jaxmode.state import State


class HostDriver(Driver):
    """Runs one generation at a time, with the candidates of all seeds side by side.

    The evaluations of a generation that is cut short, by the budget or by an error, stay pending in
    the log. They join the results, but not the states, so a longer run can take them up.
    """

    def __init__(self, job: Job, states: State | None, dispatcher: Dispatcher) -> None:
        self.job, self.dispatcher = job, dispatcher
        self.log, self.reader, runs = dispatcher.log, dispatcher.reader, range(len(job.seeds))
        rows = 3 * job.population + job.algorithm.archive_size(2, job.population) + len(job.start)
        needed = (3 * len(runs) + 4) * rows * len(job.problem.lower) * job.dtype.itemsize
        resources.require_for_states(needed)
        self.steps = Steps(job)
        self.preparations = [Preparation(job, run) for run in runs]
        self._first_states = functools.cache(lambda c: FirstStates(job, c, 1).compiler()())
        self._first_sampler = functools.cache(lambda: first_sampler(job))
        # A Python function's first state must wait until its values have shown their widths.
        self.held: list[Any] = [None for _ in runs]
        self.asked: dict[int, tuple] = {}  # the next trials of each run, if they are on their way
        self.counts, self.exhausted = [0 for _ in runs], np.zeros(len(runs), bool)
        for run in runs:
            self._begin(run, None if states is None else row(states, run))
        self.spent = max(self.counts)
        if job.logged:
            self.longest_stride = 1  # The next call may take hours.
        else:
            self.steps.prepare(self.held[0], job.evaluator.shapes)

    def _begin(self, run: int, stored: State | None) -> None:
        """Make or take a run's state, and learn what earlier evaluations have shown."""
        job, state = self.job, stored
        if stored is not None:
            self.counts[run] = int(stored.evaluations)
            if not job.compiled:
                self.reader.labels = stored.labels or self.reader.labels
        elif job.compiled:
            columns = Columns.of(job.evaluator.shapes)
            state = self._first_state(run, columns._replace(aux=None) if job.logged else columns)
        elif job.known is not None:
            state = self._first_state(run, Columns(job.known.f.shape[1], job.known.g.shape[1]))
        if state is not None:
            state = state._replace(labels=None, start=None, budget=job.budget_in_state)
            self.held[run] = packed(state)
            if state.archive.valid.any():
                self.reader.widths["objective"] = state.archive.f.shape[1]
        if stored is not None and job.avoids_repeats:  # Format 1 stored no more than these.
            self.log.runs[run].avoid(_living(stored))
        if job.known is not None:
            self.log.runs[run].avoid(job.known.x.astype(job.dtype), job.known.aux)
        for evaluation in self.log.runs[run].pending.values():
            self.reader.recall(evaluation)

    def _first_state(self, run: int, columns: Columns) -> State:
        state = row(jax.device_get(self._first_states(columns)([run])), 0)
        model = self.preparations[run].first_equality_model
        state = state._replace(budget=self.job.budget_in_state, equality_model=model)
        return with_known(self.job, run, state)

    def advance(self, generations: int, running: np.ndarray) -> None:
        """Run the generations for the running seeds, and evaluate nothing for the others."""
        if not self.job.logged:
            return self._advance_without_log(generations)
        for _ in range(generations):
            self.spend_rest(self.job.population, running)
        return None

    def _advance_without_log(self, generations: int) -> None:
        """Queue the one run's generations, without waiting for the values of any."""
        job, steps, held = self.job, self.steps, self.held[0]
        may_raise = job.evaluator.calls_back
        for _ in range(generations):
            asked, x, keys = steps.ask(0, held)
            x = self._with_start(self.spent, x)
            try:
                values = steps.evaluate(0, x, keys)
                values = jax.block_until_ready(values) if may_raise else values
            except batches.RUN_TIME_ERRORS:
                batches.raise_for_the_culprit(job, 0, x, keys)
                raise
            held = self.held[0] = steps.tell(asked, x, values)
            self.spent = self.counts[0] = self.spent + job.population
        jax.block_until_ready(held.vectors)

    def spend_rest(self, count: int, running: np.ndarray) -> None:
        """Run a generation of at most `count` evaluations."""
        runs = np.flatnonzero(running & ~self.exhausted).tolist()
        asked = [self._ask(run, count) for run in runs]
        self.dispatcher.evaluate([request for _, request in asked])
        self.dispatcher.give_up_if_hopeless()
        whole = []
        for held, request in asked:
            self.exhausted[request.run] = len(request.x) < count
            if len(request.x) == self.job.population:
                whole.append((self._tell(held, request), request))
        for held, (run, numbers, *_) in whole:
            if numbers[-1] + 1 < self.job.search_budget:
                # XLA makes them in its own thread, while this one keeps the books.
                self.asked[run] = self.steps.ask(run, held)
            self._finish_generation(run, held, numbers)

    def _finish_generation(self, run: int, held: Packed, numbers: Sequence[int]) -> None:
        self.log.finish_generation(run, numbers, self.job.avoids_repeats)
        self.held[run], self.counts[run] = held, self.counts[run] + len(numbers)
        self.spent = max(self.counts)
        self._drop_old_outputs(run)
        self.dispatcher.clock.start()

    def _ask(self, run: int, count: int) -> tuple[Packed | None, Request]:
        held, log, spent = self.held[run], self.log.runs[run], self.counts[run]
        if held is None:
            x, keys = self._first_sampler()(run)
        else:
            held, x, keys = self.asked.pop(run, None) or self.steps.ask(run, held)
        x = self._with_start(spent, np.asarray(x))
        x = self.preparations[run].ready(x, spent, held, log.seen)[:count]
        numbers = range(spent, spent + len(x))
        for number in log.pending.keys() & numbers if log.pending else ():
            # On another machine or version the proposals may differ, but these are paid for.
            x[number - spent] = log.pending[number].x
        return held, Request(run, numbers, x, None if keys is None else np.asarray(keys)[: len(x)])

    def _with_start(self, number: int, trials: Any) -> Any:
        """Put the start points whose turn it is in the place of trials from this number on."""
        given = self.job.start[number:][: len(trials)]
        return np.vstack([given, np.asarray(trials)[len(given) :]]) if len(given) else trials

    def _tell(self, held: Packed | None, request: Request) -> Packed:
        run, pending = request.run, self.log.runs[request.run].pending
        values = self._values(as_columns([pending[number] for number in request.numbers]), held)
        is_first = held is None
        held = self._fitted(held or packed(self._first_state(run, Columns.of(values))), values)
        if is_first:
            self.steps.prepare(held, values)
            held = self.steps.ask(run, held)[0]  # It asks for the sample that has been evaluated.
        return self.steps.tell(self._about_to_hear(held, request), request.x, values)

    def _about_to_hear(self, held: Packed, request: Request) -> Packed:
        """Return the state that these trials are told to: here, the one that has made them."""
        return held

    def _drop_old_outputs(self, run: int) -> None:
        if count := len(self.log.runs[run].outputs):
            shapes = self.held[run].shapes()
            if count > 4 * (shapes.population.x[0] + shapes.archive.x[0]):
                self.log.runs[run].keep_outputs_of(_living(self.held[run].unpacked()))

    def _values(self, columns: Evaluation, held: Packed | None) -> Values:
        like = _widths(held) if held else (self.job.evaluator.objectives.count or 0, 0)
        return self.reader.values(columns, self.job.dtype, like)

    def _fitted(self, held: Packed, values: Values) -> Packed:
        """Reshape a state that got its columns before all the functions had shown their own."""
        job, columns = self.job, Columns.of(values)
        if _widths(held) != columns[:2] and not (state := held.unpacked()).archive.valid.any():
            space = job.evaluator.space
            held = packed(initial_state.with_columns(space, job.algorithm, state, columns=columns))
        if job.projects:
            state = held.unpacked()
            model = repair.equality_model(job.evaluator, values.h.shape[1], state.equality_model)
            if model is not state.equality_model:
                held = packed(state._replace(equality_model=model))
        return held

    def measure(self, run: int, x: np.ndarray, keys: np.ndarray) -> tuple[Any, Any, Any]:
        """Evaluate the points, unless an interrupted call has already."""
        if not self.job.logged:
            return batches.measured(self.job, run, x, keys)
        log = self.log.runs[run]
        numbers = range(-1 - log.remeasurements, -1 - log.remeasurements - len(x), -1)
        for number, candidate in zip(numbers, x, strict=True):
            if number in log.pending and not np.array_equal(log.pending[number].x, candidate):
                del log.pending[number]
        log.remeasurements += len(x)
        self.dispatcher.evaluate([Request(run, numbers, x, keys)])
        return self._tables(as_columns([log.pending[number] for number in numbers]))[1:]

    def _tables(self, columns: Evaluation) -> tuple[Any, Any, Any, Any]:
        """Return x, f, all the constraints, and the extra outputs."""
        x, aux = np.array(columns.x, self.job.dtype), extras.stacked(columns.aux)
        f, g, h, _, _ = self._values(columns, self._furthest)
        g = self.job.evaluator.space.all_constraints(g, h)
        return x.reshape(-1, len(self.job.problem.lower)), f, g, aux

    @property
    def _furthest(self) -> Packed | None:
        return self.held[self.counts.index(self.spent)]

    @property
    def has_results(self) -> bool:
        """Whether any evaluation has finished."""
        return self.spent > 0 or self.log.has_pending

    def _states(self) -> list[State]:
        """Return the states after their last whole generation, all with the same shapes."""
        states, values = [], self._values(as_columns([]), self._furthest)
        for run, held in enumerate(self.held):
            held = held or packed(self._first_state(run, Columns.of(values)))
            state = self._fitted(held, values).unpacked()
            states.append(state._replace(labels=self.reader.labels, start=self.job.padded_start))
        return states

    def _with_pending(self, run: int, state: State) -> State:
        """Return the state with the evaluations of a generation that was cut short."""
        pending = self.log.runs[run].pending_in_search()
        if not (pending and self.job.logged):
            return state
        x, f, g, _ = self._tables(as_columns(pending))
        maximize = self.job.evaluator.objectives.maximized(f.shape[1], state.labels)
        state = initial_state.with_points(self.job.algorithm, state, (x, f, g, None), maximize)
        failures = state.failures + count_failures(f, g, maximize)
        return state._replace(evaluations=state.evaluations + len(x), failures=failures)

    def fetch(self, part: Callable[[State], Any]) -> Any:
        """Return a part of the states, with every evaluation so far in them."""
        return stacked(part(self._with_pending(*pair)) for pair in enumerate(self._states()))

    def resumable(self) -> State:
        """Return the states after their last whole generation."""
        return stacked(self._states())

    def completed(self, run: int, result: Result, with_log: bool) -> Result:
        """Add the extra outputs and, if asked, the log."""
        if not self.job.logged:
            return result
        own, log = self.log.runs[run], None
        searched, remeasured = own.pending_in_search(), own.remeasured()
        if with_log and self.log.is_shown and self.log.is_whole:
            columns: Any = own.columns()
            x, f, g, aux = self._tables(columns)
            errors, seconds = columns.error, np.array(columns.seconds)
            log = Log(x=x, f=f, g=g, aux=aux, errors=errors, seconds=seconds, **result._names)
        aux = extras.stacked(own.outputs_of(result.x)) if result.aux is None else result.aux
        # A run that ended while it measured its front again has not counted those evaluations.
        evaluations = self.counts[run] + len(searched) + len(remeasured)
        pool = self.dispatcher.pool
        return dataclasses.replace(
            result,
            aux=aux,
            log=log,
            evaluations=evaluations,
            idle=self.dispatcher.clock.idle_share(pool.width if pool and pool.knows_width else 1),
            asynchronous=self.job.asynchronous,
        )


def _widths(held: Packed) -> tuple[int, int]:
    """Return a state's numbers of objectives and constraints."""
    population = held.shapes().population
    return population.f[1], population.g[1] if population.g else 0


def _living(state: State) -> np.ndarray:
    """Return the variables of the population and the archive."""
    return np.concatenate([state.population.x, state.archive.x[state.archive.valid]])
