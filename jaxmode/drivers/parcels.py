"""Sending the user's functions to another process, with what the script has set in their modules.

A worker imports the user's modules, which repeats what an import does to libraries. Their values
are then replaced by the script's. What cannot be sent, such as a lock, stays the worker's own.
"""

import contextlib
import functools
import pickle
import sys
import threading
import uuid
import weakref
from collections.abc import Sequence
from typing import Any

from jaxmode.drivers import pickling
from jaxmode.drivers.pickling import TransferError
from jaxmode.modelling.python_calls import Caller

_ABSENT = object()


class BareParcel:
    """The callers of a job's runs, which an executor serialises in its own way, if at all."""

    def __init__(self, callers: Sequence[Caller]) -> None:
        self.callers = callers

    def caller(self, run: int) -> Caller:
        """Return one run's functions."""
        return self.callers[run]

    def check_imports(self) -> None:
        """Do nothing, since no settings were to be sent."""


class Parcel(BareParcel):
    """If it leaves the process, it takes the script's settings along."""

    def __init__(self, callers: Sequence[Caller], for_executor: bool = False) -> None:
        super().__init__(callers)
        self.for_executor, self.token = for_executor, uuid.uuid4().hex
        _MADE_HERE[self.token] = self

    @functools.cached_property
    def content(self) -> bytes:
        """The functions and the settings as they are now."""
        return pickling.dumps(self.callers, self.for_executor)

    def __reduce__(self) -> tuple:
        return _arrived, (self.token, self.content)


_MADE_HERE: weakref.WeakValueDictionary[str, Parcel] = weakref.WeakValueDictionary()


def _arrived(token: str, content: bytes) -> Any:
    # An executor may serialise what stays in this process, whose modules must not be touched.
    return _MADE_HERE.get(token) or ReceivedParcel(token, content)


class ReceivedParcel:
    """A parcel in a worker. It is opened in the call, since an error on arrival breaks a pool."""

    def __init__(self, token: str, content: bytes) -> None:
        self.token, self.content = token, content

    def caller(self, run: int) -> Caller:
        """Return one run's functions, with the settings in place."""
        return _OPENED.open(self).callers[run]

    def check_imports(self) -> None:
        """Refuse a call that has imported a module whose settings did not come along."""
        for name in _OPENED.left_behind & sys.modules.keys():
            raise TransferError(
                f"the function imports the module {name} by a name that it computes, so what the "
                f"script has set in {name} has not reached the worker. Write `import {name}` in "
                "the function, or pass executor=ThreadPoolExecutor(n)"
            )


class _Opened:
    """What a worker holds of the latest parcel."""

    def __init__(self) -> None:
        self.token, self.lock = "", threading.Lock()
        self.callers: Sequence[Caller] = ()
        self.left_behind: set[str] = set()
        self.replaced: list[tuple[Any, str, Any]] = []  # an owner, a name and its earlier value

    def open(self, parcel: ReceivedParcel) -> "_Opened":
        with self.lock:
            if parcel.token != self.token:
                self._restore()
                self._load(parcel.content)
                self.token = parcel.token
        return self

    def _restore(self) -> None:
        """Undo an earlier run's settings, in an executor that outlives its runs."""
        self.token = ""
        while self.replaced:
            _set(*self.replaced.pop())

    def _load(self, content: bytes) -> None:
        try:
            self.callers, settings, others = pickle.loads(content)
        except TransferError:
            raise
        except Exception as error:
            raise TransferError(
                f"a worker could not load the function or its modules ({error!r}). Make them "
                "importable there, or pass executor=ThreadPoolExecutor(n)"
            ) from error
        owners = [functools.reduce(getattr, path[:-1], module) for module, path, _ in settings]
        for owner, (_, path, value) in zip(owners, settings, strict=True):
            self.replaced.append((owner, path[-1], vars(owner).get(path[-1], _ABSENT)))
            _set(owner, path[-1], value)
        self.left_behind = others - sys.modules.keys()


_OPENED = _Opened()


def _set(owner: Any, name: str, value: Any) -> None:
    if value is _ABSENT:
        with contextlib.suppress(AttributeError):
            delattr(owner, name)
    elif vars(owner).get(name, _ABSENT) is not value:
        setattr(owner, name, value)
