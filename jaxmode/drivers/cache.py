"""The folder in which compilations and traces wait for later processes.

JAX writes its entries in place, never replaces one and never drops one, so this looks after them.
"""

import contextlib
import functools
import hashlib
import importlib
import os
import platform
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

MOST_BYTES, MOST_ENTRIES = 500_000_000, 2000
# Anything quicker is not worth a file.
LEAST_SECONDS = 0.1
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_FOLDER, _LEAST = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
_GUARD, _OFF = threading.Lock(), threading.Event()


def switch_off() -> None:
    """Keep nothing in the folder from now on."""
    _OFF.set()


def folder() -> Path | None:
    """Return this processor's part of the user's own folder, or None if nothing may be kept."""
    if _OFF.is_set() or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    root = platformdirs.user_cache_path("jaxmode", appauthor=False)
    try:
        root.mkdir(0o700, parents=True, exist_ok=True)
        # Whoever can write an entry can run code in this process.
        if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
            return None
        root.chmod(0o700)
        (root / _processor()).mkdir(exist_ok=True)
    except OSError:
        return None
    return root / _processor()


def keep() -> Path | None:
    """Tidy the folder. Unless JAX has one already, have it keep compilations there: return it."""
    own = folder()
    try:
        if own:
            _tidy(own.parent)
    except OSError:
        return None
    if own is None or jax.config.values[_FOLDER]:
        return None
    jax.config.update(_FOLDER, str(own))
    jax.config.update(_LEAST, LEAST_SECONDS)
    return own


@contextlib.contextmanager
def keeping() -> Iterator[None]:
    """Like `keep`, for the while."""
    with _GUARD:
        before: dict[str, Any] = {name: jax.config.values[name] for name in (_FOLDER, _LEAST)}
        own = keep()
    try:
        yield
    finally:
        with _GUARD:
            if own and jax.config.values[_FOLDER] == str(own):
                for name, value in before.items():
                    jax.config.update(name, value)
                reset_cache()


@functools.cache
def _processor() -> str:
    """Name the instruction set. The machines of a cluster share a home, and may differ in it."""
    features = platform.machine()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        features += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(features.encode()).hexdigest()[:12]


def _tidy(root: Path) -> None:
    """Remove the damaged entries, and those beyond the limits that were used longest ago."""
    mark, entries = root / "checked", {}
    checked = mark.stat().st_mtime_ns if mark.exists() else 0
    mark.touch()
    for path in root.rglob("*-cache"):
        # Another process may be tidying too.
        with contextlib.suppress(FileNotFoundError):
            details = path.stat()
            if details.st_ctime_ns >= checked and not _is_whole(path.read_bytes()):
                path.unlink()
            else:
                entries[path] = details
    room = MOST_BYTES
    latest = sorted(entries, key=lambda p: -max(entries[p].st_atime, entries[p].st_mtime))
    for earlier, path in enumerate(latest):
        room -= entries[path].st_size
        if room < 0 or earlier >= MOST_ENTRIES:
            path.unlink(missing_ok=True)


def _is_whole(entry: bytes) -> bool:
    """Tell whether an entry unpacks. JAX packs with Zstandard where it has that."""
    for library in ("compression.zstd", "zstandard") if entry.startswith(_ZSTANDARD) else ("zlib",):
        # Each library has its own errors.
        with contextlib.suppress(Exception):
            importlib.import_module(library).decompress(entry)
            return True
    return False
