"""Turning Ctrl-C into a request, so that a run stops between generations with its state whole."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

# A scheduler ends a job with SIGTERM.
_USUAL = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


class Interrupt:
    """While entered, the first Ctrl-C or SIGTERM sets `requested`, and a second one raises."""

    def __init__(self) -> None:
        self.requested = False
        self._at_once = False
        self._replaced: dict[signal.Signals, Any] = {}

    def __enter__(self) -> "Interrupt":
        if threading.current_thread() is threading.main_thread():
            for number, usual in _USUAL.items():
                if signal.getsignal(number) in (usual, signal.default_int_handler):
                    self._replaced[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: Any) -> None:
        for number, handler in self._replaced.items():
            signal.signal(number, handler)

    @contextlib.contextmanager
    def at_once(self) -> Iterator[None]:
        """Let the first Ctrl-C raise, around the user's function, which may take hours."""
        self._at_once = True
        try:
            if self.requested:
                raise KeyboardInterrupt
            yield
        finally:
            self._at_once = False

    def _handle(self, *_: Any) -> None:
        again, self.requested = self.requested, True
        if again or self._at_once:
            raise KeyboardInterrupt
