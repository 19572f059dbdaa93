"""The folder in which JAX keeps compilations for later processes.

JAX writes its entries in place, never replaces one and never drops one, so this looks after them.
"""

import contextlib
import importlib
import os
from pathlib import Path

import platformdirs

MOST_BYTES = 500_000_000
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def prepared_folder() -> Path | None:
    """Return the user's own folder, put in order, or None if there can be no such folder."""
    folder = platformdirs.user_cache_path("jaxmode", appauthor=False)
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        # Whoever can write an entry can run code in this process.
        if hasattr(os, "getuid") and folder.stat().st_uid != os.getuid():
            return None
        folder.chmod(0o700)
        _tidy(folder)
    except OSError:
        return None
    return folder


def _tidy(folder: Path) -> None:
    """Remove the damaged entries, and those beyond the size limit that were used longest ago."""
    mark, entries = folder / "checked", {}
    checked = mark.stat().st_mtime_ns if mark.exists() else 0
    mark.touch()
    for path in folder.glob("*-cache"):
        # Another process may be tidying too.
        with contextlib.suppress(FileNotFoundError):
            details = path.stat()
            if details.st_ctime_ns >= checked and not _is_whole(path.read_bytes()):
                path.unlink()
            else:
                entries[path] = details
    room = MOST_BYTES
    for path in sorted(entries, key=lambda p: -max(entries[p].st_atime, entries[p].st_mtime)):
        room -= entries[path].st_size
        if room < 0:
            path.unlink(missing_ok=True)


def _is_whole(entry: bytes) -> bool:
    """Tell whether an entry unpacks. JAX packs with Zstandard where it has that."""
    for library in ("compression.zstd", "zstandard") if entry.startswith(_ZSTANDARD) else ("zlib",):
        # Each library has its own errors.
        with contextlib.suppress(Exception):
            importlib.import_module(library).decompress(entry)
            return True
    return False
