"""Checkpoints of the drivers."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxmode.drivers import devices, ledger
from jaxmode.drivers import states as state_files
from jaxmode.drivers.job import Engine, Job, row
from jaxmode.drivers.monitor import Monitor
from jaxmode.files import journal, store
from jaxmode.files.atomic import FilePath, check_writable, located, remove_leftovers
from jaxmode.files.locks import locked
from jaxmode.modelling.hosting import Evaluation, Reader
from jaxmode.modelling.outputs import Labels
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

    def __init__(self, path: FilePath, job: Job, monitor: Monitor, book: ledger.Ledger) -> None:
        self.path, self.job, self.monitor, self.ledger = located(path), job, monitor, book
        self.writes = devices.is_leader() or not job.shared
        self.saved_at = 0, 0
        self.due_at = 0.0
        self.settings = state_files.describe(job.problem, job.algorithm) | {
            "seeds": job.seeds,
            "dtype": job.dtype.name,
            "start": state_files.digest(job.start),
            "known": job.known and state_files.digest(job.known[:3]),
            "instances": state_files.digest(job.instances),
            # As text, because True equals 1.
            "history": str(monitor.history),
            "stagnation": monitor.stagnation and [monitor.stagnation, monitor.tolerance],
        }
        self.header = {"settings": self.settings, "population": job.population}
        self.journal = journal.Journal(journal_of(path), self.header)
        self.labels: Labels | None = None  # the latest that the journal holds

    def resume(self) -> State | None:
        """Return the stored states, if any, and bring the monitor and the ledger up to them."""
        states = self._read_checkpoint() if self.path.exists() else None
        counts = np.array([0] * len(self.job.seeds) if states is None else states.evaluations)
        self.saved_at = int(counts.max()), 0
        if self.journal.path.exists():
            self._read_journal(counts)
        pending = (sum(number >= 0 for number in own) for own in self.ledger.pending)
        spent = int(max(counts + list(pending)))
        if spent > self.job.budget:
            raise ValueError(
                f"{self.path} has spent {spent} evaluations, more than evaluations = "
                f"{self.job.budget}; raise evaluations, or use another path"
            )
        return states

    def _read_checkpoint(self) -> State | None:
        job = self.job
        header, arrays = store.read(self.path, "checkpoint")
        state_files.check_settings(self.path, header, self.settings)
        self.labels = Labels.from_json(header["labels"]) if header.get("labels") else None
        if header.get("ledger"):
            self.ledger.restore(header["ledger"], arrays, job.dtype)
        if "trials" not in arrays:  # No generation is whole yet.
            return None
        if not header.get("ledger"):
            self.ledger.entered = None
        states = state_files.from_arrays(header, arrays, job.algorithm)
        points = row(states.population, 0)
        if np.isfinite(points.f).any():
            maximize = job.problem.labelled(states.labels).maximized(points.f.shape[1])
            f = np.where(maximize, -points.f, points.f)
            if job.known is None:
                state_files.check_values(self.path, job.problem_of(0), points.x, f, points.g)
        self.monitor.restore(arrays, states)
        return states

    def _read_journal(self, counts: np.ndarray) -> None:
        header, records = journal.read(self.journal.path)
        state_files.check_settings(self.journal.path, header, self.settings)
        for record in records:
            if isinstance(record, dict):
                self.labels = Labels.from_json(record)
                continue
            run, number, evaluation = ledger.from_json(record, self.job.dtype)
            if not 0 <= number < counts[run]:
                self.ledger.record(run, number, evaluation)

    def follow(self, reader: Reader) -> None:
        """From now on, write each evaluation that the ledger takes to the journal."""
        if self.labels is not None and not self.job.problem.traceable:
            reader.labels = dataclasses.replace(self.labels, aux=None)

        def write(run: int, number: int, evaluation: Evaluation) -> None:
            with self._writing(self.journal.path):
                if reader.labels != self.labels:
                    self.labels = reader.labels
                    self.journal.append(reader.labels.to_json())
                self.journal.append(ledger.to_json(run, number, evaluation))
                if evaluation.seconds >= SLOW_CALL_SECONDS:
                    self.journal.sync()

        self.ledger.write = write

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

    def save(self, engine: Engine) -> None:
        """Store the run, unless the file already holds it."""
        if (engine.spent, self.ledger.changes) == self.saved_at:
            return
        started, header = time.monotonic(), dict(self.header)
        arrays: dict[str, Any] = {}
        if engine.spent:
            states = self.monitor.states(engine.resumable())
            arrays = state_files.to_arrays(states) | self.monitor.to_arrays()
            self.labels = states.labels
        header["labels"] = self.labels and self.labels.to_json()
        if self.job.hosted or any(self.ledger.pending):
            header["ledger"], own = self.ledger.to_stored()
            arrays |= own
        if self.writes:
            with self._writing(self.path):
                if engine.spent or any(self.ledger.pending) or self.path.exists():
                    store.write(self.path, "checkpoint", header, arrays)
                self.journal.remove()
        self.saved_at = engine.spent, self.ledger.changes
        now = time.monotonic()
        self.due_at = now + max(SHORTEST_INTERVAL, (now - started) / SHARE_OF_TIME)

    @contextlib.contextmanager
    def _writing(self, path: Path) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = error.strerror or error
            raise type(error)(f"the checkpoint {path} could not be written: {cause}") from error
