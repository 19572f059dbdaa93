"""Calling the user's functions, traced or not, and bringing what they return into arrays."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_UNTRACEABLE = (
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
)


class OutputError(ValueError):
    """A function returned the wrong kind or number of values."""


@dataclasses.dataclass(frozen=True, eq=False)
class Functions:
    """The user's functions. True in place of one means that the objective returns its values."""

    objective: Callable[..., Any] | None
    constraints: Callable[..., Any] | bool | None
    equalities: Callable[..., Any] | bool | None
    vectorized: bool

    def _identity(self) -> tuple[Any, ...]:
        # By identity, since a callable need not be hashable. Each access to a method makes a new
        # object, so methods go by their parts.
        parts = (self.objective, self.constraints, self.equalities, self.vectorized)
        return tuple(
            (id(part.__self__), id(part.__func__)) if hasattr(part, "__func__") else id(part)  # type: ignore[union-attr]
            for part in parts
        )

    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Functions) and self._identity() == other._identity()

    def __call__(self, candidate: Any, data: Any) -> tuple[Any, Any, Any]:
        """Return the raw objectives, constraints and equalities, calling each function once."""
        if self.objective is None:
            raise ValueError("this problem has no objective; drive it with ask and tell")

        def call(function: Callable[..., Any]) -> Any:
            # Copies, so that a function which writes to its argument harms nothing.
            own = jax.tree.map(lambda v: v.copy() if isinstance(v, np.ndarray) else v, candidate)
            return function(own) if data is None else function(own, data)

        others = (self.constraints, self.equalities)
        expected = ["f", *(name for name, part in zip("gh", others, strict=True) if part is True)]
        returned = call(self.objective)
        if len(expected) == 1:
            returned = [returned]
        elif not isinstance(returned, (tuple, list)) or len(returned) != len(expected):
            raise OutputError(f"the objective must return ({', '.join(expected)}) for this problem")
        joint = iter(returned)
        f = next(joint)
        g, h = (call(part) if callable(part) else next(joint) if part else () for part in others)
        return f, g, h


def as_arrays(raw: tuple[Any, Any, Any], rows: int | None, dtype: Any, xp: Any) -> tuple:
    """Turn raw values into vectors or, for a batch of `rows` candidates, into matrices."""
    names = ("objective", "constraints", "equalities")
    f, g, h = (_as_array(*pair, rows, dtype, xp) for pair in zip(names, raw, strict=True))
    if f.shape[-1] == 0:
        raise OutputError("the objective returned no values; return at least one")
    return f, g, h


def _as_array(name: str, value: Any, rows: int | None, dtype: Any, xp: Any) -> Any:
    lead = () if rows is None else (rows,)
    in_parts = isinstance(value, (tuple, list))
    parts = [_numeric(name, part, xp) for part in (value if in_parts else [value])]
    if rows is not None and isinstance(value, list) and len(value) == rows:
        # A list with an item per candidate is a list of rows; a tuple is always columns.
        if all(part.shape == (rows,) for part in parts):
            raise OutputError(
                f"the {name} returned a list of {rows} by {rows} values, which could be rows or "
                "columns; return an array with a row per candidate, or a tuple of columns"
            )
        parts, in_parts = [xp.stack(parts)], False
    columns = [xp.zeros((*lead, 0), dtype)]
    for part in parts:
        column = part[..., None] if part.shape == lead else part
        too_wide = in_parts and name == "objective" and len(parts) > 1 and column.shape[-1:] != (1,)
        if column.shape[:-1] != lead or column.ndim != len(lead) + 1 or too_wide:
            raise OutputError(_shape_advice(name, [part.shape for part in parts], rows))
        columns.append(column.astype(dtype))
    return xp.concatenate(columns, -1)


def _numeric(name: str, value: Any, xp: Any) -> Any:
    kinds = "iuf" if name != "objective" else "iufb"
    try:
        array = xp.asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is not None and array.dtype.kind == "b" and "b" not in kinds:
        raise OutputError(f"the {name} returned True or False; for a <= b, return a - b")
    if array is None or not (
        array.dtype.kind in kinds or jnp.issubdtype(array.dtype, jnp.floating)
    ):
        found = "None" if value is None else f"a {type(value).__name__} that is not real numbers"
        raise OutputError(f"the {name} returned {found}; return an array, tuple or list of numbers")
    return array


def _shape_advice(name: str, shapes: list[tuple[int, ...]], rows: int | None) -> str:
    found = f"the {name} returned values of shape {', '.join(map(str, shapes))}"
    if rows is not None:
        return f"{found} for {rows} candidates; return a row per candidate, or a tuple of columns"
    return (
        f"{found}, but must map one candidate to a flat vector, as in `return f1, f2`. "
        "Flatten it with .ravel(); pass vectorized=True if it takes a batch, "
        "or constraints=True if it returns (f, g)"
    )


def trace(functions: Functions, candidates: Any, data: Any, rows: int, dtype: Any) -> tuple:
    """Evaluate a batch with JAX. Return (N, M), (N, K) and (N, E) arrays."""

    def evaluate(candidate: Any) -> tuple:
        return as_arrays(
            functions(candidate, data), rows if functions.vectorized else None, dtype, jnp
        )

    try:
        return (evaluate if functions.vectorized else jax.vmap(evaluate))(candidates)
    except (TypeError, ValueError, IndexError) as error:
        causes = (error, error.__cause__)
        if not (any(isinstance(c, _UNTRACEABLE) for c in causes) or "are immutable" in str(error)):
            raise
        raise ValueError(
            "JAX cannot trace this problem's function: it calls NumPy or math, branches on a "
            "value, or writes to an array. Use jax.numpy and jnp.where, or pass traceable=False "
            f"to Problem. JAX said: {str(error).splitlines()[0]}"
        ) from error
