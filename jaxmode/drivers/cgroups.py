"""The limits that SLURM, Kubernetes, Docker or systemd put on this process."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

MEMBERSHIP, ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _folders(controller: str) -> Iterator[Path]:
    """Yield this process's group and all above it, in either version of cgroups."""
    yield from (ROOT, ROOT / controller)
    with contextlib.suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                yield from (ROOT / controllers / part for part in (group, *group.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    try:
        return [int(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):  # The word "max" stands for no limit.
        return []


def memory_limit() -> float:
    """Return the tightest limit in bytes, or infinity."""
    names = ("memory.max", "memory.limit_in_bytes")
    found = (n for folder in _folders("memory") for name in names for n in _numbers(folder, name))
    return min(found, default=math.inf)


def cpu_quota() -> float:
    """Return the tightest quota in whole cores, or infinity."""
    files = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    pairs = (_numbers(folder, *names) for folder in _folders("cpu") for names in files)
    quotas = (math.ceil(pair[0] / pair[1]) for pair in pairs if len(pair) == 2 and pair[0] > 0)
    return min(quotas, default=math.inf)
