"""Making calls through the user's executor, whichever library it comes from."""

import abc
import contextlib
import copy
import sys
import threading
import traceback
import uuid
from collections.abc import Sequence
from concurrent import futures
from typing import Any

import jax
import numpy as np

from jaxmode.drivers.parcels import BareParcel, Parcel
from jaxmode.modelling.python_calls import Caller, Reply

# So many calls at once are asked of an executor that does not say how many it can make.
ASSUMED_WIDTH = 10


def call_elsewhere(parcel: Any, run: int, x: np.ndarray, key: Any, _unique: str = "") -> Reply:
    """Make a call in another thread or process, and return a reply that can travel back."""
    # Workers do not inherit the precision of the run, and the function may use JAX.
    with jax.enable_x64(x.dtype == np.float64):
        reply = parcel.caller(run)(x, key)
    parcel.check_imports()
    if (error := reply.error) is None:
        return reply
    where = "".join(traceback.format_tb(error.__traceback__)[1:])
    try:
        copy.deepcopy(error)
    except Exception:  # Its class cannot be rebuilt from its arguments.
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"In the worker:\n{where}")
    return reply._replace(error=error)


class Pool(abc.ABC):
    """Runs calls side by side."""

    width: int  # how many at once
    knows_width = True
    queues = False  # whether it may be given more calls than that
    shares_fate = False  # whether one dead worker fails all the calls in flight

    @abc.abstractmethod
    def load(self, callers: Sequence[Caller]) -> None:
        """Take the functions of each run."""

    @abc.abstractmethod
    def submit(self, run: int, x: np.ndarray, key: Any) -> futures.Future:
        """Start a call."""

    @abc.abstractmethod
    def close(self) -> None:
        """Stop whatever this object has started."""


class Borrowed(Pool):
    """The user's executor. It is never shut down, but a broken pool is replaced by a copy."""

    def __init__(self, executor: Any, width: int | None = None) -> None:
        if not hasattr(executor, "submit"):
            raise ValueError(f"executor = {executor!r} must be a concurrent.futures executor")
        # A Dask client is not an executor itself, but offers one.
        self.executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
        self.replaced = False
        kinds = type(self.executor).__mro__
        self.kind = next((k for k in kinds if k.__name__ == "ProcessPoolExecutor"), None)
        self.shares_fate = self.kind is not None
        # The standard library and loky have no public way to tell a pool's size.
        stated = getattr(self.executor, "_max_workers", None)
        self.queues = stated is None and width is None
        if stated and width:
            raise ValueError(
                f"this executor has {stated} workers of its own, so it cannot go with workers = "
                f"{width}; leave out one of the two"
            )
        if (client := _dask_client(executor)) is not None:
            stated = _dask_width(client)
        self.knows_width, self.width = bool(width or stated), width or stated or ASSUMED_WIDTH

    def load(self, callers: Sequence[Caller]) -> None:
        """Send the script's settings along, unless the executor sets its workers up itself."""
        is_set_up = getattr(self.executor, "_initializer", None) is not None
        self.parcel = BareParcel(callers) if is_set_up else Parcel(callers, for_executor=True)

    def submit(self, run: int, x: np.ndarray, key: Any) -> futures.Future:
        """Start a call."""
        # Dask makes one call for all tasks with equal arguments.
        arguments = call_elsewhere, self.parcel, run, x, key, uuid.uuid4().hex
        try:
            started = self.executor.submit(*arguments)
        except futures.BrokenExecutor:
            if self.kind is None or not self._replace(self.kind):
                raise
            started = self.executor.submit(*arguments)
        return started if isinstance(started, futures.Future) else _watched(started)

    def _replace(self, kind: Any) -> bool:
        """Put a copy in the place of a broken pool, which takes no more work, if that can be done.

        A pool has no public way to be copied, and one without its initializer could compute
        something else. So if any of its settings cannot be found, the run ends with its error.
        """
        names = (
            ("mp_context", "max_tasks_per_child")
            if kind is futures.ProcessPoolExecutor
            else ("context", "env", "timeout")
        )
        try:
            settings = {
                name: getattr(self.executor, f"_{name}")
                for name in ("max_workers", "initializer", "initargs", *names)
            }
        except AttributeError:
            return False
        self.close()
        self.executor, self.replaced = kind(**settings), True
        return True

    def close(self) -> None:
        """Stop the pool that took the place of a broken one, if any."""
        if self.replaced:
            self.executor.shutdown(wait=False)


def _dask_client(executor: Any) -> Any:
    """Return the Dask client that is, or that has made, the executor."""
    if hasattr(executor, "nthreads"):
        return executor
    if type(executor).__module__.startswith("distributed."):
        with contextlib.suppress(ValueError):
            return sys.modules["distributed"].get_client()
    return None


def _dask_width(client: Any) -> int:
    """Return the threads of a cluster, also of its workers that still wait in a queue."""
    threads = list(client.nthreads().values())
    ordered = len(getattr(client.cluster, "plan", ()))
    return sum(threads) + max(ordered - len(threads), 0) * max(threads, default=1)


def _watched(job: Any) -> futures.Future:
    """Return a future for a job that only has `result`, as those of submitit do."""
    if not hasattr(job, "result"):
        raise ValueError(f"the executor's submit returned {job!r}, which is not a future")
    future: futures.Future = futures.Future()

    def wait() -> None:
        settle: Any
        try:
            outcome, settle = job.result(), future.set_result
        except Exception as error:
            outcome, settle = error, future.set_exception
        if future.set_running_or_notify_cancel():
            settle(outcome)

    future.add_done_callback(lambda done: done.cancelled() and getattr(job, "cancel", bool)())
    threading.Thread(target=wait, daemon=True).start()
    return future
