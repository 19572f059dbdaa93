"""Worker processes that jaxmode starts itself, and can end in the middle of a call."""

import os
import queue
import subprocess
import sys
import threading
from collections.abc import Sequence
from concurrent import futures
from typing import Any

from jaxmode.drivers import watchdog
from jaxmode.drivers.devices import core_count
from jaxmode.drivers.executors import Pool, call_elsewhere
from jaxmode.drivers.parcels import Parcel
from jaxmode.modelling.python_calls import Caller, Reply

_THREAD_COUNTS = (
    *(
        f"{library}_NUM_THREADS"
        for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
    ),
    "VECLIB_MAXIMUM_THREADS",
)
_HELD: dict[str, Any] = {}  # in a worker: its parcel and its watchdog


def _environment(workers: int) -> dict[str, str]:
    """Return the variables for a worker, but those that the user has set."""
    wanted = {
        # Otherwise the first worker to use a GPU takes most of its memory.
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
        # Otherwise loky takes a model that is loaded once for a leak, and restarts the worker.
        "LOKY_MAX_MEMORY_LEAK_SIZE": str(2**60),
    }
    # Some libraries fall back on OpenMP's count, so a user who has set that means them all.
    threads = os.environ.get("OMP_NUM_THREADS") or str(max(core_count() // workers, 1))
    wanted |= dict.fromkeys(_THREAD_COUNTS, threads.partition(",")[0])
    return {name: value for name, value in wanted.items() if name not in os.environ}


def _begin(run: int) -> None:
    # In a group of its own, the worker is deaf to the terminal's Ctrl-C, and one signal ends all.
    if hasattr(os, "setsid"):
        os.setsid()
    command = [sys.executable, "-P", watchdog.__file__, str(run), str(os.getpid())]
    silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    _HELD["watchdog"] = subprocess.Popen(command, **silent)


def _load(parcel: Any) -> int:
    parcel.caller(0)
    parcel.content = b""  # It has been opened.
    _HELD["parcel"] = parcel
    return os.getpid()


def _call(run: int, x: Any, key: Any) -> Reply | None:
    return call_elsewhere(_HELD["parcel"], run, x, key) if "parcel" in _HELD else None


class _Worker:
    """One process, started when it is first needed and again after it has been ended."""

    def __init__(self, environment: dict[str, str]) -> None:
        self.environment = environment
        self.executor: Any = None
        self.pid: int | None = None  # once it has loaded the functions
        self.closed, self.lock = False, threading.Lock()

    def _submit(self, *arguments: Any) -> futures.Future:
        import loky

        with self.lock:
            if self.closed:
                raise futures.CancelledError
            if self.executor is None:
                self.executor = loky.ProcessPoolExecutor(
                    1, initializer=_begin, initargs=(os.getpid(),), env=self.environment
                )
            return self.executor.submit(*arguments)

    def call(self, parcel: Parcel, run: int, x: Any, key: Any, timeout: float | None) -> Reply:
        """Make one call. The time limit leaves out starting the process."""
        try:
            while True:
                if self.pid is None:
                    self.pid = self._submit(_load, parcel).result()
                future = self._submit(_call, run, x, key)
                if not futures.wait([future], timeout).done:
                    self.end()
                    late = TimeoutError(f"the call was ended at the timeout of {timeout:g} seconds")
                    return Reply({}, late, timeout or 0)
                if (reply := future.result()) is not None:
                    return reply
                self.pid = None  # loky has replaced a process that seemed to leak memory.
        except futures.BrokenExecutor:
            self.end()
            raise

    def end(self, for_good: bool = False) -> None:
        """Kill the process and its children."""
        with self.lock:
            self.closed |= for_good
            executor, pid, self.executor, self.pid = self.executor, self.pid, None, None
        if pid is not None:
            watchdog.end_family(pid)
        if executor is not None:
            executor.shutdown(wait=True, kill_workers=True)


class Workers(Pool):
    """A process for each call in flight, so that ending one harms no other."""

    def __init__(self, count: int, timeout: float | None) -> None:
        self.width, self.timeout = count, timeout
        environment = _environment(count)
        self.all = [_Worker(environment) for _ in range(count)]
        self.idle: queue.LifoQueue[_Worker] = queue.LifoQueue()
        for worker in self.all:
            self.idle.put(worker)
        self.threads = futures.ThreadPoolExecutor(count)

    def load(self, callers: Sequence[Caller]) -> None:
        """Serialise the functions now, so that later changes reach no worker that restarts."""
        self.parcel = Parcel(callers)
        self.parcel.content  # noqa: B018

    def submit(self, run: int, x: Any, key: Any) -> futures.Future:
        """Start a call."""
        return self.threads.submit(self._run, run, x, key)

    def _run(self, run: int, x: Any, key: Any) -> Reply:
        worker = self.idle.get()
        try:
            return worker.call(self.parcel, run, x, key, self.timeout)
        finally:
            self.idle.put(worker)

    def close(self) -> None:
        """End every process, whatever it is doing."""
        for worker in self.all:
            worker.end(for_good=True)
        self.threads.shutdown(cancel_futures=True)
