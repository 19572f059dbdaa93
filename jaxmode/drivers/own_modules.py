"""The user's own modules, as opposed to libraries, and the values that a script may set in them."""

import abc
import ast
import contextlib
import inspect
import os
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

# A global's name, and after it any attributes or keys that lead on from there.
Path = tuple[Any, ...]
PLAIN = (bool, int, float, complex, str, bytes, type(None))
_METHODS = (FunctionType, staticmethod, classmethod, property)
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}


def own_modules() -> dict[str, ModuleType]:
    """Return the loaded Python modules that lie outside the installed packages, but the script."""
    standard = os.path.realpath(sysconfig.get_paths()["stdlib"]) + os.sep
    found = {}
    for name, module in list(sys.modules.items()):
        top = name.partition(".")[0]
        if top in ("jaxmode", "__main__", "__mp_main__") or not isinstance(module, ModuleType):
            continue
        place, spec = vars(module).get("__file__"), vars(module).get("__spec__")
        if place is None and spec is not None and spec.submodule_search_locations:
            place = os.path.join(next(iter(spec.submodule_search_locations)), "namespace.py")
        if not (isinstance(place, str) and place.endswith(".py")) or module.__name__ != name:
            continue
        is_installed = not _PACKAGE_FOLDERS.isdisjoint(place.split(os.sep))
        if not (is_installed or os.path.realpath(place).startswith(standard)):
            found[name] = module
    return found


def is_importable(name: str) -> bool:
    """Tell whether a worker that imports this name gets the same file, and begins no run."""
    if any(
        frame.f_code.co_name == "<module>" and frame.f_globals.get("__name__") == name
        for frame, _ in traceback.walk_stack(inspect.currentframe())
    ):
        return False
    top = name.partition(".")[0]
    specs = (
        finder.find_spec(top, None) for finder in sys.meta_path if hasattr(finder, "find_spec")
    )
    spec = next(filter(None, specs), None)
    return spec is not None and spec.origin == getattr(sys.modules.get(top), "__file__", None)


def settings_in(module: ModuleType) -> Iterator[tuple[Path, Any]]:
    """Yield a module's globals, and the attributes of the classes that it defines."""
    for name, value in list(vars(module).items()):
        if not name.startswith("__"):
            yield (name,), value
            if isinstance(value, type) and value.__module__ == module.__name__:
                yield from _settings_of_class((name,), value)


def _settings_of_class(path: Path, kind: type) -> Iterator[tuple[Path, Any]]:
    # A library's metaclass keeps books of its own in the class, which must stay as they are.
    is_ordinary = type(kind) in (type, abc.ABCMeta)
    for name, value in vars(kind).items():
        if (name.startswith("__") and name != "__call__") or name == "_abc_impl":
            continue
        is_setting = isinstance(value, _METHODS) or not hasattr(type(value), "__get__")
        if is_setting if is_ordinary else type(value) in PLAIN:
            yield (*path, name), value
        if isinstance(value, type) and value.__qualname__ == f"{kind.__qualname__}.{name}":
            yield from _settings_of_class((*path, name), value)


def unchanged_literals(module: ModuleType) -> set[Path]:
    """Return the globals that still hold the literal, such as None, that the source gives them."""
    literals: dict[str, Any] = {}
    values = vars(module)
    with contextlib.suppress(OSError, TypeError, SyntaxError):
        for node in ast.parse(inspect.getsource(module)).body:
            targets = getattr(node, "targets", [getattr(node, "target", None)])
            if isinstance(node, (ast.Assign, ast.AnnAssign)) and node.value is not None:
                with contextlib.suppress(ValueError, TypeError):
                    literal = ast.literal_eval(node.value)
                    literals |= {own.id: literal for own in targets if isinstance(own, ast.Name)}
    return {(name,) for name, own in literals.items() if repr(values.get(name)) == repr(own)}


def parts_of(value: Any) -> dict[Any, Any]:
    """Return what a path can lead on to: the items of a container, or else the attributes."""
    if isinstance(value, dict):
        return dict(value)
    return dict(enumerate(value) if isinstance(value, (list, tuple)) else vars(value))
