"""Evaluating candidates on the host, in this process or through an executor."""

import concurrent.futures as futures
import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxmode import checks
from jaxmode.modelling import calling

if TYPE_CHECKING:
    from jaxmode.modelling.problem import Problem


class EvaluationError(RuntimeError):
    """The user's function raised, or its worker died.

    Attributes:
        x: (N, D) candidates, among which is the one at fault; one row if it is known.
        result: What the driver would have returned after the last finished generation.
    """

    x: np.ndarray
    result: Any = None


def _call(functions: calling.Functions, candidate: Any, data: Any, double: bool) -> Any:
    # Workers do not inherit the precision of the run, and the function may use JAX.
    with jax.enable_x64(double):
        return functions(candidate, data)


class Evaluator:
    """Maps (N, D) variables to objectives, constraints and equalities, one call per candidate."""

    def __init__(self, executor: Any = None, on_error: str = "raise") -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError(f"executor = {executor!r} must be a concurrent.futures executor")
        self.tolerant = checks.one_of("on_error", on_error, ("raise", "fail")) == "fail"
        # A Dask client is not an executor itself, but offers one.
        self.executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
        self.replacement: futures.Executor | None = None
        self.widths: tuple[int, ...] | None = None
        self.first_failure: EvaluationError | None = None

    def close(self) -> None:
        """Stop the pool that took the place of a broken one, if any."""
        if self.replacement is not None:
            self.replacement.shutdown(wait=False, cancel_futures=True)

    def __call__(self, problem: "Problem", x: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return (N, M), (N, K) and (N, E) arrays, with NaN rows for tolerated failures."""
        functions = problem.definition.functions
        if functions.objective is None:
            raise ValueError("this problem has no objective; drive it with ask and tell")
        pieces = len(x)
        if functions.vectorized:
            pieces = 1 if self.executor is None else min(len(x), self._workers())
        batches = np.array_split(x, pieces)
        run = self._run_here if self.executor is None else self._run_in_executor
        done: dict[int, tuple] = {}

        def arguments(index: int) -> tuple[Any, ...]:
            batch = batches[index] if functions.vectorized else batches[index][0]
            return functions, problem.candidate(batch), problem.data, x.dtype == np.float64

        def finish(index: int, outcome: Callable[[], Any], suspects: list[int]) -> None:
            try:
                raw = outcome()
            except calling.OutputError:
                raise
            except Exception as cause:
                error = _blame(cause, np.concatenate([batches[i] for i in suspects]), suspects)
                if not self.tolerant:
                    raise error from cause
                error.__cause__ = cause
                self.first_failure = self.first_failure or error
            else:
                done[index] = self._rows(raw, batches[index], functions.vectorized)

        run(len(batches), arguments, finish)
        if self.widths is None:
            # Nothing has ever worked, so even the number of objectives is unknown.
            assert self.first_failure is not None
            self.first_failure.add_note("No candidate has worked yet, so the run cannot go on.")
            raise self.first_failure
        return tuple(
            np.concatenate(
                [
                    done[index][part] if index in done else np.full((len(batch), width), np.nan)
                    for index, batch in enumerate(batches)
                ],
                dtype=x.dtype,
            )
            for part, width in enumerate(self.widths)
        )

    def _rows(self, raw: Any, batch: np.ndarray, vectorized: bool) -> tuple:
        rows = len(batch) if vectorized else None
        values = tuple(np.atleast_2d(v) for v in calling.as_arrays(raw, rows, batch.dtype, np))
        widths = tuple(part.shape[1] for part in values)
        if self.widths not in (None, widths):
            raise calling.OutputError(
                f"the problem returned {widths} objectives, constraints and equalities for "
                f"x = {batch[0].tolist()}, but {self.widths} before; return NaN for a failure"
            )
        self.widths = widths
        return values

    def _workers(self) -> int:
        return getattr(self.executor, "_max_workers", None) or os.cpu_count() or 1

    def _run_here(self, tasks: int, arguments: Callable, finish: Callable) -> None:
        for index in range(tasks):
            finish(index, functools.partial(_call, *arguments(index)), [index])

    def _run_in_executor(self, tasks: int, arguments: Callable, finish: Callable) -> None:
        # One dead worker fails all that a process pool holds, so it holds no more than it runs.
        is_pool = isinstance(self.executor, futures.ProcessPoolExecutor)
        capacity = self._workers() if is_pool else tasks
        waiting = list(reversed(range(tasks)))
        running: dict[futures.Future, int] = {}
        try:
            while waiting or running:
                while waiting and len(running) < capacity:
                    try:
                        future = self.executor.submit(_call, *arguments(waiting[-1]))
                    except futures.BrokenExecutor:
                        if running:
                            break
                        if not is_pool:
                            raise
                        self._replace_pool()
                    else:
                        running[future] = waiting.pop()
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    broken = isinstance(future.exception(), futures.BrokenExecutor)
                    suspects = sorted(running.values()) if broken else [running[future]]
                    finish(running.pop(future), future.result, suspects)
        finally:
            for future in running:
                future.cancel()

    def _replace_pool(self) -> None:
        # A broken pool takes no more work, and has no public way to be copied.
        old = self.executor
        self.close()
        self.executor = self.replacement = futures.ProcessPoolExecutor(
            old._max_workers, old._mp_context, old._initializer, old._initargs
        )


def _blame(cause: Exception, x: np.ndarray, tasks: list[int]) -> EvaluationError:
    shown = "; ".join(np.array2string(row, separator=", ", threshold=40) for row in x[:8])
    which = (
        f"candidate {tasks[0]} of its generation,"
        if len(x) == 1
        else f"one of {len(x)} candidates,"
    )
    error = EvaluationError(
        f"evaluation failed for {which} x = {shown}{'; ...' * (len(x) > 8)}: "
        f"{type(cause).__name__}: {cause}. "
        "Pass on_error='fail' to count such a candidate as a failed evaluation"
    )
    error.x = x
    return error
