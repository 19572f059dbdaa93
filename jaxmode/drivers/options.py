"""The options that `minimize`, `sweep` and `study` share, and their checks."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypedDict

import numpy as np

from jaxmode import checks
from jaxmode.drivers.executors import Borrowed, Pool
from jaxmode.drivers.workers import Workers
from jaxmode.files.atomic import FilePath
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
    timeout: float | None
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
        return self.executor is not None or self.workers is not None

    def width(self, problem: Problem) -> int:
        """Return how many candidates can be evaluated at once."""
        own = getattr(problem.definition.functions.objective, "jaxmode_workers", 1)
        return self.workers or (self.executor and self.executor.stated_width) or own

    def pool(self) -> Pool | None:
        """Return what runs the calls side by side. The caller closes it."""
        return self.executor or (Workers(self.workers, self.timeout) if self.workers else None)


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
    if executor is not None and (workers or timeout):
        raise ValueError(
            "workers and timeout need processes that jaxmode starts itself, since it cannot end a "
            "call in your executor; leave out executor=, or both of them"
        )
    if not (callback is None or callable(callback)):
        raise ValueError(f"callback = {callback!r} must be a function of the result so far")
    if not isinstance(log, (bool, np.bool_, type(None))):
        raise ValueError(f"log = {log!r} must be True, False or None; result.log.to_csv writes it")
    history = options.get("history") or False
    return RunOptions(
        executor=None if executor is None else Borrowed(executor),
        workers=workers or (None if timeout is None else 1),
        timeout=None if timeout == math.inf else timeout,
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
