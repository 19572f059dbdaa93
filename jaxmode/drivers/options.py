"""The options that `minimize`, `sweep` and `study` share, and their checks."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Collection
from typing import Any, TypedDict

import numpy as np

from jaxmode import checks
from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers import defaults
from jaxmode.drivers.executors import Borrowed, Pool
from jaxmode.drivers.workers import Workers
from jaxmode.files.atomic import FilePath
from jaxmode.modelling.functions import Functions
from jaxmode.modelling.problem import Problem

MAX_WORKERS = 10_000


class Options(TypedDict, total=False):
    """`minimize` describes them."""

    start: Any
    known: Any
    checkpoint: FilePath | None
    progress: bool | None
    workers: int | None
    executor: Any
    asynchronous: bool
    timeout: float | None
    retries: int
    on_error: str
    log: bool | None
    dtype: Any
    seconds: float | None
    stagnation: int | None
    stagnation_tolerance: float
    history: bool | int
    callback: Callable[[Any], Any] | None
    callback_every: int


@dataclasses.dataclass(frozen=True)
class RunOptions:
    """The checked options that say how a job is run and watched."""

    executor: Borrowed | None
    workers: int | None
    timeout: float | None  # infinite for calls that are made in a worker without a limit
    asynchronous: bool
    retries: int
    tolerant: bool
    log: bool | None
    seconds: float
    history: bool | int
    stagnation: int | None
    stagnation_tolerance: float
    callback: Callable[[Any], Any] | None
    callback_every: int

    @property
    def elsewhere(self) -> bool:
        """Whether the calls leave this thread."""
        return self.executor is not None or self.has_own_workers

    @property
    def has_own_workers(self) -> bool:
        """Whether the calls go to processes that jaxmode starts."""
        return self.executor is None and bool(self.workers or self.timeout)

    def width(self, problem: Problem) -> int:
        """Return how many candidates can be evaluated at once."""
        if self.executor is not None:
            return self.executor.width
        return self.workers or own_width(problem.definition.functions)

    def default_algorithm(self, problems: Collection[Problem], budget: int) -> Algorithm:
        """Return the algorithm that suits the problems, the budget and the workers."""
        self.warn_if_width_is_guessed()
        width = self.width(next(iter(problems)))
        return defaults.default_algorithm(problems, budget, width, self.asynchronous)

    def warn_if_width_is_guessed(self) -> None:
        """Say how to tell the size of an executor that does not tell it itself."""
        if self.executor is not None and not self.executor.knows_width:
            warnings.warn(
                "the executor does not say how many calls it can make at once, so "
                f"{self.executor.width} is assumed; pass workers= beside executor= to say it",
                stacklevel=5,
            )

    def pool(self, problem: Problem) -> Pool | None:
        """Return what runs the calls side by side. The caller closes it."""
        if not self.has_own_workers:
            return self.executor
        return Workers(self.width(problem), None if self.timeout == math.inf else self.timeout)


def own_width(functions: Functions) -> int:
    """Return how many candidates a wrapped problem evaluates at once by its own means."""
    return getattr(functions.objective, "jaxmode_workers", 1)


def checked(options: Options) -> RunOptions:
    """Refuse unknown options, and those that cannot work."""
    for name in options.keys() - Options.__optional_keys__:
        checks.one_of("option", name, [*sorted(Options.__optional_keys__), "seed", "seeds"])
        raise ValueError(f"unknown option {name!r}; minimize takes seed, and sweep takes seeds")

    def given(name: str, check: Callable[..., Any], *limits: Any, default: Any = None) -> Any:
        value = options.get(name)
        return default if value is None else check(name, value, *limits)

    interval = checks.whole_number, 1, checks.MAX_EVALUATIONS, " evaluation"
    executor, callback, log = (options.get(name) for name in ("executor", "callback", "log"))
    workers = given("workers", checks.whole_number, 1, MAX_WORKERS)
    timeout = given("timeout", checks.number_within, 1e-3, math.inf)
    if executor is not None and timeout:
        raise ValueError(
            "timeout needs processes that jaxmode starts itself, since it cannot end a call in "
            "your executor; pass workers= instead of executor=, or leave out timeout="
        )
    asynchronous = options.get("asynchronous") or False
    if not isinstance(asynchronous, (bool, np.bool_)):
        raise ValueError(f"asynchronous = {asynchronous!r} must be True or False")
    if asynchronous and executor is None and not (workers or timeout):
        raise ValueError("asynchronous=True keeps workers busy, so it needs workers= or executor=")
    if not (callback is None or callable(callback)):
        raise ValueError(f"callback = {callback!r} must be a function of the result so far")
    if not isinstance(log, (bool, np.bool_, type(None))):
        raise ValueError(f"log = {log!r} must be True, False or None; result.log.to_csv writes it")
    history = options.get("history") or False
    return RunOptions(
        executor=None if executor is None else Borrowed(executor, workers),
        workers=workers,
        timeout=timeout,
        asynchronous=bool(asynchronous),
        retries=given("retries", checks.whole_number, 0, 1000, default=0),
        tolerant=given("on_error", checks.one_of, ("raise", "fail")) == "fail",
        log=None if log is None else bool(log),
        seconds=given("seconds", checks.number_within, 0, math.inf, default=math.inf),
        history=history if isinstance(history, bool) else given("history", *interval),
        stagnation=given("stagnation", *interval),
        stagnation_tolerance=given(
            "stagnation_tolerance", checks.number_within, 0, 1, default=1e-4
        ),
        callback=callback,
        callback_every=given("callback_every", *interval, default=1),
    )
