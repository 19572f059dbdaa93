"""How much memory a run needs, and how much there is."""

import contextlib
import gc
import math
from pathlib import Path
from typing import Any

import jax
import psutil

from jaxmode.drivers import cgroups, devices

# What to expect of an accelerator that does not tell its memory.
SMALL_DEVICE_BYTES = 2 * 10**9

_MAPS, _MOST_MAPS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


def size_of(tree: Any) -> int:
    """Return the bytes of a pytree of arrays or shapes."""
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def host_bytes() -> int:
    """Return the memory of this machine, or of its container."""
    return int(min(psutil.virtual_memory().total, cgroups.memory_limit()))


def device_bytes() -> int:
    """Return the memory of one device. CPU devices share the host's."""
    device = devices.local_devices()[0]
    if device.platform == "cpu":
        return host_bytes() // len(devices.local_devices())
    return (device.memory_stats() or {}).get("bytes_limit") or SMALL_DEVICE_BYTES


def require(needed: float, there: float, lower: str) -> None:
    """Refuse a run that cannot fit."""
    if needed > there:
        raise ValueError(
            f"this run needs about {needed / 1e9:,.1f} GB of memory, and there are "
            f"{there / 1e9:,.1f} GB; lower {lower}"
        )


def require_for_states(needed: float) -> None:
    """Refuse runs whose states do not fit on the host."""
    require(needed, host_bytes(), "seeds, population, archive or the number of variables")


def require_for_one_seed(needed: float, devices_in_use: int = 1) -> None:
    """Refuse a run of which one seed does not fit. Idle CPU devices leave it their memory."""
    own = devices.local_devices()
    share = len(own) / devices_in_use if own[0].platform == "cpu" else 1
    lower = "population, archive, the number of variables or the objective's own memory"
    require(needed, device_bytes() * share, lower)


def bytes_of_call(compiled: Any) -> int:
    """Return the memory that a call of a compiled program takes."""
    analysis = compiled.memory_analysis()
    return analysis.temp_size_in_bytes + 2 * analysis.output_size_in_bytes if analysis else 0


def make_room_for_programs() -> None:
    """Drop JAX's compiled programs before they use up Linux's memory maps, which ends a process.

    Each takes up to some thousands, of usually 65,530.
    """
    with contextlib.suppress(OSError):
        if _MAPS.read_bytes().count(b"\n") > 0.6 * int(_MOST_MAPS.read_text()):
            jax.clear_caches()
            gc.collect()
