"""Worker processes that jaxmode starts itself, and can end in the middle of a call."""

import contextlib
import functools
import os
import queue
import signal
import sys
import sysconfig
import threading
import time
from concurrent import futures
from typing import Any

import psutil

from jaxmode.drivers.executors import Pool, call_elsewhere
from jaxmode.modelling.python_calls import Caller, Reply

_LOADED: dict[int, Caller] = {}  # in a worker: what it has been sent


def _end_family(pid: int) -> None:
    """Kill a worker and all that it started, also what has left its group or lost its parent."""
    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()
    with contextlib.suppress(OSError, psutil.Error):
        if hasattr(os, "killpg"):
            os.killpg(pid, signal.SIGKILL)
        else:
            psutil.Process(pid).kill()


def _begin(parent: int) -> None:
    # In a group of its own, the worker is deaf to the terminal's Ctrl-C, and one signal ends all.
    if hasattr(os, "setsid"):
        os.setsid()

    def outlive_nobody() -> None:
        while os.getppid() == parent and psutil.pid_exists(parent):
            time.sleep(0.2)
        _end_family(os.getpid())

    threading.Thread(target=outlive_nobody, daemon=True).start()


def _load(number: int, packed: bytes) -> int:
    import cloudpickle

    _LOADED[number] = cloudpickle.loads(packed)
    return os.getpid()


def _call(number: int, x: Any, key: Any) -> Reply | None:
    return call_elsewhere(_LOADED[number], x, key) if number in _LOADED else None


def packed(caller: Caller) -> bytes:
    """Serialise the functions as they are now. Importing them anew would reset their globals."""
    import cloudpickle

    libraries = tuple(sysconfig.get_paths()[name] for name in ("stdlib", "purelib", "platlib"))
    own = set()
    for function in filter(callable, vars(caller.functions).values()):
        while isinstance(function, functools.partial):
            function = function.func
        name = getattr(function, "__module__", None) or ""
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and not file.startswith(libraries) and not name.startswith("jaxmode."):
            own.add(name)
    own -= {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    with contextlib.suppress(Exception), contextlib.ExitStack() as stack:
        for module in (sys.modules[name] for name in own):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(caller)
    try:
        return cloudpickle.dumps(caller)
    except Exception as error:
        raise ValueError(
            f"workers and timeout run the function in other processes, but it cannot be sent there "
            f"({error}). Make what it holds, such as a lock or an open file, inside the function, "
            "or pass executor=ThreadPoolExecutor(n) instead"
        ) from error


class _Worker:
    """One process, started when it is first needed and again after it has been ended."""

    def __init__(self) -> None:
        self.executor: Any = None
        self.pid: int | None = None
        self.loaded: set[int] = set()
        self.closed, self.lock = False, threading.Lock()

    def _submit(self, *arguments: Any) -> futures.Future:
        import loky

        with self.lock:
            if self.closed:
                raise futures.CancelledError
            if self.executor is None:
                # Otherwise the first worker to use a GPU takes most of its memory.
                environment = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
                self.executor = loky.ProcessPoolExecutor(
                    1, initializer=_begin, initargs=(os.getpid(),), env=environment
                )
            return self.executor.submit(*arguments)

    def call(self, number: int, code: bytes, x: Any, key: Any, timeout: float | None) -> Reply:
        """Make one call. The time limit leaves out starting the process."""
        try:
            while True:
                if number not in self.loaded:
                    self.pid = self._submit(_load, number, code).result()
                    self.loaded.add(number)
                future = self._submit(_call, number, x, key)
                if not futures.wait([future], timeout).done:
                    self.end()
                    late = TimeoutError(f"the call was ended at the timeout of {timeout:g} seconds")
                    return Reply({}, late, timeout or 0)
                if (reply := future.result()) is not None:
                    return reply
                self.loaded.clear()  # loky replaces a process that seems to leak memory.
        except futures.BrokenExecutor:
            self.end()
            raise

    def end(self, for_good: bool = False) -> None:
        """Kill the process and its children."""
        with self.lock:
            self.closed |= for_good
            executor, pid, self.executor, self.pid = self.executor, self.pid, None, None
            self.loaded = set()
        if pid is not None:
            _end_family(pid)
        if executor is not None:
            executor.shutdown(wait=True, kill_workers=True)


class Workers(Pool):
    """A process for each call in flight, so that ending one harms no other."""

    def __init__(self, count: int, timeout: float | None) -> None:
        self.width, self.timeout = count, timeout
        self.all = [_Worker() for _ in range(count)]
        self.idle: queue.LifoQueue[_Worker] = queue.LifoQueue()
        for worker in self.all:
            self.idle.put(worker)
        self.threads = futures.ThreadPoolExecutor(count)
        self.code: dict[int, bytes] = {}

    def submit(self, caller: Caller, x: Any, key: Any) -> futures.Future:
        """Start a call."""
        if id(caller) not in self.code:
            self.code[id(caller)] = packed(caller)
        return self.threads.submit(self._run, id(caller), x, key)

    def _run(self, number: int, x: Any, key: Any) -> Reply:
        worker = self.idle.get()
        try:
            return worker.call(number, self.code[number], x, key, self.timeout)
        finally:
            self.idle.put(worker)

    def close(self) -> None:
        """End every process, whatever it is doing."""
        for worker in self.all:
            worker.end(for_good=True)
        self.threads.shutdown(cancel_futures=True)
