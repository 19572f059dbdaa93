"""Making a plain subclass of `Algorithm` a frozen dataclass and a pytree, when it is first used."""

import contextlib
import dataclasses
import functools
import inspect
import re
import types
import typing
from typing import Any

import jax

# Marks a field whose change needs a new compilation.
STATIC = {"static": True}
_TRACED_TYPES = {"float", "Array", "ArrayLike", "ndarray", "NDArray", "Any"}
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
        values = vars(algorithm)
        return [values[name] for name in traced], tuple(values[name] for name in static)

    def unflatten(fixed: tuple[Any, ...], leaves: Any) -> Any:
        algorithm = object.__new__(cls)
        vars(algorithm).update(zip((*static, *traced), (*fixed, *leaves), strict=True))
        return algorithm

    with contextlib.suppress(ValueError):  # It is registered already.
        jax.tree_util.register_pytree_node(cls, flatten, unflatten)


def _make_dataclass(cls: Any) -> None:
    annotations = dict(inspect.get_annotations(cls))
    if "name" not in vars(cls):
        cls.name = cls.__name__
    for field in dataclasses.fields(cls):
        if (name := field.name) in vars(cls) or name in _COMMON:
            annotations.setdefault(name, field.type)
            default = getattr(cls, name, None)
            setattr(cls, name, dataclasses.field(default=default, metadata=field.metadata))
    cls.__annotations__ = annotations
    dataclasses.dataclass(frozen=True, kw_only=True)(cls)


def _is_traced(field: dataclasses.Field) -> bool:
    is_number = bool(_type_names(field.type) & _TRACED_TYPES) or isinstance(field.default, float)
    return is_number and not field.metadata.get("static")


def _type_names(annotation: Any) -> set[str]:
    """Return the names of the types that an annotation allows, whether it is text or not."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType, typing.Annotated):
        return set().union(
            *map(_type_names, arguments[: 1 if origin is typing.Annotated else None])
        )
    if isinstance(annotation, type) and not origin:
        # jaxtyping's annotations, such as Float[Array, "n"], name their kind of array.
        return {getattr(annotation, "array_type", annotation).__name__.rpartition(".")[2]}
    written = getattr(annotation, "__forward_arg__", None) or str(origin or annotation)
    written = re.sub(r"(typing\.)?(Optional|Union)\[", "|", written)
    return set(re.findall(r"(\w+)\W*?(?:[|,]|$)", re.sub(r"\[[^\]]*\]", "", written)))
