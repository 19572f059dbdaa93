"""How much memory a run needs, and how much there is."""

import contextlib
import math
from pathlib import Path
from typing import Any

import jax
import psutil


def size_of(tree: Any) -> int:
    """Return the bytes of a pytree of arrays or shapes."""
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def host_bytes() -> int:
    """Return the memory of this machine, or of its container."""
    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def device_bytes() -> int:
    """Return the memory of one device. CPU devices share the host's."""
    limit = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    return limit or host_bytes() // jax.local_device_count()


def require(needed: float, there: float, lower: str) -> None:
    """Refuse a run that cannot fit."""
    if needed > there:
        raise ValueError(
            f"this run needs about {needed / 1e9:,.1f} GB of memory, and there are "
            f"{there / 1e9:,.1f} GB; lower {lower}"
        )
