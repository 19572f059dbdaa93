"""The quality indicators for arguments that JAX is tracing."""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode.kernels import ordering
from jaxmode.operators.archive import distinct_front
from jaxmode.operators.hypervolume import (
    EXACT_OBJECTIVES,
    checked_points,
    checked_reference,
    volume,
)


def hypervolume(f: Any, reference: Any, maximize: Any, exact: bool | None, valid: Any) -> Array:
    """Return the volume that the valid points dominate."""
    f, valid = checked_points(f, valid)
    reference, objectives = checked_reference(reference, f), f.shape[1]
    if objectives > EXACT_OBJECTIVES and exact:
        raise ValueError(
            f"exact=True works in compiled code for up to {EXACT_OBJECTIVES} objectives, and f has "
            f"{objectives}; pass exact=False, or compute the hypervolume outside jit"
        )
    if objectives > EXACT_OBJECTIVES and exact is None:
        warnings.warn(
            f"in compiled code, the hypervolume in {objectives} objectives is an estimate; pass "
            "exact=False to accept that",
            stacklevel=3,
        )
    if not len(f):
        return jnp.zeros((), f.dtype)
    return volume(_minimised(f, maximize), _minimised(reference[None], maximize)[0], valid)


def igd_plus(f: Any, front: Any, maximize: Any, valid: Any) -> Array:
    """Return the mean distance by which the valid points fail to dominate those of `front`."""
    (f, valid), (targets, counts) = checked_points(f, valid), checked_points(front, None, "front")
    if targets.shape[1] != f.shape[1]:
        raise ValueError(f"front has {targets.shape[1]} objectives, but f has {f.shape[1]}")
    if not len(targets) or not (checks.is_traced(front) or np.isfinite(front).all(1).any()):
        raise ValueError("front has no finite points")
    if not len(f):
        return jnp.full((), jnp.inf, f.dtype)
    # Rows that do not count become 0, since a NaN would reach the derivatives through any mask.
    f = jnp.where(valid[:, None], _minimised(f, maximize), 0)
    targets = jnp.where(counts[:, None], _minimised(targets.astype(f.dtype), maximize), 0)

    def nearest(target: Array) -> Array:
        squares = sum(jnp.maximum(own - at, 0) ** 2 for own, at in zip(f.T, target, strict=True))
        return jnp.where(valid, squares, jnp.inf).argmin()

    chosen = ordering.each_point(nearest, targets, rivals=len(f))
    squares = (jnp.maximum(f[chosen] - targets, 0) ** 2).sum(1)
    # The root has no derivative at 0, where a point dominates its target.
    distances = jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0)
    return jnp.where(valid.any(), distances.mean(where=counts), jnp.inf)


def nondominated(f: Any, maximize: Any, valid: Any) -> Array:
    """Mark the first of each distinct valid point that no other dominates."""
    f, valid = checked_points(f, valid)
    return distinct_front(_minimised(f, maximize), valid) if len(f) else valid


def _minimised(f: Array, maximize: Any) -> Array:
    if checks.is_traced(maximize):
        raise ValueError("maximize must be plain True or False, and not an argument of jit")
    flags = checks.flags("maximize", maximize, "objective", f.shape[1])
    return jnp.where(np.array([flags]), -f, f) if any(flags) else f
