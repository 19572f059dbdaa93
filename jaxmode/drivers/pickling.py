"""Serialising functions for a worker, with the values in each of the user's modules they reach."""

import contextlib
import dis
import functools
import importlib
import io
import sys
from collections.abc import Iterable, Iterator
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

from jaxmode.drivers import own_modules
from jaxmode.drivers.own_modules import PLAIN, Path, parts_of

_CACHED_FUNCTION = type(functools.cache(len))
_FUNCTION_FIELDS = (*functools.WRAPPER_ASSIGNMENTS, "__defaults__", "__kwdefaults__", "__dict__")
_DYNAMIC_IMPORTS = {"import_module", "__import__", "modules"}


class TransferError(ValueError):
    """A worker cannot compute what the script would."""


def dumps(value: Any, for_executor: bool) -> bytes:
    """Return (the value, the settings, the names of the user's other modules) as a pickle.

    An executor may have set its workers up, so `for_executor` sends no global that still has the
    literal from its source. Its workers may also have run the script, and so have its locks.
    """
    own = own_modules.own_modules()
    importable = {name: module for name, module in own.items() if own_modules.is_importable(name)}
    with contextlib.ExitStack() as stack:
        for name in own.keys() - importable.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(own[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, own[name])
        survey, buffer = _Survey(own, importable), io.BytesIO()
        settings = list(survey.settings_reached_by(value, for_executor))
        try:
            _Pickler(buffer, survey).dump((value, settings, own.keys() - set(survey.reached)))
        except Exception as error:
            raise TransferError(
                "the function is to run in other processes, but it cannot be sent there "
                f"({error}). Make what it holds, such as a lock or an open file, inside the "
                "function, or pass executor=ThreadPoolExecutor(n) instead"
            ) from error
    return buffer.getvalue()


class _Survey:
    """Finds the user's modules that a value reaches, and what in them cannot be sent."""

    def __init__(self, own: Iterable[str], importable: dict[str, ModuleType]) -> None:
        self.importable = importable
        self.reached: list[str] = []
        # How a worker gets its own object, by the identity of the script's.
        self.stand_ins: dict[int, tuple] = {}
        libraries = sorted(sys.modules.keys() - {*own, "__main__", "__mp_main__"}, key=len)
        self.libraries = [m for n in libraries if type(m := sys.modules.get(n)) is ModuleType]

    def reach(self, name: Any) -> None:
        if isinstance(name, str) and name in self.importable and name not in self.reached:
            self.reached.append(name)

    def reach_imports_in(self, code: CodeType) -> None:
        """Note the modules that a function may import once it runs."""
        imports = any(step.opname == "IMPORT_NAME" for step in dis.get_instructions(code))
        if imports or not _DYNAMIC_IMPORTS.isdisjoint(code.co_names):
            texts = (text for text in (*code.co_names, *code.co_consts) if isinstance(text, str))
            words = {word for text in texts for word in text.split(".")}
            for name in self.importable:
                if name.rpartition(".")[2] in words:
                    self.reach(name)

    def settings_reached_by(self, value: Any, for_executor: bool) -> Iterator[tuple]:
        """Yield a module, a path and a value for each setting."""
        if not self._can_send(value) and for_executor:
            self._find_stand_ins_in_script()
            self._can_send(value)
        for name in self.reached:  # It grows meanwhile.
            module = self.importable[name]
            left = own_modules.unchanged_literals(module) if for_executor else set()
            for path, setting in own_modules.settings_in(module):
                if path not in left:
                    self._find_stand_ins(name, path, setting, frozenset())
                    yield module, path, setting
            if name == self.reached[-1]:  # It may get further, now that there are stand-ins.
                self._can_send(value)

    def _find_stand_ins_in_script(self) -> None:
        for name, value in list(vars(sys.modules["__main__"]).items()):
            if not (name.startswith("__") or isinstance(value, (type, FunctionType, ModuleType))):
                self._find_stand_ins("__main__", (name,), value, frozenset())

    def _can_send(self, value: Any) -> bool:
        try:
            _Pickler(io.BytesIO(), self, buffer_callback=lambda _: False).dump(value)
        except Exception:
            return False
        return True

    def _find_stand_ins(self, module: str, path: Path, value: Any, above: frozenset[int]) -> None:
        if type(value) in PLAIN or id(value) in above or id(value) in self.stand_ins:
            return
        if len(path) == 1 and (library := self._library_with(path[0], value)):
            # A copy of `random.random`, say, would not heed `random.seed`.
            self.stand_ins[id(value)] = getattr, (library, path[0])
        elif type(value) is object or not self._can_send(value):  # A bare object is a sentinel.
            is_own = type(value).__module__ in self.importable and hasattr(value, "__dict__")
            if is_own or isinstance(value, (dict, list, tuple, SimpleNamespace)):
                for step, part in parts_of(value).items():
                    self._find_stand_ins(module, (*path, step), part, above | {id(value)})
                if above or self._can_send(value):
                    return
            self.stand_ins[id(value)] = counterpart, (module, path, summary_of(value))

    def _library_with(self, name: str, value: Any) -> ModuleType | None:
        if isinstance(value, (type, FunctionType, ModuleType)):
            return None
        return next((own for own in self.libraries if vars(own).get(name) is value), None)


class _Pickler(cloudpickle.Pickler):
    """Sends the user's functions as they are now, bound to the worker's copy of their module."""

    def __init__(self, file: Any, survey: _Survey, **options: Any) -> None:
        super().__init__(file, **options)
        self.survey = survey

    def reducer_override(self, value: Any) -> Any:
        survey = self.survey
        if id(value) in survey.stand_ins:
            return survey.stand_ins[id(value)]
        if isinstance(value, ModuleType):
            survey.reach(value.__name__)
        elif isinstance(value, CodeType):
            survey.reach_imports_in(value)
        elif callable(value):
            survey.reach(getattr(value, "__module__", None))
        if isinstance(
            value, CellType
        ):  # It is filled afterwards, since it may lead back to itself.
            with contextlib.suppress(ValueError):
                return _cell, (), {"cell_contents": value.cell_contents}, None, None, _fill
        if isinstance(value, _CACHED_FUNCTION) and not self._goes_by_name(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, FunctionType):
            module = survey.importable.get(value.__globals__.get("__name__", ""))
            if module is not None and vars(module) is value.__globals__:
                fields = {name: getattr(value, name) for name in _FUNCTION_FIELDS}
                parts = value.__code__, module, value.__closure__
                return _function, parts, fields, None, None, _fill
        return super().reducer_override(value)

    def _goes_by_name(self, function: Any) -> bool:
        """Tell whether a cached function is a library's, which a worker can import."""
        module = sys.modules.get(function.__module__)
        return module in self.survey.libraries and "<locals>" not in function.__qualname__


def _cell() -> CellType:
    return CellType()


def _function(code: CodeType, module: ModuleType, closure: Any) -> FunctionType:
    return FunctionType(code, vars(module), closure=closure)


def _fill(target: Any, fields: dict[str, Any]) -> None:
    for name, value in fields.items():
        setattr(target, name, value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def summary_of(value: Any) -> tuple:
    """Return all that can be compared of an object that cannot be sent."""
    own = getattr(value, "__dict__", {}) | {"name": getattr(value, "name", None)}
    plain = {n: repr(v) for n, v in own.items() if type(v) in PLAIN and not n.startswith("_")}
    # A thread or a process has a name and a number of its own in each process.
    is_running = hasattr(value, "is_alive") or hasattr(value, "pid")
    return type(value).__qualname__, {} if is_running else plain


def counterpart(module: str, path: Path, summary: tuple) -> Any:
    """Return the worker's own object at a place where the script has one that cannot be sent."""
    found: Any = importlib.import_module(module)
    try:
        for step in path:
            found = parts_of(found)[step]
    except (KeyError, TypeError):
        found = None
    if summary_of(found) != summary:
        raise TransferError(
            f"the script has changed {'.'.join(map(str, (module, *path)))}, but a {summary[0]} "
            f"cannot be sent to a worker. Make it when the module {module} is imported, or inside "
            "the function, or pass executor=ThreadPoolExecutor(n)"
        )
    return found
