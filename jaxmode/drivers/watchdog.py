"""Ending a worker with all that it started.

As a program, it waits for a run to end and then does so. A thread in the worker would not do,
since a call into C may hold the interpreter's lock for hours. It imports nothing of jaxmode.
"""

import contextlib
import os
import signal
import sys
import time

import psutil


def end_family(pid: int) -> None:
    """Kill a worker and all that it started, also what has left its group or lost its parent."""
    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if child.pid != os.getpid():
                    child.kill()
    with contextlib.suppress(OSError, psutil.Error):
        if hasattr(os, "killpg"):
            os.killpg(pid, signal.SIGKILL)
        else:
            psutil.Process(pid).kill()


def watch(run: int, worker: int) -> None:
    """Wait until either process has ended, and then end the worker's family."""
    with contextlib.suppress(psutil.Error):
        both = psutil.Process(run), psutil.Process(worker)
        while all(own.is_running() and own.status() != psutil.STATUS_ZOMBIE for own in both):
            time.sleep(0.2)
    end_family(worker)


if __name__ == "__main__":
    watch(*map(int, sys.argv[1:]))
