"""Writing a file so that a reader sees the old one or the whole new one, never a part."""

import contextlib
import glob
import io
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

FilePath = str | os.PathLike[str]


def located(path: FilePath) -> Path:
    """Return the path, with a leading ~ as the home folder."""
    return Path(os.path.expanduser(path))


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the place of `path` if the block succeeds."""
    if located(path).exists() and not (located(path).is_file() or located(path).is_dir()):
        buffer = io.BytesIO()
        yield buffer
        _write_through(located(path), buffer.getvalue())
        return
    path = located(path).resolve()
    new_folders = [folder for folder in path.parents if not folder.exists()]
    path.parent.mkdir(parents=True, exist_ok=True)
    for folder in new_folders:
        sync_folder(folder.parent)
    temporary = path.with_name(f".{path.name[:50]}.{uuid.uuid4().hex}.partial")
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(path, temporary)
        _copy_owners(path, temporary)
        move(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def _write_through(path: Path, content: bytes) -> None:
    """Write to a pipe or a device, which a file must not replace."""
    try:
        descriptor = os.open(path, os.O_WRONLY | getattr(os, "O_NONBLOCK", 0))
    except OSError as error:
        raise ValueError(
            f"{path} is no file, and nothing reads from it ({error.strerror})"
        ) from None
    with open(descriptor, "wb") as file:
        os.set_blocking(descriptor, True)
        file.write(content)


def _copy_owners(path: Path, temporary: Path) -> None:
    """Keep the group that shares a file, and its owner if this process may."""
    if hasattr(os, "chown") and path.exists():
        status = path.stat()
        for owners in ((-1, status.st_gid), (status.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(temporary, *owners)


def move(source: Path, target: Path) -> None:
    """Put `source` in the place of `target`. On Windows a scanner may hold either for a moment."""
    for pause in (0.01, 0.05, 0.2, 0.5, 1):
        with contextlib.suppress(PermissionError):
            os.replace(source, target)
            break
        time.sleep(pause)
    else:
        os.replace(source, target)
    sync_folder(target.parent)


def sync_folder(folder: Path) -> None:
    """Wait until a folder's entries are on the disk, so that a rename outlives a power cut."""
    # Windows cannot open a folder, and some network file systems cannot sync one.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove_leftovers(path: FilePath) -> None:
    """Remove the temporary files of writes to `path` that were killed halfway."""
    path = located(path).resolve()
    for leftover in path.parent.glob(f".{glob.escape(path.name[:50])}.{'[0-9a-f]' * 32}.partial"):
        leftover.unlink(missing_ok=True)


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 text."""
    with replacing(path) as file:
        file.write(text.encode())


def check_writable(name: str, path: FilePath) -> None:
    """Refuse a file that could not be written, before the work that it would hold."""
    path = located(path).resolve()
    folder = next(parent for parent in path.parents if parent.exists())
    if path.is_dir():
        raise ValueError(f"{name} = {path} is a folder; give the name of a file")
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"{name} cannot be written, since {folder} is not a writable folder")
