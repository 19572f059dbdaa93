"""A problem's traceable functions as they are at one moment.

JAX compiles in whatever a function reads, and then knows the function by its identity. A snapshot
goes by the trace instead: a changed global is seen, and an unchanged function compiles nothing.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.modelling.outputs import Values
from jaxmode.modelling.programs import Program
from jaxmode.modelling.tracing import Batched

# The texts of traces that have come out alike twice.
_STEADY: set[str] = set()


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """Stands for a `Batched`, at one number of rows and one precision."""

    values: Program
    repaired: Program | None
    derivatives: Program | None
    # Never run. It tells two functions apart that differ only in their custom derivatives.
    gradients: Program | None = None

    def slopes(self, x: Array, data: Any, keys: Array | None) -> tuple[Array, Array] | None:
        """Return the equalities and their derivatives, if there are any."""
        if self.derivatives is None:
            return None
        rows = self.shapes.f.shape[0]
        if len(x) == rows:
            return self.derivatives(x, data, keys)
        batches = -(-len(x) // rows)
        parts = jax.tree.map(lambda v: jnp.resize(v, (batches, rows, v.shape[1])), (x, keys))
        found = jax.vmap(self.derivatives, (0, None, 0))(parts[0], data, parts[1])
        return jax.tree.map(lambda v: v.reshape(-1, *v.shape[2:])[: len(x)], found)

    @property
    def shapes(self) -> Values:
        """The shapes of the values."""
        return self.values.outputs

    @property
    def programs(self) -> list[Program]:
        """All the traces."""
        return [program for program in vars(self).values() if program is not None]


def take(
    batched: Batched, data: Any, tolerance: Any, rows: int, dtype: Any, searching: bool
) -> Snapshot:
    """Trace the functions. Only one that is `searching` has the repair and the derivatives."""
    functions = batched.functions

    def arguments(dtype: Any) -> tuple:
        x = jax.ShapeDtypeStruct((rows, len(batched.variables.names)), dtype)
        keys = jax.ShapeDtypeStruct((rows, 2), np.uint32) if functions.stochastic else None
        return x, jax.tree.map(_shape_of, data), keys, _shape_of(tolerance)

    x, shapes, keys, _ = given = arguments(dtype)
    try:
        values = _steady(batched.values, *given)
    except Exception as error:
        if dtype == np.float64 and "float" in str(error):
            _advise_float32(batched, arguments, error)
        raise
    repaired = _steady(batched.repaired, x, shapes) if searching and functions.repair else None
    slopes = (
        Program(batched.slopes, x, shapes, keys) if searching and functions.equalities else None
    )
    return Snapshot(values, repaired, slopes if slopes and slopes.outputs is not None else None)


def _shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
    array = leaf if isinstance(leaf, jax.Array) else np.asarray(leaf)
    dtype = jax.dtypes.canonicalize_dtype(array.dtype, allow_extended_dtype=True)
    return jax.ShapeDtypeStruct(array.shape, dtype)


def _steady(function: Callable[..., Any], *shapes: Any) -> Program:
    program = Program(function, *shapes)
    if program.may_be_stale:
        program = Program(function, *shapes)
    if program.text not in _STEADY and not program.closes_over_tracers:
        if Program(function, *shapes).text != program.text:
            raise ValueError(
                "this problem's function computes something else each time JAX traces it, so one "
                "random draw, time or count would be compiled in for good. For noise, pass "
                "stochastic=True to Problem and draw with jax.random from the function's key=. "
                "Or pass traceable=False, and the function is called anew for each candidate"
            )
        _STEADY.add(program.text)
    return program


def _advise_float32(batched: Batched, arguments: Callable[[Any], tuple], error: Exception) -> None:
    try:
        with jax.enable_x64(False):
            Program(batched.values, *arguments(np.float32))
    except Exception:
        return
    raise ValueError(
        'this problem\'s function works in float32 but not in float64; pass dtype="float32" to '
        f"the run, or float32 candidates to evaluate. JAX said: {str(error).splitlines()[0]}"
    ) from error


@contextlib.contextmanager
def precision(dtype: Any, calls_back: bool = False) -> Iterator[None]:
    """Work in `dtype`, whatever JAX's global flag says.

    That holds for this thread only, and callbacks run in others. So if a program `calls_back`,
    the global flag is on for the while.
    """
    double = np.dtype(dtype) == np.float64
    with contextlib.ExitStack() as stack:
        if double and calls_back:
            stack.callback(jax.config.update, "jax_enable_x64", jax.enable_x64.get_global())
            jax.config.update("jax_enable_x64", True)
        stack.enter_context(jax.enable_x64(double))
        yield
