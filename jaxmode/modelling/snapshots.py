"""A problem's traceable functions as they are at one moment."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.modelling.jax_calls import JaxCalls
from jaxmode.modelling.programs import Program

# The digests of traces that have come out alike twice.
_REPEATABLE: set[str] = set()


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """Stands for a `JaxCalls`, at one number of rows and one precision."""

    values: Any
    repaired: Any
    jacobian_of_batch: Any
    # Never run. It tells two functions apart that differ only in their custom derivatives.
    gradients: Any = None

    def jacobian(self, x: Array, data: Any, keys: Array | None) -> tuple[Array, Array]:
        """Return the equalities and their derivatives, for any number of rows."""
        rows = self.jacobian_of_batch.outputs[0].shape[0]
        if len(x) == rows:
            return self.jacobian_of_batch(x, data, keys)
        batches = -(-len(x) // rows)
        parts = jax.tree.map(lambda v: jnp.resize(v, (batches, rows, v.shape[1])), (x, keys))
        found = jax.vmap(self.jacobian_of_batch, (0, None, 0))(parts[0], data, parts[1])
        return jax.tree.map(lambda v: v.reshape(-1, *v.shape[2:])[: len(x)], found)

    @property
    def programs(self) -> list[Program]:
        """All the traces."""
        return [program for program in vars(self).values() if program is not None]


def take(
    calls: JaxCalls, data: Any, tolerance: Any, rows: int, evaluates: bool, repairs: bool
) -> Snapshot:
    """Trace what `evaluates` candidates, and what `repairs` them, in the tolerance's precision."""
    shapes, structure = jax.tree.flatten(jax.tree.map(_shape_of, (data, tolerance)))
    traced = _traced_once if calls.functions.built_in else _traced
    return traced(calls, structure, tuple(shapes), rows, evaluates, repairs, jax.enable_x64.value)


def _traced(
    calls: JaxCalls,
    structure: Any,
    shapes: tuple,
    rows: int,
    evaluates: bool,
    repairs: bool,
    _: Any,
) -> Snapshot:
    functions, (data, tolerance) = calls.functions, structure.unflatten(shapes)
    x = jax.ShapeDtypeStruct((rows, len(calls.variables.names)), tolerance.dtype)
    keys = jax.ShapeDtypeStruct((rows, 2), np.uint32) if functions.stochastic else None
    trace = Program if functions.built_in else _repeatable
    try:
        values = trace(calls.values, x, data, keys, tolerance) if evaluates else None
    except Exception as error:
        if x.dtype == np.float64 and "float" in str(error):
            _advise_float32(calls, (x, data, keys, tolerance), error)
        raise
    repaired = trace(calls.repaired, x, data) if repairs and functions.repair else None
    jacobian = Program(calls.jacobian, x, data, keys) if repairs and functions.equalities else None
    return Snapshot(values, repaired, jacobian if jacobian and jacobian.outputs else None)


_traced_once = functools.lru_cache(256)(_traced)


def _shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
    array = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
    dtype = jax.dtypes.canonicalize_dtype(array.dtype, allow_extended_dtype=True)
    return jax.ShapeDtypeStruct(array.shape, dtype)


def _repeatable(function: Callable[..., Any], *shapes: Any) -> Program:
    program = Program(function, *shapes)
    if program.digest not in _REPEATABLE and not program.closes_over_tracers:
        if Program(function, *shapes).digest != program.digest:
            raise ValueError(
                "this problem's function computes something else each time JAX traces it, so one "
                "random draw, time or count would be compiled in for good. For noise, pass "
                "stochastic=True to Problem and draw with jax.random from the function's key=. "
                "Or pass traceable=False, and the function is called anew for each candidate"
            )
        _REPEATABLE.add(program.digest)
    return program


def _advise_float32(calls: JaxCalls, shapes: tuple, error: Exception) -> None:
    try:
        with jax.enable_x64(False):
            Program(calls.values, *jax.tree.map(_shape_of, shapes))
    except Exception:
        return
    raise ValueError(
        'this problem\'s function works in float32 but not in float64; pass dtype="float32" to '
        f"the run, or float32 candidates to evaluate. JAX said: {str(error).splitlines()[0]}"
    ) from error
