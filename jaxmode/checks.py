"""Limits, and checks of arguments whose errors name the argument, the value and the way out."""

import difflib
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

MAX_POPULATION = 200_000
# Where a generation's time grows with the square of the population.
MAX_QUADRATIC_POPULATION = 20_000
MAX_ARCHIVE = 20_000
MAX_VARIABLES = 1_000_000
MAX_OBJECTIVES = 50
MAX_SEEDS = 100_000
MAX_SEED = 2**32 - 1
MAX_EVALUATIONS = 2_000_000_000
MAX_TEXT_BYTES = 200_000_000
# Leaves room to add up scaled differences of points without overflow.
MAX_BOUND = {"float64": 1e300, "float32": 1e37}
BOUNDS_ADVICE = (
    "the search starts from the whole range, so give the one in which you expect the answer, and "
    "widen it if the result ends on a bound. For a positive value of unknown size, take "
    "jaxmode.Real(1e-6, 1e6, log=True)"
)


def is_traced(value: Any) -> bool:
    """Tell whether any leaf is a tracer, whose value cannot be checked."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def whole_number(name: str, value: Any, least: int, most: int, why: str = "") -> int:
    """Return `value` as an int. Floats such as 5e4 count as whole numbers."""
    value = _scalar(name, value, "a whole number")
    if not float(value).is_integer():
        raise ValueError(f"{name} = {value} must be a whole number")
    if value < least:
        raise ValueError(f"{name} = {value} is too small; the minimum is {least}{why}")
    if value > most:
        raise ValueError(f"{name} = {value} is above the limit of {most:,}; lower {name}")
    return int(value)


def population_for(objectives: int, population: int) -> None:
    """Refuse a population that is too large to rank in so many objectives."""
    if objectives > 3 and population > MAX_QUADRATIC_POPULATION:
        raise ValueError(
            f"population = {population} is above the limit of {MAX_QUADRATIC_POPULATION:,} for "
            f"more than three objectives, and there are {objectives}; lower population"
        )


def number_within(name: str, value: Any, least: float, most: float) -> Any:
    """Return `value` as a float. A tracer passes unchecked."""
    if is_traced(value):
        return value
    value = _scalar(name, value, "a number")
    if not least <= value <= most:
        raise ValueError(
            f"{name} = {value} is outside [{least:g}, {most:g}]; choose a value inside"
        )
    return float(value)


def one_of(name: str, value: Any, options: Iterable[str]) -> str:
    """Return the option that `value` spells, in any letter case."""
    known = {option.lower(): option for option in options}
    spelling = str(value).strip().lower()
    if spelling in known:
        return known[spelling]
    near = difflib.get_close_matches(spelling, known, n=3)
    if near and len(known) > 6:
        hint = f"did you mean {' or '.join(known[match] for match in near)}?"
    else:
        hint = f"choose from {', '.join(known.values())}"
    raise ValueError(f"unknown {name} {value!r}; {hint}")


def float_type(dtype: Any) -> np.dtype:
    """Return `dtype` if it is float32 or float64."""
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = str(dtype)
    return np.dtype(one_of("dtype", name, MAX_BOUND))


def numbers_of(name: str, value: Any) -> np.ndarray:
    """Return `value` as a float64 array."""
    try:
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None


def finite_numbers(name: str, value: Any) -> np.ndarray:
    """Return `value` as a float64 array without NaN or infinity."""
    array = numbers_of(name, value)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} = {array.tolist()} must be finite")
    return array


def mask(name: str, value: Any, rows: int) -> Any:
    """Return one bool for each of so many rows. It may be traced."""
    array = jax.numpy.asarray(value) if is_traced(value) else np.asarray(value)
    if array.shape != (rows,) or (rows and array.dtype != bool):
        raise ValueError(
            f"{name} has shape {array.shape} and type {array.dtype}, but needs a bool for each of "
            f"the {rows} rows"
        )
    return array.astype(bool)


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


def _scalar(name: str, value: Any, kind: str) -> Any:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} = {value!r} must be {kind}")
    return value
