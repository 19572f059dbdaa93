"""Setting JAX up for a command, which owns its process."""

import contextlib
import os
import sys
from collections.abc import Iterator

from jaxmode.drivers.cache import keep, switch_off
from jaxmode.drivers.devices import use_all_cores


def configure_jax(cache: bool) -> None:
    """Use all cores and, if asked, keep compilations for the next run."""
    use_all_cores()
    if cache:
        keep()
    else:
        switch_off()


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep standard output clear of what users' functions and their child programs print."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
