"""Checkpoints of the drivers."""

import dataclasses
import time
from pathlib import Path
from typing import Any

import numpy as np

from jaxmode.drivers import devices
from jaxmode.drivers import states as state_files
from jaxmode.drivers.job import Engine, Job, row
from jaxmode.drivers.monitor import Monitor
from jaxmode.files import store
from jaxmode.files.atomic import FilePath, check_writable, remove_leftovers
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
            remove_leftovers(path)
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
        points = row(states.population, 0)
        f = np.where(self.job.problem.maximized(points.f.shape[1]), -points.f, points.f)
        state_files.check_values(self.path, self.job.problem_of(0), points.x, f, points.g)
        self.job = self.monitor.job = dataclasses.replace(
            self.job, population=states.trials.shape[1]
        )
        self.monitor.restore(arrays, states)
        return self.job, states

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
            store.write(
                self.path,
                "checkpoint",
                {"settings": self.settings},
                arrays | self.monitor.to_arrays(),
            )
        self.saved_at_evaluations = engine.spent
        now = time.monotonic()
        self.due_at = now + max(SHORTEST_INTERVAL, (now - started) / SHARE_OF_TIME)
