"""The outer loop: advance in short strides, and between them watch, save and decide to stop."""

import dataclasses
import functools
import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxmode.drivers import devices, remeasure, spreading
from jaxmode.drivers.checkpoint import Checkpoint
from jaxmode.drivers.driver import Driver, row
from jaxmode.drivers.interrupt import Interrupt
from jaxmode.drivers.job import Job
from jaxmode.drivers.monitor import Monitor, next_multiple
from jaxmode.drivers.scan import ScanDriver
from jaxmode.results.result import Result, results_in
from jaxmode.results.status import Status
from jaxmode.results.sweeps import Results
from jaxmode.state import State

# Short enough for a lively progress bar and a prompt stop, long enough to cost nothing.
STRIDE_SECONDS = 0.25
# Each batch pays for a call and a cold cache once per stride, so many batches need longer ones.
MOST_STRIDE_SECONDS = 2


@dataclasses.dataclass
class Loop:
    """Advances a driver. Where strides end has no effect on the results."""

    job: Job
    driver: Driver
    monitor: Monitor
    checkpoint: Checkpoint | None
    interrupt: Interrupt
    deadline: float
    callback: Callable[[Any], Any] | None
    callback_every: int
    present: Callable[[Results], Any] = Results  # gives results the form that the user gets

    def run(self, show: Callable[[int], Any]) -> Results:
        """Run to the end, and save what is finished however it ends.

        An exception carries the results so far as its `result`.
        """
        try:
            results = self._run(show)
        except KeyboardInterrupt:
            if not self.driver.has_results or self._distributed():
                raise
            results = self.results(Status.INTERRUPTED)
        except Exception as error:
            # Both of these gather from all processes, and the error may be that one is lost.
            if not self._distributed():
                self._salvage(error)
            raise
        try:
            self._save()
        except OSError as error:
            error.result = self.present(results)  # type: ignore[attr-defined]
            raise
        return results

    def _save(self) -> None:
        if self.checkpoint:
            self.checkpoint.save(self.driver)

    def _salvage(self, error: Any) -> None:
        error.result = None
        try:
            if self.driver.has_results:
                error.result = self.present(self.results(Status.ERROR))
        except ValueError as second:  # The values do not fit the problem, or a hook is faulty.
            error.add_note(f"There is no result so far, since {second}")
        try:
            self._save()
        except OSError as second:
            error.add_note(str(second))

    def _run(self, show: Callable[[int], Any]) -> Results:
        try:
            reason = self._run_strides(show)
            rest = self.job.search_budget - self.driver.spent
            if reason == Status.BUDGET and rest > 0 and self._running().any():
                self.driver.spend_rest(rest, self._running())
                show(rest)
            if reason != Status.INTERRUPTED:
                self.driver.await_calls()
        finally:
            self.driver.abandon_calls()
        if self.job.stochastic and reason != Status.INTERRUPTED:
            return self.results(reason, functools.partial(self._remeasured, show))
        return self.results(reason)

    def _running(self) -> np.ndarray:
        return ~self.monitor.stagnant & ~self.driver.exhausted

    def _remeasured(self, show: Callable, run: int, result: Result, state: State) -> Result:
        job, archive, others = self.job, state.archive, self.job.algorithm.noisy_candidates(state)
        violation = np.asarray(others.violation)
        usable = np.isfinite(others.f).all(1) & (violation <= archive.violation)
        usable &= job.problem.allows(np.asarray(others.x))
        x, f = (
            np.concatenate([np.asarray(b)[usable], a[archive.valid]])
            for a, b in ((archive.x, others.x), (archive.f, others.f))
        )
        distinct = np.sort(np.unique(x, axis=0, return_index=True)[1])
        count = job.budget - result.evaluations
        if result.evaluations < job.search_budget:
            count = min(count, int(result.evaluations * (1 - job.search_share) / job.search_share))
        f = np.where(result.maximize, -f, f)[distinct]
        measure = functools.partial(self.driver.measure, run)
        result = remeasure.remeasured(result, x[distinct], f, count, measure, job.shares_noise)
        show(count if run == 0 else 0)
        return result

    def _distributed(self) -> bool:
        return self.job.shared and jax.process_count() > 1

    def _run_strides(self, show: Callable[[int], Any]) -> Status:
        driver, size = self.driver, self.job.population
        end, stride = self.job.search_budget // size * size, 1
        may_spread, measured = spreading.may_pay(self.job), 0.0
        while driver.spent < end and self._running().any():
            before, started = driver.spent, time.monotonic()
            call_at = (
                next_multiple(before, self.callback_every, size) if self.callback else math.inf
            )
            target = min(end, before + stride * size, self.monitor.next_look(before), call_at)
            generations = int(target - before) // size
            driver.advance(generations, self._running())
            pace = (time.monotonic() - started) / generations
            if driver.spent == before:
                break
            self.monitor.observe(driver)
            show(driver.spent - before)

            answer = (
                self.callback(self.present(self.results(Status.RUNNING)))
                if self.callback and driver.spent == call_at
                else None
            )
            stride, reason, save = self._agree(
                self._next_stride(stride, pace),
                _is_true(answer),
            )
            if reason and (driver.spent < self.job.search_budget or reason == Status.INTERRUPTED):
                return reason
            if save and self.checkpoint:
                self.checkpoint.save(driver)
            measured += pace * generations
            if may_spread and measured >= STRIDE_SECONDS:
                may_spread, driver = False, self._spread_if_faster(pace)
        return Status.BUDGET

    def _spread_if_faster(self, pace: float) -> Driver:
        """Go on over all devices, if the evaluations are what takes the time."""
        job, states = self.job, self.driver.resumable()
        left = (job.search_budget - self.driver.spent) // job.population
        left = int(min(left, (self.deadline - time.monotonic()) / pace))
        try:
            if spread := spreading.if_faster(job, np.asarray(states.trials[0]), pace, left):
                self.driver = ScanDriver(spread, states)
        except Exception as error:  # Nobody asked for it, so it must not end the run.
            warnings.warn(f"this run stays on one device, since {error!r}", stacklevel=1)
        return self.driver

    def _next_stride(self, stride: int, pace: float) -> int:
        """Return how many generations to run next, at `pace` seconds each."""
        wanted = min(STRIDE_SECONDS * self.driver.batch_count, MOST_STRIDE_SECONDS)
        seconds = min(wanted, self.deadline - time.monotonic())
        longest = min(8 * stride, self.driver.longest_stride)
        return int(min(max(seconds / max(pace, 1e-9), 1), longest))

    def _agree(self, stride: int, callback_stops: bool) -> tuple[int, Status | None, bool]:
        """Decide the next stride, whether to stop and whether to save, alike in all processes."""
        wishes = {
            Status.INTERRUPTED: self.interrupt.requested,
            Status.CALLBACK: callback_stops,
            Status.TIME: time.monotonic() >= self.deadline,
        }
        due = self.checkpoint is not None and self.checkpoint.is_due()
        vote = np.array([-stride, due, *wishes.values()], np.int32)
        if self._distributed():
            vote = devices.from_all_processes(vote).max(0)
        reasons = [reason for reason, wanted in zip(wishes, vote[2:], strict=True) if wanted]
        return int(-vote[0]), reasons[0] if reasons else None, bool(vote[1])

    def results(self, reason: Status, finish: Callable[..., Result] | None = None) -> Results:
        """Return the results as they stand. Those of a running job have no log."""
        job, monitor, driver = self.job, self.monitor, self.driver
        states, results = monitor.states(driver.fetch(lambda state: state)), []
        for run, result in enumerate(results_in(job.problem, job.algorithm, states)):
            stopped_by = Status.STAGNATION if monitor.stagnant[run] else reason
            stopped_by = Status.EXHAUSTED if driver.exhausted[run] else stopped_by
            result = dataclasses.replace(
                result, seed=job.seeds[run], stopped_by=stopped_by, _earlier=job.earlier
            )
            result = finish(run, result, row(states, run)) if finish else result
            result = driver.completed(run, result, with_log=reason != Status.RUNNING)
            results.append(dataclasses.replace(result, history=monitor.history_of(run, result)))
        return Results(results)


def _is_true(answer: Any) -> bool:
    """Only a boolean counts, since a callback may return anything by the way."""
    if isinstance(answer, (np.generic, np.ndarray, jax.Array)):
        return answer.dtype == bool and answer.size == 1 and bool(answer.item())
    return answer is True
