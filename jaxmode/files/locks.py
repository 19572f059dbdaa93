"""Keeping a second run away from a file or folder. The system drops a dead process's lock."""

import contextlib
import errno
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

# The system's locks tell processes apart, but not the threads of one.
_HELD: set[Path] = set()
_GUARD = threading.Lock()


def _try_to_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some network file systems have no locks, and a run must still be possible there.
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


def _acquire(path: Path) -> int | None:
    while path not in _HELD:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        is_ours = _try_to_lock(descriptor)
        # The last holder may have removed the file between our opening and our locking it.
        with contextlib.suppress(FileNotFoundError):
            if is_ours and os.path.samestat(os.fstat(descriptor), path.stat()):
                _HELD.add(path)
                return descriptor
        os.close(descriptor)
        if not is_ours:
            break
    return None


@contextlib.contextmanager
def locked(path: Path, guarded: Path) -> Iterator[None]:
    """Hold the lock file `path`. Afterwards it goes, and so do folders made only for it."""
    path = path.resolve()
    made = [folder for folder in path.parents if not folder.exists()]
    with _GUARD:
        descriptor = _acquire(path)
    if descriptor is None:
        raise ValueError(f"{guarded} is in use by another run; wait for it, or use another path")
    try:
        yield
    finally:
        with _GUARD:
            if sys.platform == "win32":  # An open file cannot be removed there.
                os.close(descriptor)
            with contextlib.suppress(OSError):
                path.unlink()
                for folder in made:
                    folder.rmdir()
            if sys.platform != "win32":
                os.close(descriptor)
            _HELD.remove(path)
