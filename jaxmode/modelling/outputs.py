"""Bringing what the user's functions return into arrays, by name where it has labels."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmode.modelling import labels
from jaxmode.modelling.extras import Structure

Names = tuple[str, ...] | None


class OutputError(ValueError):
    """A function returned the wrong kind or number of values."""


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Labels:
    """What a problem's first values showed of their names. Later values are put in that order."""

    objective: Names = None
    constraints: Names = None
    equalities: Names = None
    # The keys of a dict name the objectives. Other labels only keep their order.
    are_names: bool = False
    aux: Structure | None = None

    def seeing(self, name: str, value: Any) -> "Labels":
        """Return these labels, and those of what the named function returned if they are new."""
        parts = None if getattr(self, name) else labels.by_label(value)
        first = value[0] if parts and isinstance(value, list) else value
        if not parts or not (name == "objective" or isinstance(first, Mapping)):
            return self
        if not all(isinstance(key, str) for key in parts):
            raise OutputError(f"the {name} returned the keys {list(parts)}; make them strings")
        found: dict[str, Any] = {name: tuple(parts)}
        if name == "objective":
            found["are_names"] = isinstance(first, Mapping)
        return dataclasses.replace(self, **found)

    def constraint_names(self, columns: int) -> tuple[str, ...]:
        """Name the columns of the constraints and then the equalities, where the user has."""
        names = (*(self.constraints or ()), *(self.equalities or ()))
        # A key may stand for several columns, and nothing then tells which.
        return names if len(names) == columns else tuple(f"g{k + 1}" for k in range(columns))

    def to_json(self) -> dict[str, Any]:
        """Describe the labels for a stored file."""
        return vars(self) | {"aux": self.aux and self.aux.to_json()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Labels":
        """Invert `to_json`."""
        names = (stored[name] for name in ("objective", "constraints", "equalities"))
        f, g, h = (None if each is None else tuple(each) for each in names)
        aux = None if stored["aux"] is None else Structure.from_json(stored["aux"])
        return cls(f, g, h, stored["are_names"], aux)


class Values(NamedTuple):
    """The values of N candidates, in the user's signs."""

    f: Any  # (N, M)
    g: Any  # (N, K)
    h: Any  # (N, E)
    aux: dict[str, Any] | None
    labels: Labels


def as_array(name: str, value: Any, order: Names, rows: int | None, dtype: Any, xp: Any) -> Any:
    """Turn what a function returned into a vector or, for `rows` candidates, into a matrix."""
    if order:
        try:
            value = _by_name(name, value, order)
        except ValueError as error:
            raise OutputError(str(error)) from None
    array = _as_array(name, value, rows, dtype, xp)
    if name == "objective" and array.shape[-1] == 0:
        raise OutputError("the objective returned no values; return at least one")
    return array


def _by_name(name: str, value: Any, order: tuple[str, ...]) -> Any:
    parts = labels.in_order(f"what the {name} returned", value, order)
    if parts is None:
        return value
    if len(parts) < len(labels.by_label(value) or ()):
        raise ValueError(
            f"the {name} returned more values than {', '.join(order)}; name them all, or return "
            "the others as extra outputs with has_aux=True"
        )
    return tuple(parts)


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
        raise OutputError(f"the {name} returned {found}; return an array, tuple or dict of numbers")
    return array


def _shape_advice(name: str, shapes: list[tuple[int, ...]], rows: int | None) -> str:
    found = f"the {name} returned values of shape {', '.join(map(str, shapes))}"
    if rows is not None:
        return f"{found} for {rows} candidates; return a row per candidate, or a tuple of columns"
    return (
        f"{found}, but must map one candidate to a flat vector, as in `return f1, f2`. "
        "Flatten it with .ravel(); pass vectorized=True if it takes a batch, "
        "constraints=True if it returns (f, g), or has_aux=True if it returns (f, extra outputs)"
    )
