"""The built-in algorithms by name, and the one that runs when none is named."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from jaxmode import checks
from jaxmode.algorithms.adaptive import adaptive
from jaxmode.algorithms.base import Algorithm
from jaxmode.algorithms.paper import mode, mode_de
from jaxmode.algorithms.surrogate import surrogate

ALGORITHMS: dict[str, Callable[..., Algorithm]] = {
    "mode": mode,
    "mode-de": mode_de,
    "adaptive": adaptive,
    "surrogate": surrogate,
}
# Up to this budget an evaluation is taken to cost more than a model of it.
SMALL_BUDGET = 300


def named(name: str) -> Callable[..., Algorithm]:
    """Return the function that makes an algorithm."""
    return ALGORITHMS[checks.one_of("algorithm", name.replace("_", "-"), ALGORITHMS)]


def default(budget: int, workers: int) -> Algorithm:
    """Return the algorithm for a budget, with generations that fill the workers."""
    if budget <= SMALL_BUDGET:
        return surrogate(min(workers, budget))
    fills = adaptive().population_size(budget) >= workers
    return adaptive() if fills else adaptive(min(workers, budget))


def from_settings(settings: Mapping[str, Any]) -> Algorithm | None:
    """Return the built-in algorithm that has these settings, if there is one."""
    make = ALGORITHMS.get(settings["name"])
    if make is None:
        return None
    taken = inspect.signature(make).parameters
    return make(**{name: value for name, value in settings.items() if name in taken})
