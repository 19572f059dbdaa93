"""`minimize` and `sweep`."""

import contextlib
import dataclasses
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Unpack

import jax
import numpy as np

from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers import cache, resources, spreading
from jaxmode.drivers.asynchronous import AsynchronousDriver
from jaxmode.drivers.checkpoint import Checkpoint
from jaxmode.drivers.defaults import SMALL_BUDGET
from jaxmode.drivers.devices import from_all_processes, is_leader
from jaxmode.drivers.dispatch import Dispatcher
from jaxmode.drivers.driver import Driver
from jaxmode.drivers.host import HostDriver
from jaxmode.drivers.interrupt import Interrupt
from jaxmode.drivers.job import Job
from jaxmode.drivers.log import EvaluationLog
from jaxmode.drivers.loop import Loop
from jaxmode.drivers.monitor import Monitor
from jaxmode.drivers.options import Options, checked
from jaxmode.drivers.planning import plan
from jaxmode.drivers.progress import noting_compilation, progress_bar
from jaxmode.drivers.scan import ScanDriver
from jaxmode.kernels.fusion import default_is_cpu
from jaxmode.modelling.jax_settings import without_debugging
from jaxmode.modelling.problem import Problem
from jaxmode.results import indicators
from jaxmode.results.result import Result
from jaxmode.results.sweeps import Results
from jaxmode.seeds import checked_seed, key_data
from jaxmode.state import State

# Beyond this, the host driver's calls would cost more time than they save in compilation.
MOST_HOST_GENERATIONS = 2500


def minimize(
    problem: Problem,
    algorithm: Algorithm | None = None,
    evaluations: int = 50_000,
    seed: int | jax.Array = 0,
    *,
    devices: Sequence[Any] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Find a front of `problem` with at most `evaluations` calls.

    The default algorithm is `surrogate()` for up to 5,000 evaluations, and else `adaptive()`. A
    problem with 500 continuous variables or more gets `moes()` instead, and so does a noisy one
    with fewer. `seed` is a whole number or a JAX key.

    Options:
        start: Points to evaluate first: rows, candidates, a table or its path, or a result.
        known: Points that have been evaluated already, and so cost nothing: a result, a log, a
            table or its path, (x, f) or (x, f, g). Points that this problem does not allow are
            never returned, but the surrogate's model learns from them.
        checkpoint: A file to save the run in. If it exists, the run goes on from it.
        progress: True or False. By default a bar shows in a terminal or a notebook.
        workers: The number of processes in which to call the function. jaxmode starts and ends
            them.
        executor: Your own `concurrent.futures` executor or Dask client, in which to call it
            instead. If that cannot tell how many calls it makes at once, say so with `workers`.
        asynchronous: Give a worker its next candidate as soon as it is free. The result then
            depends on the order in which calls finish, and not on the seed alone.
        devices: Spread a traceable function's evaluations over these. With `jax.devices()`, all
            processes of `jax.distributed` share one run. By default a long run takes this
            process's devices, if it finds that faster.
        timeout: The seconds after which a call is ended, with any programs that it started.
        retries: How often to try again a call that raised or ran out of time.
        log: Whether `result.log` holds every evaluation. By default it does for a function that is
            not traceable, up to 100 MB.
        on_error: "raise", or "fail" to count an exception as a failed evaluation.
        dtype: The precision. By default it is float64, whatever JAX's global flag says, or float32
            if the problem's `center` is.
        seconds: Stop after this much wall time, at the end of a generation.
        stagnation: Stop when this many evaluations gain less than `stagnation_tolerance` (1e-4) of
            the front's hypervolume.
        history: Keep the front at growing intervals (True), or every so many evaluations.
        callback: Gets the result so far after each generation, or each `callback_every`
            evaluations. Returning True stops the run.

    Ctrl-C or SIGTERM returns the front so far.

    >>> from jaxmode import problems
    >>> minimize(problems.get("ZDT1"), evaluations=6_000).evaluations
    6000
    """
    job = plan(problem, algorithm, evaluations, key_data([checked_seed(seed)]), None, options)
    job = dataclasses.replace(job, shared=False)
    job = job if devices is None else spreading.over(job, devices)
    return run(job, options, lambda results: results[0])


def sweep(
    problem: Problem,
    algorithm: Algorithm | None = None,
    evaluations: int = 50_000,
    seeds: int | Iterable[int] | jax.Array | np.ndarray = 30,
    *,
    instances: Any = None,
    **options: Unpack[Options],
) -> Results:
    """Run `minimize` for many seeds at once, over all devices. `evaluations` is per seed.

    `seeds` is a count, which means 0, 1, 2 and so on, or the seeds themselves, as numbers or JAX
    keys. `instances` gives each run its own problem data, stacked along a leading axis. On a CPU,
    call `use_all_cores` first.
    """
    job = plan(problem, algorithm, evaluations, seeds, instances, options)
    return run(job, options)


def runs_on_host(job: Job) -> bool:
    """Choose between the host driver and the scan driver."""
    functions = job.problem.definition.functions
    # The surrogate's generations are single evaluations, and it is slow to compile.
    longest = max(MOST_HOST_GENERATIONS * job.population, SMALL_BUDGET)
    is_short = len(job.seeds) == 1 and job.budget <= longest
    # Compiled apart from the algorithm, these would round differently than in a sweep.
    shapes_trials = functions.equalities or functions.repair or job.algorithm.needs_gradients
    is_alone = default_is_cpu() and not (job.shared and jax.process_count() > 1)
    return job.logged or (is_short and is_alone and not shapes_trials and not job.spread_over)


def _driver(job: Job, states: State | None, dispatcher: Dispatcher) -> Driver:
    if job.asynchronous:
        return AsynchronousDriver(job, states, dispatcher)
    return HostDriver(job, states, dispatcher) if runs_on_host(job) else ScanDriver(job, states)


def run(job: Job, options: Options, present: Callable[[Results], Any] = Results) -> Any:
    """Carry out a job, and return its results in the form that `present` gives them."""
    run_options, path = checked(options), options.get("checkpoint")
    deadline = time.monotonic() + run_options.seconds * job.search_share
    if job.shared and jax.process_count() > 1 and job.logged:
        raise ValueError(
            "a sweep over several processes needs a traceable problem, and no executor, workers or "
            "log"
        )
    resources.make_room_for_programs()
    monitor = Monitor(
        job, run_options.history, run_options.stagnation, run_options.stagnation_tolerance
    )
    log, interrupt = EvaluationLog(len(job.seeds), run_options.log), Interrupt()
    # The seeds get a mesh of their own, whatever mesh the caller has set.
    with job.evaluator.precision(), jax.set_mesh(None), contextlib.ExitStack() as stack:
        stack.enter_context(without_debugging())
        stack.enter_context(cache.keeping())
        checkpoint = states = None
        if path is not None:
            checkpoint = Checkpoint(path, job, monitor, log)
            states = stack.enter_context(checkpoint.opened())
        spent = 0 if states is None else int(states.evaluations.max())
        if job.shared and np.ptp(from_all_processes(np.int32(spent))):
            raise ValueError(
                f"the processes see different checkpoints at {path}; use a shared folder"
            )
        shown = options.get("progress") if is_leader() else False
        title = f"{job.problem.name or ''} {job.algorithm.name}".strip()
        total = job.budget if job.stochastic else job.search_budget
        bar = stack.enter_context(progress_bar(shown, title, total, spent))
        stack.enter_context(noting_compilation(bar))

        @contextlib.contextmanager
        def around_calls() -> Iterator[None]:
            with interrupt.at_once():
                yield
            if checkpoint:
                checkpoint.sync()

        dispatcher = Dispatcher(job, run_options, log, around_calls)
        if checkpoint and job.logged:
            checkpoint.follow(dispatcher.reader)
        driver = _driver(job, states, dispatcher)
        stack.enter_context(interrupt)
        stack.callback(dispatcher.close)
        watch = interrupt, deadline, run_options.callback, run_options.callback_every
        results = Loop(job, driver, monitor, checkpoint, *watch, present).run(bar.update)
    for warning in _warnings(results, dispatcher.first_failure):
        warnings.warn(warning, RuntimeWarning, stacklevel=3)
    return present(results)


def _warnings(results: Results, first: Exception | None) -> Iterator[str]:
    if failures := sum(result.failures for result in results):
        total = sum(result.evaluations for result in results)
        cause = f"; the first error was {first.__cause__!r}" if first else ""
        yield f"{failures} of {total} evaluations failed or gave NaN or -inf{cause}"
    for result in results:
        sign = np.where(result.maximize, -1, 1)
        for objective, value in indicators.stand_ins(result.feasible_f * sign):
            value *= sign[objective]
            yield (
                f"the front has a point with {result.objective_names[objective]} = {value:g}, far "
                "beyond the others. If that value stands for a failure, return NaN instead: as it "
                "is, it moves the knee and the hypervolume, and makes stagnation stop too early"
            )
            return
