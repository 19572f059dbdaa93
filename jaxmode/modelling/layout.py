"""Candidates as pytrees: how a flat vector of variables maps onto the user's structure."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def _is_plain(node: Any) -> bool:
    if isinstance(node, (list, tuple, range)) and not hasattr(node, "_fields"):
        return all(_is_plain(item) for item in node)
    return isinstance(node, (int, float, str)) or getattr(node, "shape", None) == ()


def is_array(node: Any) -> bool:
    """Treat a (nested) list of plain numbers as one array, not as a container."""
    return _is_plain(node) or hasattr(node, "__array__")


def is_structured(bound: Any) -> bool:
    """Tell whether a bound is a pytree or a matrix rather than a scalar or a vector."""
    if isinstance(bound, (list, tuple)) and _is_plain(bound):
        return any(isinstance(item, (list, tuple)) for item in bound)
    return np.ndim(bound) > 1 if is_array(bound) else bound is not None


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Name each entry of an array, such as `w[0,1]`."""
    indices = itertools.product(*(map(str, range(side)) for side in shape))
    return [f"{name}[{','.join(at)}]" if shape else name for at in indices]


@dataclasses.dataclass(frozen=True)
class Layout:
    """The structure of a candidate, and the shape and dtype of each of its arrays."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    dtypes: tuple[str | None, ...]  # None for the run's own precision

    @classmethod
    def of(cls, lower: Any, upper: Any) -> "Layout":
        """Find the layout of two bounds, either of which may be a scalar in any place."""
        flattened: list[Any] = [
            jax.tree.flatten(bound, is_leaf=is_array) for bound in (lower, upper)
        ]
        structure = max((tree for _, tree in flattened), key=lambda tree: tree.num_nodes)
        pairs = zip(
            *(_spread("the bounds", bound, structure) for bound in (lower, upper)), strict=True
        )
        shapes = (max(np.shape(low), np.shape(high), key=len) for low, high in pairs)
        return cls(structure, tuple(shapes), (None,) * structure.num_leaves)

    def flatten(self, name: str, tree: Any, xp: Any = np) -> Any:
        """Return one value per variable. A scalar stands for everything beneath it."""
        parts = []
        leaves = _spread(name, tree, self.structure)
        for path, leaf, shape in zip(self._paths(), leaves, self.shapes, strict=True):
            if np.shape(leaf) not in ((), shape):
                raise ValueError(f"{name} has shape {np.shape(leaf)} at {path}, but needs {shape}")
            parts.append(xp.broadcast_to(xp.asarray(leaf), shape).ravel())
        return _joined(parts, xp) if parts else np.empty(0)

    def flags(self, name: str, tree: Any) -> np.ndarray:
        """Like `flatten`, where the keys that a dict leaves out are false."""
        whole = jax.tree.unflatten(self.structure, [False] * len(self.shapes))
        return self.flatten(name, _completed(tree, whole))

    def rows(self, name: str, tree: Any) -> np.ndarray:
        """Return one candidate as (D,), or several with a leading axis in every leaf as (N, D)."""
        leaves = _spread(name, tree, self.structure)
        pairs = list(zip(leaves, self.shapes, strict=True))
        if all(np.shape(leaf)[1:] == shape and np.ndim(leaf) > len(shape) for leaf, shape in pairs):
            return _joined([np.reshape(leaf, (len(leaf), math.prod(s))) for leaf, s in pairs], np)
        return self.flatten(name, tree)

    def unflatten(self, x: Any) -> Any:
        """Return the pytree of (..., D) variables; leading axes lead in every leaf."""
        leaves, start = [], 0
        for shape, dtype in zip(self.shapes, self.dtypes, strict=True):
            stop = start + math.prod(shape)
            leaf = x[..., start:stop].reshape(x.shape[:-1] + shape)
            leaves.append(leaf if dtype is None else leaf.astype(jnp.dtype(dtype)))
            start = stop
        return jax.tree.unflatten(self.structure, leaves)

    def names(self) -> list[str]:
        """Name each variable by its path, such as `layer.w[0,1]`."""
        pairs = zip(self._paths(), self.shapes, strict=True)
        return [name for path, shape in pairs for name in entry_names(path, shape)]

    def to_json(self) -> Any:
        """Describe the layout. Containers other than dicts and lists turn into those two."""
        return _describe(self.structure, zip(self.shapes, self.dtypes, strict=True))

    @classmethod
    def from_json(cls, description: Any) -> "Layout":
        """Invert `to_json`."""
        leaves, structure = jax.tree.flatten(_template(description))
        dtypes = (None if leaf.dtype == np.float64 else leaf.dtype.name for leaf in leaves)
        return cls(structure, tuple(leaf.shape for leaf in leaves), tuple(dtypes))

    def _paths(self) -> list[str]:
        numbered = jax.tree.unflatten(self.structure, range(len(self.shapes)))
        found, _ = jax.tree.flatten_with_path(numbered)
        return [jax.tree_util.keystr(path, simple=True, separator=".") or "x" for path, _ in found]


def _joined(parts: list[Any], xp: Any) -> Any:
    """Join arrays along their last axis. Those of 16 bits have no common dtype with each other."""
    narrow = (jnp.float16, jnp.bfloat16)
    parts = [part.astype(np.float32) if part.dtype in narrow else part for part in parts]
    with jax.numpy_dtype_promotion("standard"):
        return xp.concatenate(parts, -1)


def _spread(name: str, prefix: Any, structure: Any) -> list[Any]:
    """Return a leaf of `prefix` for every leaf of `structure`."""
    outer: Any
    leaves, outer = jax.tree.flatten(prefix, is_leaf=is_array)
    try:
        subtrees = outer.flatten_up_to(jax.tree.unflatten(structure, range(structure.num_leaves)))
    except ValueError as error:
        raise ValueError(f"{name} must have the structure of a candidate: {error}") from None
    pairs = zip(leaves, subtrees, strict=True)
    return [leaf for leaf, subtree in pairs for _ in jax.tree.leaves(subtree)]


def _completed(given: Any, whole: Any) -> Any:
    if not (isinstance(given, Mapping) and isinstance(whole, Mapping)):
        return given
    return dict.fromkeys(whole, False) | {k: _completed(v, whole.get(k)) for k, v in given.items()}


def _describe(structure: Any, arrays: Any) -> Any:
    if structure.node_data() is None:
        shape, dtype = next(arrays)
        return {"shape": list(shape)} | ({"dtype": dtype} if dtype else {})
    kind, keys = structure.node_data()
    children = [_describe(child, arrays) for child in structure.children()]
    if kind is dict:
        return {"dict": [list(pair) for pair in zip(keys, children, strict=True)]}
    return {"list": children}


def _template(description: Any) -> Any:
    if "dict" in description:
        return {key: _template(child) for key, child in description["dict"]}
    if "list" in description:
        return [_template(child) for child in description["list"]]
    return np.zeros(description["shape"], jnp.dtype(description.get("dtype", float)))
