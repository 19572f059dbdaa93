"""From a problem's arguments to flat bounds and a description of the variables, checked once."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmode import checks
from jaxmode.checks import distinct_names
from jaxmode.modelling import kinds, labels
from jaxmode.modelling.conditions import conditions_of
from jaxmode.modelling.layout import Layout, entry_names, is_structured
from jaxmode.modelling.variables import Block, Variables

# Evenly spread points miss the lower decades of a range beyond this ratio.
WIDE_RATIO = 1e6
# A lower bound this far below the upper one only stands for zero.
ZERO_RATIO = 1e20
# Bounds this far either side of zero stand for infinity, and hide every ordinary value.
VAST = 1e15


def named_variables(given: Any) -> tuple[np.ndarray, np.ndarray, Variables]:
    """Return the bounds and the description of a mapping from names to kinds."""
    if not isinstance(given, Mapping) or not given:
        raise ValueError("variables must map names to kinds, such as {'x': jaxmode.Real(0, 1)}")
    blocks: list[Block] = []
    names: list[str] = []
    for name in distinct_names("the names of variables", list(given)):
        if not isinstance(given[name], kinds.Kind):
            raise ValueError(
                f"variables[{name!r}] = {given[name]!r} must be made by one of jaxmode."
                f"{', '.join(kinds.KINDS)}"
            )
        blocks.append(Block(name, len(names), given[name]))
        size = checks.whole_number(
            "the number of variables", blocks[-1].columns.stop, 1, checks.MAX_VARIABLES
        )
        names += entry_names(name, given[name].shape)

    def per_column(attribute: str) -> np.ndarray:
        parts = (np.broadcast_to(getattr(b.kind, attribute), b.kind.shape).ravel() for b in blocks)
        return np.concatenate(list(parts))

    lower, upper = (per_column(bound).astype(float) for bound in ("lower", "upper"))
    check_bounds(lower, upper, "float64")
    _hint_at_scale(lower, upper, names, np.equal(per_column("log"), None))  # type: ignore[call-overload]
    lower.flags.writeable = upper.flags.writeable = False
    categories = tuple((b.start, b.kind.labels) for b in blocks if isinstance(b.kind, kinds.Choice))
    whole = tuple(per_column("whole").tolist())
    names = list(distinct_names("the names of variables", names, size))
    described = tuple(names), whole, categories, None, tuple(blocks)
    return lower, upper, Variables(*described, named=True, conditions=conditions_of(blocks))


def bounded_variables(
    lower: Any,
    upper: Any,
    integer: Any,
    categories: Mapping[int | str, Sequence[Any]] | None,
    names: Sequence[str] | None,
) -> tuple[Any, Any, Variables]:
    """Return flat bounds and the description of variables that are given by their bounds."""
    layout, order = None, names
    if is_structured(lower) or is_structured(upper):
        if checks.is_traced((lower, upper)):
            raise ValueError("lower and upper can be traced only as flat vectors, not as pytrees")
        layout = Layout.of(lower, upper)
        lower, upper = layout.flatten("lower", lower), layout.flatten("upper", upper)
        integer = None if integer is None else layout.flags("integer", integer)
    elif order := names or list(labels.by_label(lower) or labels.by_label(upper) or ()):
        lower = labels.arranged("lower", lower, order, chosen=False)
        upper = labels.arranged("upper", upper, order, chosen=False)
    lower, upper = _vectors(lower, upper)
    size = len(lower)
    if names is None:
        names = layout.names() if layout else [f"x{index + 1}" for index in range(size)]
    names = distinct_names("variable_names", names, size)
    labelled = _categories(categories or {}, names)
    integer = labels.flags_by_name("integer", integer, order or names)
    whole = np.array(checks.flags("integer", integer, "variable", size))
    whole[[index for index, _ in labelled]] = True
    if not checks.is_traced((lower, upper)):
        check_bounds(lower, upper, "float64")
        lower, upper = _whole_bounds(lower, upper, whole, labelled)
        _hint_at_scale(lower, upper, names, ~whole)
    return lower, upper, Variables(names, tuple(whole.tolist()), labelled, layout)


def _hint_at_scale(
    lower: np.ndarray, upper: np.ndarray, names: Sequence[str], undecided: np.ndarray
) -> None:
    wide = (upper / WIDE_RATIO >= lower) & (upper / ZERO_RATIO < lower) & (lower > 0)
    vast = (lower <= 0) & (upper >= 0) & (upper / 2 - lower / 2 >= VAST / 2)
    for index in np.flatnonzero(undecided & (wide | vast))[:1]:
        low, high = lower[index], upper[index]
        advice = (
            f"the search will seldom try its small values. If they matter, make it "
            f"jaxmode.Real({low:g}, {high:g}, log=True) in variables=; if not, say log=False"
            if wide[index]
            else checks.BOUNDS_ADVICE
        )
        warnings.warn(
            f"{names[index]} spans many decades, from {low:g} to {high:g}: {advice}", stacklevel=4
        )


def check_bounds(lower: np.ndarray, upper: np.ndarray, precision: str) -> None:
    """Refuse bounds that are reversed, or too large for the precision."""
    limit = checks.MAX_BOUND[precision]
    for name, bound in (("lower", lower), ("upper", upper)):
        for index in np.flatnonzero(~(np.abs(bound) <= limit)):
            raise ValueError(
                f"{name}[{index}] = {bound[index]} cannot be searched in {precision}; "
                f"{checks.BOUNDS_ADVICE}"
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
    for variable, given in categories.items():
        if isinstance(variable, str):
            index = names.index(
                variable if variable in names else checks.one_of("variable", variable, names)
            )
        else:
            index = checks.whole_number("an index in categories", variable, 0, len(names) - 1)
        texts = given if isinstance(given, str) else [str(label) for label in given]
        found[index] = distinct_names(f"categories[{variable!r}]", texts)
    return tuple(sorted(found.items()))


def _whole_bounds(
    lower: np.ndarray, upper: np.ndarray, whole: np.ndarray, categories: tuple
) -> tuple[np.ndarray, np.ndarray]:
    for index, texts in categories:
        if (lower[index], upper[index]) != (0, len(texts) - 1):
            raise ValueError(
                f"variable {index} has {len(texts)} categories, so its bounds must be 0 and "
                f"{len(texts) - 1}, not {lower[index]:g} and {upper[index]:g}"
            )
    low, high = np.where(whole, np.ceil(lower), lower), np.where(whole, np.floor(upper), upper)
    for index in np.flatnonzero(low > high):
        raise ValueError(
            f"no integer lies between lower[{index}] = {lower[index]} and "
            f"upper[{index}] = {upper[index]}; widen them"
        )
    low.flags.writeable = high.flags.writeable = False
    return low, high


def in_float32(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest bounds in float32 that lie inside the true ones."""
    check_bounds(lower, upper, "float32")
    low, high = lower.astype(np.float32), upper.astype(np.float32)
    inner = np.where(low < lower, np.nextafter(low, high), low)
    return inner, np.where(high > upper, np.nextafter(high, inner), high)
