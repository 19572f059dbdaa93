"""Making a plain subclass of `Algorithm` a frozen dataclass and a pytree, when it is first used."""

import contextlib
import dataclasses
import functools
import inspect
from typing import Any

import jax

from jaxmode.algorithms.fingerprint import fingerprint

# Marks a field whose change needs a new compilation.
STATIC = {"static": True}
_TRACED_TYPES = {"float", "Array", "ArrayLike", "ndarray", "Any"}
_COMMON = ("name", "population", "archive")


def is_built_in(cls: type) -> bool:
    """Tell whether the class is one of jaxmode's own."""
    return cls.__module__.startswith("jaxmode.")


@functools.cache
def declare(cls: Any) -> None:
    """Do whatever the class's own decorators have not done."""
    is_plain = "__dataclass_fields__" not in vars(cls)
    if is_plain:
        for parent in cls.__bases__:
            if hasattr(parent, "__dataclass_fields__"):
                declare(parent)
        _make_dataclass(cls)
    fields = dataclasses.fields(cls)
    traced = [field.name for field in fields if _is_traced(field)]
    static = [field.name for field in fields if field.name not in traced]

    def flatten(algorithm: Any) -> tuple[list[Any], tuple[Any, ...]]:
        # JAX would otherwise keep a compilation after a change to a global that a hook reads.
        if "__code__" not in vars(algorithm):
            vars(algorithm)["__code__"] = None if is_built_in(cls) else fingerprint(cls)
        values = vars(algorithm)
        return [values[name] for name in traced], tuple(values[n] for n in (*static, "__code__"))

    def unflatten(fixed: tuple[Any, ...], leaves: Any) -> Any:
        algorithm = object.__new__(cls)
        vars(algorithm).update(zip((*static, "__code__", *traced), (*fixed, *leaves), strict=True))
        return algorithm

    with contextlib.suppress(ValueError):  # It is registered already.
        jax.tree_util.register_pytree_node(cls, flatten, unflatten)


def _make_dataclass(cls: Any) -> None:
    inherited, annotations = cls.__dataclass_fields__, dict(inspect.get_annotations(cls))
    if "name" not in vars(cls):
        cls.name = cls.__name__
    for name, field in inherited.items():
        is_constant = field._field_type is not dataclasses._FIELD  # type: ignore[attr-defined]
        if not is_constant and (name in vars(cls) or name in _COMMON):
            annotations.setdefault(name, field.type)
            default = getattr(cls, name, None)
            setattr(cls, name, dataclasses.field(default=default, metadata=field.metadata))
    cls.__annotations__ = annotations
    dataclasses.dataclass(frozen=True, kw_only=True)(cls)


def _is_traced(field: dataclasses.Field) -> bool:
    written = getattr(field.type, "__name__", None) or str(field.type)
    kinds = {part.strip().rpartition(".")[2] for part in written.split("|")}
    is_number = bool(kinds & _TRACED_TYPES) or isinstance(field.default, float)
    return is_number and not field.metadata.get("static")
