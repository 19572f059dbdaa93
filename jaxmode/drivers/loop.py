"""The host's loop: advance in short strides, and between them watch, save and decide to stop."""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxmode.drivers import devices
from jaxmode.drivers.checkpoint import Checkpoint
from jaxmode.drivers.interrupt import Interrupt
from jaxmode.drivers.job import Engine, Job
from jaxmode.drivers.monitor import Monitor, next_multiple
from jaxmode.results.result import Results, results_in
from jaxmode.results.status import Status

# Short enough for a lively progress bar and a prompt stop, long enough to cost nothing.
STRIDE_SECONDS = 0.25
# Each batch pays for a call and a cold cache once per stride, so many batches need longer ones.
MOST_STRIDE_SECONDS = 2


@dataclasses.dataclass
class Loop:
    """Drives an engine. Where strides end has no effect on the results."""

    job: Job
    engine: Engine
    monitor: Monitor
    checkpoint: Checkpoint | None
    interrupt: Interrupt
    deadline: float
    callback: Callable[[Results], Any] | None
    callback_every: int

    def run(self, show: Callable[[int], Any]) -> Status:
        """Run to the end, and save what is finished however it ends."""
        try:
            reason = self._run_strides(show)
        except KeyboardInterrupt:
            if self.engine.spent == 0 or self._distributed():
                raise
            reason = Status.INTERRUPTED
        except Exception:
            # Saving gathers from all processes, and the error may be that one is lost.
            if self.checkpoint and not self._distributed():
                self.checkpoint.save(self.engine)
            raise
        if self.checkpoint:
            self.checkpoint.save(self.engine)
        return reason

    def _distributed(self) -> bool:
        return self.job.shared and jax.process_count() > 1

    def _run_strides(self, show: Callable[[int], Any]) -> Status:
        engine, size = self.engine, self.job.population
        end, stride = self.job.budget // size * size, 1
        while engine.spent < end and not self.monitor.stagnant.all():
            before, started = engine.spent, time.monotonic()
            call_at = (
                next_multiple(before, self.callback_every, size) if self.callback else math.inf
            )
            target = min(end, before + stride * size, self.monitor.next_look(before), call_at)
            generations = int(target - before) // size
            engine.advance(generations, ~self.monitor.stagnant)
            pace = (time.monotonic() - started) / generations
            self.monitor.observe(engine)
            show(engine.spent - before)

            answer = (
                self.callback(self.results(Status.RUNNING))
                if self.callback and engine.spent == call_at
                else None
            )
            stride, reason, save = self._agree(
                self._next_stride(stride, pace),
                isinstance(answer, (bool, np.bool_)) and bool(answer),
            )
            if reason and (engine.spent < end or reason == Status.INTERRUPTED):
                return reason
            if save and self.checkpoint:
                self.checkpoint.save(engine)
        return Status.BUDGET

    def _next_stride(self, stride: int, pace: float) -> int:
        """Return how many generations to run next, at `pace` seconds each."""
        wanted = min(STRIDE_SECONDS * self.engine.batch_count, MOST_STRIDE_SECONDS)
        seconds = min(wanted, self.deadline - time.monotonic())
        longest = min(8 * stride, self.engine.longest_stride)
        return int(np.clip(seconds / max(pace, 1e-9), 1, longest))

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

    def results(self, reason: Status) -> Results:
        """Return the results as they stand."""
        job, monitor = self.job, self.monitor
        fronts, results = results_in(job.problem, job.algorithm, monitor.states(self.engine)), []
        for run, (seed, result) in enumerate(zip(job.seeds, fronts, strict=True)):
            stopped_by = Status.STAGNATION if monitor.stagnant[run] else reason
            history = monitor.history_of(run, result)
            results.append(
                dataclasses.replace(result, seed=seed, stopped_by=stopped_by, history=history)
            )
        return Results(results)
