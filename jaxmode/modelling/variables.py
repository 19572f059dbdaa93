"""What a problem's variables are: their bounds, kinds and names, checked once."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmode import checks
from jaxmode.modelling.layout import Layout, is_structured


@dataclasses.dataclass(frozen=True)
class Variables:
    """Everything about the variables but their bounds. Hashable, so that it can be static."""

    names: tuple[str, ...]
    integer: tuple[bool, ...]
    categories: tuple[tuple[int, tuple[str, ...]], ...]  # a variable's index and its labels
    layout: Layout | None

    def candidate(self, x: Any) -> Any:
        """Return (..., D) variables in the form that the user's functions take."""
        return x if self.layout is None else self.layout.unflatten(x)

    def to_json(self) -> dict[str, Any]:
        """Describe the variables for a stored file."""
        return {
            "names": list(self.names),
            "integer": list(self.integer),
            "categories": [[index, list(labels)] for index, labels in self.categories],
            "layout": self.layout and self.layout.to_json(),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Variables":
        """Invert `to_json`."""
        return cls(
            tuple(stored["names"]),
            tuple(stored["integer"]),
            tuple((index, tuple(labels)) for index, labels in stored["categories"]),
            stored["layout"] and Layout.from_json(stored["layout"]),
        )


def define_variables(
    lower: Any,
    upper: Any,
    integer: Any,
    categories: Mapping[int | str, Sequence[Any]] | None,
    names: Sequence[str] | None,
) -> tuple[Any, Any, Variables]:
    """Check a problem's arguments. Return flat bounds and the description of the variables."""
    layout = None
    if is_structured(lower) or is_structured(upper):
        if checks.is_traced((lower, upper)):
            raise ValueError("lower and upper can be traced only as flat vectors, not as pytrees")
        layout = Layout.of(lower, upper)
        lower, upper = layout.flatten("lower", lower), layout.flatten("upper", upper)
        integer = None if integer is None else layout.flatten("integer", integer)
    lower, upper = _vectors(lower, upper)
    size = len(lower)
    if names is None:
        names = layout.names() if layout else [f"x{index + 1}" for index in range(size)]
    names = distinct_names("variable_names", names, size)
    labelled = _categories(categories or {}, names)
    whole = np.array(flags("integer", integer, "variable", size))
    whole[[index for index, _ in labelled]] = True
    if not checks.is_traced((lower, upper)):
        check_bounds(lower, upper, "float64")
        lower, upper = _whole_bounds(lower, upper, whole, labelled)
    return lower, upper, Variables(names, tuple(whole.tolist()), labelled, layout)


def flags(name: str, value: Any, each: str, count: int | None = None) -> tuple[bool, ...]:
    """Return one bool per item. With a known `count`, one bool may stand for all."""
    array = np.asarray(False if value is None else value)
    if array.ndim == 0 and count is not None:
        array = np.full(count, array)
    wrong_length = count is not None and array.size != count
    if array.ndim != 1 or wrong_length or not np.isin(array, (0, 1)).all():
        total = "" if count is None else f", {count} in all"
        raise ValueError(f"{name} = {value!r} must be True or False for each {each}{total}")
    return tuple(array.astype(bool).tolist())


def distinct_names(name: str, value: Sequence[str], count: int | None = None) -> tuple[str, ...]:
    """Return non-empty, distinct names."""
    if isinstance(value, str) or not all(isinstance(item, str) and item.strip() for item in value):
        raise ValueError(f"{name} = {value!r} must be a list of non-empty strings")
    if count is not None and len(value) != count:
        raise ValueError(f"{name} has {len(value)} names, but needs {count}")
    seen = set()
    for item in value:
        if item in seen:
            raise ValueError(f"{name} has {item!r} twice; make the names distinct")
        seen.add(item)
    return tuple(value)


def check_bounds(lower: np.ndarray, upper: np.ndarray, precision: str) -> None:
    """Refuse bounds that are reversed, or too large for the precision."""
    limit = checks.MAX_BOUND[precision]
    for name, bound in (("lower", lower), ("upper", upper)):
        for index in np.flatnonzero(~(np.abs(bound) <= limit)):
            raise ValueError(
                f"{name}[{index}] = {bound[index]} cannot be searched in {precision}; "
                f"give a finite bound within ±{limit:g}"
            )
    for index in np.flatnonzero(lower > upper):
        raise ValueError(
            f"lower[{index}] = {lower[index]} is above upper[{index}] = {upper[index]}; "
            "swap them, or make them equal to fix the variable"
        )


def _vectors(lower: Any, upper: Any) -> tuple[Any, Any]:
    if checks.is_traced((lower, upper)):
        lower, upper, broadcast = jnp.asarray(lower), jnp.asarray(upper), jnp.broadcast_to
    else:
        lower, upper = checks.numbers_of("lower", lower), checks.numbers_of("upper", upper)
        broadcast = np.broadcast_to  # type: ignore[assignment]
    if lower.ndim == upper.ndim == 0:
        raise ValueError(
            "lower and upper are both scalars, so the number of variables is unknown; "
            f"make one a list, such as [{lower}] * 3"
        )
    if lower.ndim == upper.ndim and len(lower) != len(upper):
        raise ValueError(
            f"lower has {len(lower)} values and upper has {len(upper)}, so index "
            f"{min(len(lower), len(upper))} has only one bound; give both the same length"
        )
    size = len(lower if lower.ndim else upper)
    checks.whole_number("the number of variables", size, 1, checks.MAX_VARIABLES)
    return broadcast(lower, (size,)), broadcast(upper, (size,))


def _categories(
    categories: Mapping[int | str, Sequence[Any]], names: tuple[str, ...]
) -> tuple[tuple[int, tuple[str, ...]], ...]:
    if not isinstance(categories, Mapping):
        raise ValueError("categories must map a variable's name or index to its list of labels")
    found = {}
    for variable, labels in categories.items():
        if isinstance(variable, str):
            index = names.index(
                variable if variable in names else checks.one_of("variable", variable, names)
            )
        else:
            index = checks.whole_number("an index in categories", variable, 0, len(names) - 1)
        texts = labels if isinstance(labels, str) else [str(label) for label in labels]
        found[index] = distinct_names(f"categories[{variable!r}]", texts)
    return tuple(sorted(found.items()))


def _whole_bounds(
    lower: np.ndarray, upper: np.ndarray, whole: np.ndarray, categories: tuple
) -> tuple[np.ndarray, np.ndarray]:
    for index, labels in categories:
        if (lower[index], upper[index]) != (0, len(labels) - 1):
            raise ValueError(
                f"variable {index} has {len(labels)} categories, so its bounds must be 0 and "
                f"{len(labels) - 1}, not {lower[index]:g} and {upper[index]:g}"
            )
    low, high = np.where(whole, np.ceil(lower), lower), np.where(whole, np.floor(upper), upper)
    for index in np.flatnonzero(low > high):
        raise ValueError(
            f"no integer lies between lower[{index}] = {lower[index]} and "
            f"upper[{index}] = {upper[index]}; widen them"
        )
    low.flags.writeable = high.flags.writeable = False
    return low, high
