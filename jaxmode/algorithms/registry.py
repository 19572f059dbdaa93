"""The built-in algorithms by name."""

import ast
import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from jaxmode import checks
from jaxmode.algorithms.adaptive.algorithm import adaptive
from jaxmode.algorithms.base import Algorithm
from jaxmode.algorithms.gde3 import gde3
from jaxmode.algorithms.mode.algorithm import mode, mode_de
from jaxmode.algorithms.moead.algorithm import moead
from jaxmode.algorithms.moes.algorithm import moes
from jaxmode.algorithms.nsga.algorithm import nsga2, nsga3
from jaxmode.algorithms.pytrees import declare
from jaxmode.algorithms.surrogate.algorithm import surrogate

ALGORITHMS: dict[str, Callable[..., Algorithm]] = {
    "mode": mode,
    "mode-de": mode_de,
    "adaptive": adaptive,
    "surrogate": surrogate,
    "moes": moes,
    "nsga2": nsga2,
    "nsga3": nsga3,
    "gde3": gde3,
    "moead": moead,
}


def named(name: str) -> Callable[..., Algorithm]:
    """Return the function that makes an algorithm."""
    return ALGORITHMS[_known_name(name)]


def _known_name(name: str) -> str:
    try:
        return checks.one_of("algorithm", name.replace("_", "-"), ALGORITHMS)
    except ValueError:
        raise ValueError(
            f"unknown algorithm {name!r}; choose from {', '.join(ALGORITHMS)}"
        ) from None


def options_in(text: str) -> dict[str, Any]:
    """Return the options of such a text as `crossover=0.9,strategy=best/1`."""
    options: dict[str, Any] = {}
    for part in filter(None, text.split(",")):
        name, equals, value = (piece.strip() for piece in part.partition("="))
        name = name.replace("-", "_")
        if not (equals and value) or name in options:
            raise ValueError(f"{text!r} must give each option once, as in scale=0.5,crossover=0.9")
        options[name] = value
        with contextlib.suppress(ValueError, SyntaxError):
            options[name] = ast.literal_eval(value.capitalize())
    return options


def takes(make: Any) -> list[str]:
    """Return the names of the options of an algorithm, or of its function or class."""
    kind = type(make) if isinstance(make, Algorithm) else make
    if inspect.isclass(kind) and issubclass(kind, Algorithm):
        declare(kind)
        return [field.name for field in dataclasses.fields(kind)]
    return list(inspect.signature(make).parameters)


def made(make: Any, options: Mapping[str, Any]) -> Any:
    """Return the algorithm with these options, or refuse one that it does not take."""
    options = {checks.one_of("option", name, takes(make)): v for name, v in options.items()}
    if isinstance(make, Algorithm):
        return Algorithm.replace(make, **options)
    try:
        return make(**options)
    except TypeError as error:  # An argument or a hook is missing.
        raise ValueError(f"{make.__name__} cannot be made: {error}") from error


def from_text(text: str) -> Algorithm:
    """Return the algorithm for such a text as `mode-de` or `mode-de:crossover=0.9`."""
    name, _, options = text.partition(":")
    return made(named(name), options_in(options))


def from_settings(settings: Mapping[str, Any]) -> Algorithm | None:
    """Return the built-in algorithm that has these settings, if there is one."""
    make = ALGORITHMS.get(settings["name"])
    if make is None or "code" in settings:
        return None
    taken = takes(make)
    return make(**{name: value for name, value in settings.items() if name in taken})
