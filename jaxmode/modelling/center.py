"""A search without bounds, around a model's parameters: `center` and `scale`, checked once."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmode import checks
from jaxmode.modelling.layout import Layout, is_array, is_structured
from jaxmode.modelling.variables import Variables

DEFAULT_SCALE = 0.1


def centered_variables(
    center: Any, scale: Any, names: Sequence[str] | None
) -> tuple[Any, Any, Variables]:
    """Return the center and the scale as vectors, and the description of the variables."""
    layout = _layout(center)
    size = sum(map(math.prod, layout.shapes))
    checks.whole_number("the number of variables in center", size, 1, checks.MAX_VARIABLES)
    is_vector = not is_structured(center)
    if names is None:
        names = [f"x{index + 1}" for index in range(size)] if is_vector else layout.names()
    names = checks.distinct_names("variable_names", names, size)
    center = _vector("center", layout, center)
    scale = _vector("scale", layout, DEFAULT_SCALE if scale is None else scale)
    if not checks.is_traced(center):
        for index in np.flatnonzero(~(np.abs(center) <= checks.MAX_BOUND["float64"])):
            raise ValueError(f"center has {names[index]} = {center[index]}; it must be finite")
    if not checks.is_traced(scale):
        for index in np.flatnonzero(~((scale > 0) & (scale < np.inf))):
            raise ValueError(
                f"scale = {scale[index]} for {names[index]} must be a finite number above 0. To "
                "keep a weight fixed, leave it out of center and add it in the objective"
            )
    is_plain = is_vector and layout.dtypes == (None,)
    return center, scale, Variables(names, (False,) * size, (), None if is_plain else layout)


def _layout(center: Any) -> Layout:
    if is_array(center) and np.ndim(center) == 0:
        raise ValueError(
            f"center = {center!r} is a scalar, so the number of variables is unknown; pass a "
            "model's parameters, or a vector such as np.zeros(100)"
        )
    leaves, structure = jax.tree.flatten_with_path(center, is_leaf=is_array)
    for path, leaf in leaves:
        # Whole numbers in a list or in NumPy are numbers. In a JAX model they are counters.
        if isinstance(leaf, jax.Array):
            is_number = jnp.issubdtype(leaf.dtype, jnp.floating)
        else:
            kind = jnp.floating if len(leaves) > 1 and hasattr(leaf, "dtype") else np.number
            is_number = is_array(leaf) and jnp.issubdtype(_dtype_of(leaf), kind)
        if not is_number:
            raise ValueError(
                f"center{jax.tree_util.keystr(path)} is of type "
                f"{getattr(leaf, 'dtype', type(leaf).__name__)}, but center may hold only floats; "
                "pass just the trainable parameters, and add the rest in the objective"
            )
    shapes = tuple(np.shape(leaf) for _, leaf in leaves)
    return Layout(structure, shapes, tuple(_narrow_dtype(leaf) for _, leaf in leaves))


def _dtype_of(leaf: Any) -> Any:
    return (jnp if checks.is_traced(leaf) else np).asarray(leaf).dtype


def _narrow_dtype(leaf: Any) -> str | None:
    """Name the dtype to which a candidate's array is rounded. Others take the run's precision."""
    dtype = getattr(leaf, "dtype", np.dtype(float))
    return dtype.name if jnp.issubdtype(dtype, jnp.floating) and dtype.itemsize < 8 else None


def _vector(name: str, layout: Layout, tree: Any) -> Any:
    if checks.is_traced(tree):
        return layout.flatten(name, tree, jnp)
    vector = checks.numbers_of(name, layout.flatten(name, tree))
    vector.flags.writeable = False
    return vector


def check_center(center: np.ndarray, scale: np.ndarray, dtype: np.dtype) -> None:
    """Refuse a center or a scale that the run's numbers cannot hold."""
    largest = np.maximum(np.abs(center), scale)
    lost = (scale < np.finfo(dtype).eps * np.abs(center)) | (scale < np.finfo(dtype).tiny)
    for index in np.flatnonzero((largest > checks.MAX_BOUND[dtype.name]) | lost):
        raise ValueError(
            f"center = {center[index]:g} with scale = {scale[index]:g}, at index {index}, cannot "
            f"be searched in {dtype}; choose a scale nearer to the center's own size"
        )
