"""`minimize` and `sweep`."""

import contextlib
import dataclasses
import math
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any, TypedDict, Unpack

import jax
import numpy as np

from jaxmode import checks
from jaxmode.algorithms.adaptive import adaptive
from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers import devices, memory
from jaxmode.drivers.checkpoint import Checkpoint
from jaxmode.drivers.compiled import CompiledEngine, columns_of
from jaxmode.drivers.hosted import HostedEngine
from jaxmode.drivers.interrupt import Interrupt
from jaxmode.drivers.job import Engine, Job
from jaxmode.drivers.loop import Loop
from jaxmode.drivers.monitor import Monitor
from jaxmode.drivers.progress import progress_bar
from jaxmode.files.atomic import FilePath
from jaxmode.generation import check_arguments
from jaxmode.modelling import starts
from jaxmode.modelling.evaluation import EvaluationError, Evaluator
from jaxmode.modelling.problem import Problem
from jaxmode.results.result import Result, Results
from jaxmode.results.status import Status


class Options(TypedDict, total=False):
    """The options that `minimize` and `sweep` share; `minimize` describes them."""

    start: Any
    checkpoint: FilePath | None
    progress: bool | None
    executor: Any
    on_error: str
    dtype: Any
    seconds: float | None
    stagnation: int | None
    stagnation_tolerance: float
    history: bool | int
    callback: Callable[[Any], Any] | None
    callback_every: int


def minimize(
    problem: Problem,
    algorithm: Algorithm | None = None,
    evaluations: int = 50_000,
    seed: int = 0,
    **options: Unpack[Options],
) -> Result:
    """Find a front of `problem` with at most `evaluations` calls. The default is `adaptive()`.

    Options:
        start: Points to evaluate first: rows, a result, or pytree candidates.
        checkpoint: A file to save the run in. If it exists, the run goes on from it.
        progress: True or False. By default a bar shows in a terminal or a notebook.
        executor: A `concurrent.futures` executor that runs the evaluations.
        on_error: "raise", or "fail" to count an exception as a failed evaluation.
        dtype: float64, whatever JAX's global flag says, or float32.
        seconds: Stop after this much wall time, at the end of a generation.
        stagnation: Stop when this many evaluations gain less than `stagnation_tolerance` (1e-4) of
            the front's hypervolume.
        history: Keep the front at growing intervals (True), or every so many evaluations.
        callback: Gets the result so far after each generation, or each `callback_every`
            evaluations. Returning True stops the run.

    Ctrl-C returns the front so far.

    >>> from jaxmode import problems
    >>> minimize(problems.get("ZDT1"), evaluations=2_000).evaluations
    2000
    """
    seeds = (checks.whole_number("seed", seed, 0, checks.MAX_SEED),)
    job = plan(problem, algorithm, evaluations, seeds, None, options)
    return _run(dataclasses.replace(job, shared=False), options, lambda results: results[0])


def sweep(
    problem: Problem,
    algorithm: Algorithm | None = None,
    evaluations: int = 50_000,
    seeds: int | Iterable[int] = 30,
    *,
    instances: Any = None,
    **options: Unpack[Options],
) -> Results:
    """Run `minimize` for many seeds at once, over all devices. `evaluations` is per seed.

    `seeds` is a count, which means 0, 1, 2 and so on, or the seeds themselves. `instances` gives
    each run its own problem data, stacked along a leading axis. On a CPU, call `use_all_cores`
    first.
    """
    job = plan(problem, algorithm, evaluations, seeds, instances, options)
    return _run(job, options, lambda results: results)


def plan(
    problem: Problem,
    algorithm: Algorithm | None,
    evaluations: int,
    seeds: int | Iterable[int],
    instances: Any,
    options: Options,
) -> Job:
    """Check a request without running anything."""
    for name in options.keys() - Options.__optional_keys__:
        checks.one_of("option", name, [*sorted(Options.__optional_keys__), "seed", "seeds"])
        raise ValueError(f"unknown option {name!r}; minimize takes seed, and sweep takes seeds")
    algorithm = adaptive() if algorithm is None else algorithm
    check_arguments(problem, algorithm)
    if problem.definition.functions.objective is None:
        raise ValueError("this problem has no objective; drive it with init, ask and tell")
    if checks.is_traced((problem, algorithm)):
        raise ValueError("minimize and sweep do not run under jit or vmap; use init and step there")
    budget = checks.whole_number("evaluations", evaluations, 1, checks.MAX_EVALUATIONS)
    population = algorithm.population_size(budget)
    checks.whole_number("evaluations", budget, population, budget, ", one population")
    dtype = checks.float_type(options.get("dtype") or np.float64)
    start = starts.start_points(problem.with_data(None), options.get("start"), dtype)
    if len(start) > budget // population * population:
        raise ValueError(f"start has {len(start)} points, too many for evaluations = {budget}")
    seeds = checked_seeds(seeds)
    if instances is not None:
        instances = jax.tree.map(
            lambda v: v if isinstance(v, jax.Array) else np.asarray(v), instances
        )
        for shape in {leaf.shape[:1] for leaf in jax.tree.leaves(instances)} - {(len(seeds),)}:
            raise ValueError(
                f"instances has a leading axis {shape}, but there are {len(seeds)} seeds"
            )
    job = Job(problem, algorithm, seeds, budget, population, dtype, start, instances, shared=True)
    _monitor(job, options), _deadline(options), _evaluator(options)
    if _compiles(job, options):
        with jax.enable_x64(dtype == np.float64):
            columns_of(job)
    return job


def checked_seeds(seeds: int | Iterable[int]) -> tuple[int, ...]:
    """Return the seeds that a count or a sequence stands for."""
    if not np.iterable(seeds):
        return tuple(range(checks.whole_number("seeds", seeds, 1, checks.MAX_SEEDS)))
    listed = seeds if isinstance(seeds, range) else list(seeds)
    checks.whole_number("the number of seeds", len(listed), 1, checks.MAX_SEEDS)
    return tuple(checks.whole_number("a seed in seeds", s, 0, checks.MAX_SEED) for s in listed)


def _compiles(job: Job, options: Options) -> bool:
    return job.problem.traceable and options.get("executor") is None


def _evaluator(options: Options) -> Evaluator:
    return Evaluator(options.get("executor"), options.get("on_error", "raise"))


def _deadline(options: Options) -> float:
    seconds = options.get("seconds")
    limit = math.inf if seconds is None else checks.number_within("seconds", seconds, 0, math.inf)
    return time.monotonic() + limit


def _interval(name: str, value: Any) -> int:
    return checks.whole_number(name, value, 1, checks.MAX_EVALUATIONS, " evaluation")


def _monitor(job: Job, options: Options) -> Monitor:
    history, stagnation = options.get("history") or False, options.get("stagnation")
    if not isinstance(history, bool):
        history = _interval("history", history)
        records = job.budget // max(history, job.population) * len(job.seeds)
        needed = 3 * records * job.algorithm.archive_size(2) * 2 * job.dtype.itemsize
        memory.require(needed, memory.host_bytes(), "seeds, or raise the interval of history")
    stagnation = None if stagnation is None else _interval("stagnation", stagnation)
    tolerance = options.get("stagnation_tolerance", 1e-4)
    return Monitor(
        job, history, stagnation, checks.number_within("stagnation_tolerance", tolerance, 0, 1)
    )


def _run(job: Job, options: Options, present: Callable[[Results], Any]) -> Any:
    deadline, monitor, evaluator = _deadline(options), _monitor(job, options), _evaluator(options)
    callback, path = options.get("callback"), options.get("checkpoint")
    if not (callback is None or callable(callback)):
        raise ValueError(f"callback = {callback!r} must be a function of the result so far")
    every = _interval("callback_every", options.get("callback_every", 1))
    if job.shared and jax.process_count() > 1 and not _compiles(job, options):
        raise ValueError("a sweep over several processes needs a traceable problem and no executor")

    with jax.enable_x64(job.dtype == np.float64), contextlib.closing(evaluator):
        checkpoint = None if path is None else Checkpoint(path, job, monitor)
        job, states = checkpoint.resume() if checkpoint else (job, None)
        spent = 0 if states is None else int(states.evaluations.max())
        if job.shared and np.ptp(devices.from_all_processes(np.int32(spent))):
            raise ValueError(
                f"the processes see different checkpoints at {path}; use a shared folder"
            )
        shown = options.get("progress") if devices.is_leader() else False
        title = f"{job.problem.name or ''} {job.algorithm.name}".strip()
        interrupt = Interrupt()
        with progress_bar(
            shown, title, job.budget // job.population * job.population, spent
        ) as bar:
            engine: Engine = (
                CompiledEngine(job, states)
                if _compiles(job, options)
                else HostedEngine(job, states, evaluator, interrupt.at_once)
            )
            notify = callback and (lambda results: callback(present(results)))
            loop = Loop(job, engine, monitor, checkpoint, interrupt, deadline, notify, every)
            try:
                with interrupt:
                    reason = loop.run(bar.update)
            except EvaluationError as error:
                error.result = present(loop.results(Status.ERROR)) if engine.spent else None
                raise
        results = loop.results(reason)
    _warn_of_failures(results, evaluator)
    return present(results)


def _warn_of_failures(results: Results, evaluator: Evaluator) -> None:
    if failures := sum(result.failures for result in results):
        total = sum(result.evaluations for result in results)
        first = evaluator.first_failure
        cause = f"; the first error was {first.__cause__!r}" if first else ""
        warnings.warn(
            f"{failures} of {total} evaluations failed or gave NaN or -inf{cause}",
            RuntimeWarning,
            stacklevel=4,
        )
