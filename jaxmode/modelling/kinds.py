"""The kinds of named variables, and how each turns columns of numbers into the user's values."""

import collections
import decimal
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmode import checks
from jaxmode.modelling import portable

Shape = int | tuple[int, ...]
When = Mapping[str, Any] | None
# Beyond this many decimals a step is no round number, and its multiples stay as they come.
_MOST_DECIMALS = 12
_GAPS = ("", "nan")


class Kind:
    """What all kinds share. A variable takes a column of `x` for each entry of its shape.

    Kinds that differ only in their bounds are equal, so that new bounds need no compilation.
    `when` is as the user gave it; `Variables.conditions` holds what it means.
    """

    shape: tuple[int, ...] = ()
    lower: Any = 0
    upper: Any = 1
    whole = False
    log: bool | None = False
    step: float | None = None
    decimals: int | None = None  # of the multiples of the step
    # How many of its columns are not 0. None stands for all of them.
    at_least: int = 0
    at_most: int | None = None
    when: When = None

    def arguments(self) -> dict[str, Any]:
        """Return what makes this kind again."""
        raise NotImplementedError

    def resting_offsets(self) -> np.ndarray:
        """Return how far above its lower bound each column lies while it does not count."""
        return np.zeros(math.prod(self.shape))

    def traced(self, x: Any) -> Any:
        """Return numbers as a traceable function takes them."""
        return x.astype(jnp.result_type(int)) if self.whole else x

    def untraced(self, value: Any) -> Any:
        """Invert `traced`."""
        return jnp.asarray(value)

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return numbers as the user's values."""
        if self.whole:
            return x.astype(np.int64)
        return np.array(x) if self.decimals is None else np.round(x.astype(float), self.decimals)

    def numbers(self, name: str, value: Any) -> np.ndarray:
        """Invert `values`, for one value or several."""
        return checks.numbers_of(name, value)

    @property
    def is_limited(self) -> bool:
        """Whether it has `at_least` or `at_most`."""
        return bool(self._limits())

    def _limits(self) -> dict[str, int]:
        least = {"at_least": self.at_least} if self.at_least else {}
        return least if self.at_most is None else least | {"at_most": self.at_most}

    def _identity(self) -> tuple[Any, ...]:
        scale = bool(self.log), self.step, self.decimals
        return type(self), self.shape, *scale, self.at_least, self.at_most

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kind) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        arguments = self.arguments() | {"when": self.when}
        given = (f"{name}={value!r}" for name, value in arguments.items() if value)
        return f"{type(self).__name__}({', '.join(given)})"


class Real(Kind):
    """A number from `lower` to `upper`, or an array of them.

    Args:
        log: Search on a logarithmic scale, which suits a range of several powers of ten. `lower`
            must then be above 0.
        step: Allow only `lower`, `lower + step` and so on.
        shape: Make it an array. The bounds may then be arrays too.
        when: Let it count only while other variables have certain values, as in
            `{"solver": ["sgd"]}`. Otherwise it holds its lowest value. Every kind takes this.

    >>> Real(1e-6, 1, log=True)
    Real(1e-06, 1.0, log=True)
    """

    def __init__(
        self,
        lower: Any,
        upper: Any,
        *,
        log: bool | None = None,
        step: float | None = None,
        shape: Shape | None = None,
        when: When = None,
    ) -> None:
        self.when = when
        title = f"{type(self).__name__}({lower!r}, {upper!r})"
        low, high = checks.numbers_of("lower", lower), checks.numbers_of("upper", upper)
        self.shape = max(low.shape, high.shape, key=len) if shape is None else _shape(shape)
        try:
            np.broadcast_to(low, self.shape), np.broadcast_to(high, self.shape)
        except ValueError:
            raise ValueError(f"the bounds of {title} do not fit the shape {self.shape}") from None
        if not (np.isfinite(low).all() and np.isfinite(high).all()):
            raise ValueError(f"{title} needs finite bounds; {checks.BOUNDS_ADVICE}")
        if (low > high).any():
            raise ValueError(f"{title} has its lower bound above its upper one; swap them")
        if self.whole:
            low, high = np.ceil(low), np.floor(high)
            if (low > high).any():
                raise ValueError(f"no integer lies in {title}; widen it")
        if log and (low <= 0).any():
            raise ValueError(f"{title} with log=True needs a lower bound above 0")
        self.lower, self.upper, self.log = low, high, None if log is None else bool(log)
        if step is not None:
            self._keep_to(step)

    def _keep_to(self, step: float) -> None:
        self.step = step = checks.number_within("step", step, 0, np.finfo(float).max)
        if step == 0 or (self.whole and not step.is_integer()):
            raise ValueError(f"step = {step:g} must be {'a whole number ' * self.whole}above 0")
        decimals = max(map(_decimals, (step, *np.unique(self.lower).tolist())))
        self.decimals = decimals if decimals <= _MOST_DECIMALS else None
        last = self.lower + np.floor((self.upper - self.lower) / step + 1e-9) * step
        self.upper = last if self.decimals is None else np.round(last, decimals)

    def arguments(self) -> dict[str, Any]:
        """Return the bounds, the scale, the step and the shape."""
        bounds = {"lower": self.lower.tolist(), "upper": self.upper.tolist()}
        return bounds | {"log": bool(self.log), "step": self.step, "shape": self.shape}

    def __repr__(self) -> str:
        lower, upper, *options = (self.arguments() | {"when": self.when}).items()
        given = "".join(f", {name}={value!r}" for name, value in options if value)
        return f"{type(self).__name__}({lower[1]}, {upper[1]}{given})"


class Integer(Real):
    """A whole number from `lower` to `upper`, both included. It takes the options of `Real`."""

    whole = True


class Binary(Kind):
    """True or False; with a `shape`, an array of such switches.

    In every candidate, from `at_least` to `at_most` of them are true.

    >>> Binary(60, at_least=3, at_most=4)
    Binary(shape=(60,), at_least=3, at_most=4)
    """

    whole = True

    def __init__(
        self, shape: Shape = (), *, at_least: int = 0, at_most: int | None = None, when: When = None
    ) -> None:
        self.shape, self.when = _shape(shape), when
        size = math.prod(self.shape)
        self.at_least = checks.whole_number("at_least", at_least, 0, size)
        self.at_most = _at_most(at_most, size, self.at_least, f", since at_least = {at_least}")

    def arguments(self) -> dict[str, Any]:
        """Return the shape, and any limits on the count."""
        return {"shape": self.shape} | self._limits()

    def resting_offsets(self) -> np.ndarray:
        """Switch on only as many as must be."""
        return (np.arange(math.prod(self.shape)) < self.at_least).astype(float)

    def traced(self, x: Any) -> Any:
        """Return booleans."""
        return x > 0.5

    values = traced


class Shares(Kind):
    """`count` numbers, none of them negative, that sum to 1. All but `at_most` are exactly 0."""

    def __init__(self, count: int, *, at_most: int | None = None, when: When = None) -> None:
        self.shape = (checks.whole_number("count", count, 1, checks.MAX_VARIABLES),)
        self.at_most, self.when = _at_most(at_most, count, 1, ", for shares that sum to 1"), when

    def arguments(self) -> dict[str, Any]:
        """Return the count, and any limit on those above 0."""
        return {"count": self.shape[0]} | self._limits()

    def resting_offsets(self) -> np.ndarray:
        """Give the first one everything."""
        return (np.arange(self.shape[0]) == 0).astype(float)


class Permutation(Kind):
    """The numbers 0 to `count - 1`, each once, in any order."""

    whole = True

    def __init__(self, count: int, *, when: When = None) -> None:
        self.shape = (checks.whole_number("count", count, 1, checks.MAX_VARIABLES),)
        self.upper, self.when = self.shape[0] - 1, when

    def resting_offsets(self) -> np.ndarray:
        """Keep the numbers in order."""
        return np.arange(self.shape[0], dtype=float)

    def arguments(self) -> dict[str, Any]:
        """Return the count."""
        return {"count": self.shape[0]}


class Choice(Kind):
    """A variable whose value is one of a list of objects.

    With `ordered=True`, the search assumes that neighbours in the list behave alike.

    A traceable function gets the option itself if all are numbers, and otherwise its index.

    >>> Choice(["adam", None]).labels
    ('adam', 'None')
    """

    whole = True

    def __init__(self, options: Iterable[Any], *, ordered: bool = False, when: When = None) -> None:
        self.when = when
        if isinstance(options, (str, bytes, set, frozenset)) or not isinstance(options, Iterable):
            raise ValueError(f"options = {options!r} must be a list, which has a fixed order")
        self.options = tuple(o.item() if isinstance(o, np.generic) else o for o in options)
        if not self.options:
            raise ValueError("options is empty; give Choice at least one")
        self.ordered, self.upper = bool(ordered), len(self.options) - 1
        self.numeric = all(isinstance(option, (int, float)) for option in self.options)
        self.labels = _distinct_labels(self.options)

    def arguments(self) -> dict[str, Any]:
        """Return the options, with its label in place of each that no file can hold."""
        options = (
            option if _is_portable(option) else label
            for option, label in zip(self.options, self.labels, strict=True)
        )
        return {"options": list(options), "ordered": self.ordered}

    def traced(self, x: Any) -> Any:
        """Return the options if they are numbers, and else their indices."""
        index = super().traced(x)
        if not self.numeric:
            return index
        table = np.array(self.options)
        return jnp.asarray(table, x.dtype if table.dtype.kind == "f" else None)[index]

    def untraced(self, value: Any) -> Any:
        """Return the index; of numbers, that of the nearest."""
        if not self.numeric:
            return jnp.asarray(value)
        table = jnp.asarray(np.array(self.options, float))
        return jnp.abs(jnp.asarray(value)[..., None] - table).argmin(-1)

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the options themselves."""
        alike = self.numeric and len(set(map(type, self.options))) == 1
        table = np.array(self.options) if alike else portable.objects(self.options)
        return table[x.astype(np.intp).ravel()].reshape(x.shape)

    def numbers(self, name: str, value: Any) -> np.ndarray:
        """Return the index of an option, or of each in a list."""
        return self.indices(name, value, refuse_unlisted)

    def indices(self, name: str, value: Any, unlisted: "Unlisted") -> np.ndarray:
        """Like `numbers`, where `unlisted` decides on values that are no option."""

        def number(value: Any) -> float:
            if (index := self._index(value)) is not None:
                return index
            is_gap = value is None or (isinstance(value, (str, float)) and str(value) in _GAPS)
            return np.nan if is_gap and self.when else unlisted(self, name, value)

        if isinstance(value, str) or not np.iterable(value) or self._index(value) is not None:
            return np.array(number(value), float)
        return np.array([number(item) for item in value], float)

    def _index(self, value: Any) -> int | None:
        if getattr(value, "shape", None) == ():
            value = value.item()
        # A table read by pandas has NaN for None, and a number for a text that looks like one.
        missing = isinstance(value, float) and math.isnan(value)
        text = "None" if missing else value if isinstance(value, str) else None
        tests = (
            lambda option, _: option is value,
            lambda option, _: type(option) is type(value) and _equal(option, value),
            lambda option, _: _equal(option, value),
            lambda _, label: text is not None and label in (text, text.removeprefix("'")),
        )
        pairs = list(enumerate(zip(self.options, self.labels, strict=True)))
        return next((index for test in tests for index, pair in pairs if test(*pair)), None)

    def _identity(self) -> tuple[Any, ...]:
        return type(self), self.labels, self.ordered, self.numeric


# Gives the number for a value that a Choice, under some name, does not list.
Unlisted = Callable[[Choice, str, Any], float]


def refuse_unlisted(choice: Choice, name: str, value: Any) -> float:
    """Raise the error that names the options."""
    raise ValueError(f"{name} = {value!r} is not one of {', '.join(choice.labels)}")


KINDS = {kind.__name__: kind for kind in (Real, Integer, Binary, Shares, Permutation, Choice)}


def to_json(kind: Kind) -> dict[str, Any]:
    """Describe a kind for a stored file."""
    arguments = {name: portable.to_json(value) for name, value in kind.arguments().items()}
    return {"kind": type(kind).__name__, **arguments}


def from_json(stored: Mapping[str, Any]) -> Kind:
    """Invert `to_json`."""
    arguments = {name: portable.from_json(value) for name, value in stored.items()}
    return KINDS[arguments.pop("kind")](**arguments)


def _shape(shape: Shape) -> tuple[int, ...]:
    sides = shape if isinstance(shape, (tuple, list)) else (shape,)
    return tuple(checks.whole_number("shape", side, 1, checks.MAX_VARIABLES) for side in sides)


def _at_most(given: int | None, size: int, least: int, why: str) -> int | None:
    """Return the checked limit, or None if it rules nothing out."""
    if given is None:
        return None
    most = checks.whole_number("at_most", given, least, checks.MAX_VARIABLES, why)
    return most if most < size else None


def _decimals(number: float) -> int:
    return max(0, -int(decimal.Decimal(repr(number)).normalize().as_tuple().exponent))


def _equal(option: Any, value: Any) -> bool:
    if hasattr(option, "shape") or hasattr(value, "shape"):
        return hasattr(option, "shape") and np.array_equal(option, value)
    if isinstance(option, numbers.Real) and isinstance(value, float):
        # The value may have been through float32.
        return bool(option == value or float(np.float32(option)) == value)
    return (option == value) is True


def _is_portable(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_portable, value))
    if type(value) is dict:
        return _is_portable(list(value.items()))
    return value is None or type(value) in (bool, int, float, str, np.ndarray)


def _distinct_labels(options: tuple[Any, ...]) -> tuple[str, ...]:
    def told_apart(labels: list[str], other: Any) -> list[str]:
        counts = collections.Counter(labels)
        return [
            text if counts[text] == 1 and text.strip() else other(at, text)
            for at, text in enumerate(labels)
        ]

    labels = [" ".join(portable.label_of(option).splitlines()) for option in options]
    labels = told_apart(labels, lambda at, t: repr(t) if isinstance(options[at], str) else t)
    return tuple(told_apart(labels, lambda at, text: f"{text} #{at + 1}"))
