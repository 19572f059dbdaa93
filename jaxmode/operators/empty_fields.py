"""Named tuples whose pytree has no leaf for a field without entries.

Orbax refuses to save an array of size 0, such as the constraints of a problem that has none.
"""

from typing import Any

import jax


def hide_when_empty(cls: Any, field: str, like: str, axis: int) -> None:
    """Leave `field` out of the pytree while its `axis` is empty. Reading it still gives an array.

    That array is cut from the field `like`, so it follows any batch axes and sharding.
    """
    index = cls._fields.index(field)
    keys = [jax.tree_util.GetAttrKey(name) for name in cls._fields]

    def flatten(node: Any) -> tuple[list[Any], None]:
        children = list(tuple.__iter__(node))
        if _has_axis(children[index], axis) and not children[index].shape[axis]:
            children[index] = None
        return children, None

    def flatten_with_keys(node: Any) -> tuple[list[Any], None]:
        return list(zip(keys, flatten(node)[0], strict=True)), None

    def read(node: Any) -> Any:
        stored = tuple.__getitem__(node, index)
        return _emptied(getattr(node, like), axis) if stored is None else stored

    def replace(node: Any, **changes: Any) -> Any:
        return cls(**dict(zip(cls._fields, tuple.__iter__(node), strict=True)) | changes)

    setattr(cls, field, property(read))
    cls.__iter__ = lambda node: (getattr(node, name) for name in cls._fields)
    cls.__getitem__ = lambda node, position: tuple(node)[position]
    cls._replace = replace
    jax.tree_util.register_pytree_with_keys(
        cls, flatten_with_keys, lambda _, children: cls(*children), flatten
    )


def _has_axis(value: Any, axis: int) -> bool:
    return len(getattr(value, "shape", ())) >= -axis


def _emptied(array: Any, axis: int) -> Any:
    """Return the array with no entries along a negative axis, or None if it is no such array."""
    if not _has_axis(array, axis):
        return None
    if hasattr(array, "__getitem__"):
        return array[(..., slice(0), *[slice(None)] * (-axis - 1))]
    shape = list(array.shape)
    shape[axis] = 0
    return jax.ShapeDtypeStruct(shape, array.dtype)
