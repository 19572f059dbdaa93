"""The container of every binary file: an .npz of plain arrays with a versioned JSON header."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmode.files.atomic import FilePath, located, replacing
from jaxmode.version import __version__

FORMAT = 3


def write(path: FilePath, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Store the arrays under a header that says what kind of file this is."""
    text = json.dumps({"kind": kind, "format": FORMAT, "jaxmode": __version__, **header})
    with replacing(path) as file:
        np.savez(file, **{"header": np.frombuffer(text.encode(), np.uint8), **arrays})


def read(
    path: FilePath, kind: str, only_header: bool = False, or_kind: str | None = None
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and the arrays of a file of the given kind."""
    with open(located(path), "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
                arrays = {name: stored[name] for name in (["header"] if only_header else stored)}
            header = json.loads(arrays.pop("header").tobytes())
            found, version = header["kind"], int(header["format"])
        except (
            *(zipfile.BadZipFile, zlib.error, NotImplementedError, OSError, EOFError),
            *(AttributeError, KeyError, TypeError, ValueError),
        ) as error:
            raise ValueError(
                f"{path} is not a whole jaxmode {kind} file: it is cut short, damaged or "
                f"something else ({error}). It is left as it is; move it, or use another path"
            ) from None
    if found not in (kind, or_kind):
        raise ValueError(f"{path} is a {found} file, not a {kind} file")
    check_format(path, version)
    return header, arrays


def check_format(path: FilePath, version: int) -> None:
    """Refuse a file from a later release."""
    if version > FORMAT:
        raise ValueError(
            f"{path} has format {version}, but this jaxmode reads up to {FORMAT}; upgrade jaxmode"
        )


def first_difference(stored: Any, wanted: Any, name: str = "") -> str | None:
    """Say where two JSON values first differ."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in {**wanted, **stored}:
            if found := first_difference(stored.get(key), wanted.get(key), f"{name} {key}".strip()):
                return found
        return None
    if stored == json.loads(json.dumps(wanted)):
        return None
    there, here = (
        text if len(text) < 60 else f"{text[:56]} ..." for text in map(repr, (stored, wanted))
    )
    return f"{name} is {there} there, and {here} here"
