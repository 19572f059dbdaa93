"""A file that grows a record at a time, and that a kill at any moment leaves readable."""

import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

from jaxmode.files import store
from jaxmode.files.atomic import replacing


def _line(record: Any) -> bytes:
    text = json.dumps(record, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _record(line: bytes) -> Any:
    text = line[9:-1]
    is_whole = line.endswith(b"\n") and line[:9] == b"%08x " % zlib.crc32(text)
    return json.loads(text) if is_whole else None


def read(path: Path) -> tuple[dict[str, Any], list[Any]]:
    """Return the header and the whole records. One that is torn or damaged is left out."""
    with path.open("rb") as file:
        header, *records = [_record(line) for line in file] or [None]
    if not isinstance(header, dict) or header.get("kind") != "journal":
        raise ValueError(
            f"{path} is not a jaxmode journal, or its first line is damaged. It is left as it is; "
            "move it, or use another path"
        )
    store.check_format(path, header["format"])
    return header, [record for record in records if record is not None]


class Journal:
    """Lines of JSON, each after its checksum. The file begins with its first record."""

    def __init__(self, path: Path, header: Mapping[str, Any]) -> None:
        self.path, self.header = path, {"kind": "journal", "format": store.FORMAT, **header}
        self.file: BinaryIO | None = None
        self.synced = True

    def append(self, record: Any) -> None:
        """Hand a record to the system, so that it outlives this process."""
        if self.file is None:
            if not self.path.exists():
                with replacing(self.path) as file:
                    file.write(_line(self.header))
            self.file = self.path.open("a+b")
            self.file.seek(-1, os.SEEK_END)
            if self.file.read(1) != b"\n":  # The last record was torn.
                self.file.write(b"\n")
        self.file.write(_line(record))
        self.file.flush()
        self.synced = False

    def sync(self) -> None:
        """Wait until the records are on the disk, so that they outlive a power cut too."""
        if self.file is not None and not self.synced:
            os.fsync(self.file.fileno())
            self.synced = True

    def close(self) -> None:
        """Close the file."""
        if self.file is not None:
            file = self.file
            self.file = None
            file.close()

    def remove(self) -> None:
        """Delete the file, once its records are kept elsewhere."""
        self.close()
        self.path.unlink(missing_ok=True)
