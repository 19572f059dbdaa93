"""Checkpoints of the drivers."""

import dataclasses
import time
from pathlib import Path
from typing import Any

import numpy as np

from jaxmode.drivers import devices
from jaxmode.drivers.job import Engine, Job
from jaxmode.drivers.monitor import Monitor
from jaxmode.files import states as state_files
from jaxmode.files import store
from jaxmode.files.atomic import FilePath, check_writable
from jaxmode.problem import traced_values
from jaxmode.state import State

SHORTEST_INTERVAL = 1.0
SHARE_OF_TIME = 0.05


class Checkpoint:
    """One file, rewritten as often as takes a small share of the time."""

    def __init__(self, path: FilePath, job: Job, monitor: Monitor) -> None:
        self.path, self.job, self.monitor = Path(path), job, monitor
        self.writes = devices.is_leader() or not job.shared
        if self.writes:
            check_writable("checkpoint", path)
        self.saved_at_evaluations = 0
        self.due_at = 0.0
        self.settings = state_files.describe(job.problem, job.algorithm) | {
            "seeds": job.seeds,
            "dtype": job.dtype.name,
            "start": state_files.digest(job.start),
            "instances": state_files.digest(job.instances),
            # As text, because True equals 1.
            "history": str(monitor.history),
            "stagnation": monitor.stagnation and [monitor.stagnation, monitor.tolerance],
        }

    def resume(self) -> tuple[Job, State | None]:
        """Return the stored states, if there is a file, and the job with their population size."""
        if not self.path.exists():
            return self.job, None
        header, arrays = store.read(self.path, "checkpoint")
        state_files.check_settings(self.path, header["settings"], self.settings)
        states = state_files.from_arrays(arrays)
        self.saved_at_evaluations = spent = int(states.evaluations.max())
        if spent > self.job.budget:
            raise ValueError(
                f"{self.path} has spent {spent} evaluations, more than evaluations = "
                f"{self.job.budget}; raise evaluations, or use another path"
            )
        if self.job.problem.traceable and not self._same_functions(states):
            raise ValueError(
                f"{self.path} belongs to another problem: its points have other values under this "
                "one's functions. It is left as it is; use another path"
            )
        self.job = self.monitor.job = dataclasses.replace(self.job, population=states.trials.shape[1])
        self.monitor.restore(arrays, states)
        return self.job, states

    def _same_functions(self, states: State) -> bool:
        problem, points = self.job.problem_of(0), states.population
        f, g, h = (np.asarray(part) for part in traced_values(problem, points.x[0]))
        f = np.where(problem.maximized(f.shape[1]), -f, f)
        now = np.hstack([f, problem.all_constraints(g, h)])
        stored = np.hstack([points.f[0], points.g[0]])
        if now.shape != stored.shape:
            return False
        # Another compilation may round differently, which a step in the function can magnify.
        slack = np.finfo(now.dtype).eps ** 0.5
        typical = np.abs(np.where(np.isfinite(stored), stored, 0)).mean(0)
        same = np.isclose(now, stored, rtol=slack, atol=slack * typical, equal_nan=True).all(1)
        return bool(same[np.isfinite(points.violation[0])].sum() * 2 >= np.isfinite(points.violation[0]).sum())

    def is_due(self) -> bool:
        """Tell whether it is time to save again."""
        return time.monotonic() >= self.due_at

    def save(self, engine: Engine) -> None:
        """Store the run, unless the file already holds it."""
        if engine.spent == self.saved_at_evaluations:
            return
        started = time.monotonic()
        arrays: dict[str, Any] = state_files.to_arrays(self.monitor.states(engine))
        if self.writes:
            store.write(self.path, "checkpoint", {"settings": self.settings}, arrays | self.monitor.to_arrays())
        self.saved_at_evaluations = engine.spent
        now = time.monotonic()
        self.due_at = now + max(SHORTEST_INTERVAL, (now - started) / SHARE_OF_TIME)
