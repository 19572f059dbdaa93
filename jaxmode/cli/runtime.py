"""Setting JAX up for a command, which owns its process."""

import codecs
import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import Any

from jaxmode.drivers.cache import keep, switch_off
from jaxmode.drivers.devices import use_all_cores
from jaxmode.files.row_report import RowReport

_LIKENESSES = str.maketrans("≈−–×", "~--x")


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


def show(report: RowReport) -> None:
    """Say how many rows of a table were used, and name those that were left out or doubted."""
    print(report, file=sys.stderr)
    report.warn()


def tolerate_narrow_encodings() -> None:
    """Print a likeness of each character that the output's encoding lacks."""

    def likeness(error: Any) -> tuple[str, int]:
        lacking = error.object[error.start : error.end].translate(_LIKENESSES)
        return lacking.encode("ascii", "backslashreplace").decode(), error.end

    codecs.register_error("jaxmode likeness", likeness)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="jaxmode likeness")
