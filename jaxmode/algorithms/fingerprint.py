"""A fingerprint of a user's algorithm: its code, and the global values that the code reads."""

import functools
import hashlib
import inspect
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

_LIBRARIES = tuple(sysconfig.get_paths()[name] for name in ("stdlib", "purelib", "platlib"))
# Bytecode differs between versions of Python, so only fingerprints with one prefix compare.
PREFIX = f"py{sys.version_info.major}.{sys.version_info.minor}#"


def fingerprint(item: Any) -> str:
    """Return a text that changes when a class or function would compute something else."""
    text = "\n".join(_parts(item, set(), (), root=True))
    return PREFIX + hashlib.sha256(text.encode()).hexdigest()[:12]


def _is_foreign(item: Any) -> bool:
    name = item.__name__ if inspect.ismodule(item) else getattr(item, "__module__", None) or ""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name.split(".")[0] in ("jaxmode", "builtins") or file.startswith(_LIBRARIES)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names(inner)


def _parts(item: Any, seen: set[int], names: tuple[str, ...], root: bool = False) -> Iterator[str]:
    """Describe `item`. Of a module or an object, only the attributes with these names count."""
    if item is None or isinstance(item, (int, float, str, bytes, np.generic)):
        yield repr(item)
    elif isinstance(item, (np.ndarray, jax.Array)):
        if not isinstance(item, jax.core.Tracer) and isinstance(item.dtype, np.dtype):
            yield hashlib.sha256(np.asarray(item).tobytes()).hexdigest()
    elif isinstance(item, (tuple, list, dict, frozenset, set)):
        parts = item.items() if isinstance(item, dict) else item
        for part in sorted(map(repr, item)) if isinstance(item, (set, frozenset)) else parts:
            yield from _parts(part, seen, names)
    elif id(item) not in seen:
        seen.add(id(item))
        yield from _parts(_contents(item, names, root), seen, _reads(item) or names)


def _reads(item: Any) -> tuple[str, ...]:
    return tuple(_names(item.__code__)) if inspect.isfunction(item) else ()


def _contents(item: Any, names: tuple[str, ...], root: bool) -> Any:
    if inspect.iscode(item):
        return item.co_code, item.co_names, item.co_consts
    if isinstance(item, functools.partial):
        return item.func, item.args, item.keywords
    if inner := getattr(item, "__wrapped__", None) or getattr(item, "fget", None):
        return inner
    if _is_foreign(item) and not (root or isinstance(item, types.SimpleNamespace)):
        return getattr(item, "__name__", None)
    if inspect.isfunction(item):
        used = {name: item.__globals__[name] for name in _reads(item) if name in item.__globals__}
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        return item.__code__, item.__defaults__, item.__kwdefaults__, used, cells
    if inspect.isclass(item):
        fields = getattr(item, "__dataclass_fields__", ())
        own = [vars(c) for c in item.__mro__ if c is item or not _is_foreign(c)]
        return [{k: v for k, v in c.items() if k[:2] != "__" and k not in fields} for c in own]
    return {name: value for name, value in getattr(item, "__dict__", {}).items() if name in names}
