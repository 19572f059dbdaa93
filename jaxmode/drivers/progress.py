"""The progress bar."""

import sys

from tqdm import tqdm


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
