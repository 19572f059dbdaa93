"""Checkpoints of the drivers."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxmode.drivers import batches, descriptions, devices, log, state_files
from jaxmode.drivers.driver import Driver, row
from jaxmode.drivers.job import Job
from jaxmode.drivers.monitor import Monitor
from jaxmode.files import journal, store
from jaxmode.files.atomic import FilePath, check_writable, located, remove_leftovers
from jaxmode.files.locks import locked
from jaxmode.modelling.outputs import Labels
from jaxmode.modelling.python_calls import Evaluation, Reader
from jaxmode.state import State

SHORTEST_INTERVAL = 1.0
SHARE_OF_TIME = 0.05
# A call this long is worth a wait for the disk on its own. Shorter ones wait together.
SLOW_CALL_SECONDS = 0.05


def journal_of(path: FilePath) -> Path:
    """Return the file that holds the evaluations made since a checkpoint was last written."""
    return Path(f"{located(path)}.journal")


def stored_header(path: FilePath | None) -> dict[str, Any] | None:
    """Return the header of a stored run, if there is one."""
    if path is not None and located(path).is_file():
        return store.read(path, "checkpoint", only_header=True)[0]
    if path is not None and journal_of(path).is_file():
        return journal.read(journal_of(path))[0]
    return None


class Checkpoint:
    """One file, rewritten as often as takes a small share of the time.

    In between, each evaluation on the host goes to a journal beside it.
    """

    def __init__(
        self, path: FilePath, job: Job, monitor: Monitor, record: log.EvaluationLog
    ) -> None:
        self.path, self.job, self.monitor, self.log = located(path), job, monitor, record
        self.writes = devices.is_leader() or not job.shared
        self.saved_at = 0, 0
        self.due_at = 0.0
        self.settings = descriptions.describe(job.problem, job.algorithm) | {
            "seeds": job.seeds,
            "dtype": job.dtype.name,
            "start": descriptions.digest(job.start),
            "known": job.known and descriptions.digest(job.known.given),
            "instances": descriptions.digest(job.instances),
            # As text, because True equals 1.
            "history": str(monitor.history),
            "stagnation": monitor.stagnation and [monitor.stagnation, monitor.tolerance],
        }
        self.header: dict[str, Any] = {"settings": self.settings, "population": job.population}
        self.header["problem trace"] = descriptions.problem_trace(job)
        self.journal = journal.Journal(journal_of(path), self.header)
        self.labels: Labels | None = None  # the latest that the journal holds
        self.algorithm_traces: dict[tuple, str | None] = {}  # by the shapes of the values

    def resume(self) -> State | None:
        """Return the stored states, if any, and bring the monitor and the log up to them."""
        states = self._read_checkpoint() if self.path.exists() else None
        counts = np.array([0] * len(self.job.seeds) if states is None else states.evaluations)
        self.saved_at = int(counts.max()), 0
        if self.journal.path.exists():
            self._read_journal()
        self.log.align_with(counts.tolist())
        spent = int(max(counts + [len(run.pending_in_search()) for run in self.log.runs]))
        if spent > self.job.budget:
            raise ValueError(
                f"{self.path} has spent {spent} evaluations, more than evaluations = "
                f"{self.job.budget}; raise evaluations, or use another path"
            )
        return states

    def _read_checkpoint(self) -> State | None:
        job = self.job
        header, arrays = store.read(self.path, "checkpoint")
        descriptions.check_settings(self.path, header, self.settings)
        self.labels = Labels.from_json(header["labels"]) if header.get("labels") else None
        if header.get("ledger"):
            self.log.restore(header["ledger"], arrays, job.dtype)
            self._check_pending(self.path, header)
        if "trials" not in arrays:  # No generation is whole yet.
            return None
        states = state_files.from_arrays(header, arrays, job.algorithm)
        stored = header.get("algorithm trace")
        descriptions.check_algorithm_trace(self.path, stored, self._algorithm_trace(states))
        self._check_problem(header, arrays, row(states, 0))
        self.monitor.restore(arrays, states)
        return states

    def _algorithm_trace(self, states: State) -> str | None:
        shapes = states.population.f.shape, states.population.g.shape
        if shapes not in self.algorithm_traces:
            trace = state_files.algorithm_trace(self.job.problem, self.job.algorithm, states)
            self.algorithm_traces[shapes] = trace
        return self.algorithm_traces[shapes]

    def _check_problem(self, header: dict[str, Any], arrays: dict[str, Any], state: State) -> None:
        """Refuse a state whose values a compiled function does not give any more."""
        job, trace = self.job, header.get("problem trace")
        is_same = descriptions.is_same_trace(trace, self.header["problem trace"])
        if "probe" in arrays and not is_same and (now := self._probe(state)) is not None:
            worked = np.isfinite(arrays["probe"]).all(1)
            if worked.any():
                stored = arrays["probe"][worked]
                descriptions.check_values(self.path, stored, now[worked], is_same is False)
        points = zip(state.population[:3], state.archive[:3], strict=True)
        x, f, g = (np.concatenate([own, best[state.archive.valid]]) for own, best in points)
        if np.isfinite(f).any():
            f = np.where(job.evaluator.objectives.maximized(f.shape[1], state.labels), -f, f)
            descriptions.check_points(self.path, job, (x, f, g), trace)

    def _probe(self, state: State) -> np.ndarray | None:
        """Return a noisy compiled function's values under fixed keys, by which to know it again."""
        if not (self.job.stochastic and self.header["problem trace"]):
            return None
        keys = np.arange(2 * self.job.population, dtype=np.uint32).reshape(-1, 2)
        return np.hstack(batches.measured(self.job, 0, state.population.x, keys)[:2])

    def _check_pending(self, path: Path, header: dict[str, Any]) -> None:
        """Refuse pending evaluations whose objectives a compiled function does not give."""
        worked = [entry for entry in self.log.runs[0].pending_in_search() if entry.f.ndim]
        if worked:
            x, f = (np.array([entry[part] for entry in worked]) for part in range(2))
            descriptions.check_points(path, self.job, (x, f), header.get("problem trace"))

    def _read_journal(self) -> None:
        header, records = journal.read(self.journal.path)
        descriptions.check_settings(self.journal.path, header, self.settings)
        for record in records:
            if isinstance(record, dict):
                self.labels = Labels.from_json(record)
            else:
                self.log.record(*log.from_json(record, self.job.dtype))
        self._check_pending(self.journal.path, header)

    def follow(self, reader: Reader) -> None:
        """From now on, write each evaluation that the log takes to the journal."""
        if self.labels is not None and not self.job.compiled:
            reader.labels = dataclasses.replace(self.labels, aux=None)

        def write(run: int, number: int, evaluation: Evaluation) -> None:
            with self._writing(self.journal.path):
                if reader.labels != self.labels:
                    self.labels = reader.labels
                    self.journal.append(reader.labels.to_json())
                self.journal.append(log.to_json(run, number, evaluation))
                if evaluation.seconds >= SLOW_CALL_SECONDS:
                    self.journal.sync()

        self.log.to_journal = write

    def sync(self) -> None:
        """Wait until every evaluation so far is on the disk."""
        with self._writing(self.journal.path):
            self.journal.sync()

    @contextlib.contextmanager
    def opened(self) -> Iterator[State | None]:
        """Keep other runs away from the file, and give the states that `resume` finds."""
        with contextlib.ExitStack() as stack:
            if self.writes:
                check_writable("checkpoint", self.path)
                real = self.path.resolve()
                stack.enter_context(locked(real.with_name(f".{real.name[:200]}.lock"), self.path))
                remove_leftovers(self.path)
                remove_leftovers(self.journal.path)
            try:
                yield self.resume()
            finally:
                with contextlib.suppress(OSError):
                    self.journal.close()

    def is_due(self) -> bool:
        """Tell whether it is time to save again."""
        return time.monotonic() >= self.due_at

    def save(self, driver: Driver) -> None:
        """Store the run, unless the file already holds it."""
        if (driver.spent, self.log.changes) == self.saved_at:
            return
        started, header = time.monotonic(), dict(self.header)
        arrays: dict[str, Any] = {}
        if driver.spent:
            states = self.monitor.states(driver.resumable())
            arrays = state_files.to_arrays(states) | self.monitor.to_arrays()
            self.labels, header["algorithm trace"] = states.labels, self._algorithm_trace(states)
            if (probe := self._probe(row(states, 0))) is not None:
                arrays["probe"] = probe
        header["labels"] = self.labels and self.labels.to_json()
        if self.job.logged or self.log.has_pending:
            header["ledger"], own = self.log.to_stored()
            arrays |= own
        if self.writes:
            with self._writing(self.path):
                if driver.spent or self.log.has_pending or self.path.exists():
                    store.write(self.path, "checkpoint", header, arrays)
                self.journal.remove()
        self.saved_at = driver.spent, self.log.changes
        now = time.monotonic()
        self.due_at = now + max(SHORTEST_INTERVAL, (now - started) / SHARE_OF_TIME)

    @contextlib.contextmanager
    def _writing(self, path: Path) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = error.strerror or error
            raise type(error)(f"the checkpoint {path} could not be written: {cause}") from error
