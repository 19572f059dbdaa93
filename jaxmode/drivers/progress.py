"""The progress bar."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

import jax
from tqdm import tqdm

# JAX reports the start and the end of tracing, lowering and compiling under this prefix.
_COMPILING = "/jax/core/compile/"


def is_watched() -> bool:
    """Tell whether standard error is a terminal or a notebook."""
    stream = sys.stderr
    return stream is not None and (
        stream.isatty() or type(stream).__module__.startswith("ipykernel")
    )


def progress_bar(
    shown: bool | None, title: str, total: int, done: int, unit: str = "evaluations"
) -> tqdm:
    """Return a bar. By default it shows only where someone is watching."""
    return tqdm(
        desc=title,
        total=total,
        initial=done,
        unit=f" {unit}",
        unit_scale=total >= 1000,
        dynamic_ncols=True,
        disable=not (is_watched() if shown is None else shown),
    )


@contextlib.contextmanager
def noting_compilation(bar: tqdm) -> Iterator[None]:
    """Have the bar say when this thread compiles, and leave that time out of its estimate."""
    thread, depth = threading.get_ident(), 0

    def is_ours(event: str) -> bool:
        return not bar.disable and event.startswith(_COMPILING) and threading.get_ident() == thread

    def begins(event: str, value: Any, **_: Any) -> None:
        nonlocal depth
        if is_ours(event):
            depth += 1
            if not bar.postfix:
                bar.set_postfix_str("compiling")

    def ends(event: str, duration_secs: float, **_: Any) -> None:
        nonlocal depth
        if is_ours(event) and (depth := depth - 1) == 0:
            bar.last_print_t += duration_secs
            bar.set_postfix_str("", refresh=duration_secs > bar.mininterval)

    jax.monitoring.register_scalar_listener(begins)
    jax.monitoring.register_event_duration_secs_listener(ends)
    try:
        yield
    finally:
        jax.monitoring.unregister_scalar_listener(begins)
        jax.monitoring.unregister_event_duration_listener(ends)
