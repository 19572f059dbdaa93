"""Watching runs at fixed evaluation counts: their history, and whether they still improve."""

import math
from typing import Any

import jax
import numpy as np

from jaxmode.drivers.driver import Driver
from jaxmode.drivers.job import Job
from jaxmode.results import indicators
from jaxmode.results.convergence import History
from jaxmode.results.result import Result
from jaxmode.state import State

HISTORY_GROWTH = 1.2


def next_multiple(spent: int, interval: int, population: int) -> int:
    """Return the end of the generation that next completes a multiple of `interval`."""
    return math.ceil((spent // interval + 1) * interval / population) * population


class Monitor:
    """Its schedule ignores the budget and the clock, so that resuming changes nothing."""

    def __init__(
        self, job: Job, history: bool | int, stagnation: int | None, tolerance: float
    ) -> None:
        self.job, self.history, self.stagnation, self.tolerance = (
            job,
            history,
            stagnation,
            tolerance,
        )
        self.stagnant = np.zeros(len(job.seeds), bool)
        self.times: list[int] = []
        self.fronts: list[np.ndarray] = []  # (seeds, A, M), with NaN in unused rows
        self.earlier: tuple[np.ndarray, np.ndarray] | None = None  # fronts and violations
        self.frozen: State | None = None  # holds the last states of stagnant runs

    def next_look(self, spent: int) -> float:
        """Return the next evaluation count at which `observe` has work."""
        return min(self._next_record(spent), self._next_check(spent))

    def _next_record(self, spent: int) -> float:
        size = self.job.population
        if self.history is not True:
            return next_multiple(spent, self.history, size) if self.history else math.inf
        generations = 1
        while generations * size <= spent:
            generations = math.ceil(generations * HISTORY_GROWTH)
        return generations * size

    def _next_check(self, spent: int) -> float:
        return (
            next_multiple(spent, self.stagnation, self.job.population)
            if self.stagnation
            else math.inf
        )

    def observe(self, driver: Driver) -> None:
        """Record the fronts and test for stagnation, if either is due."""
        spent = driver.spent
        if self.next_look(spent - 1) != spent:
            return
        f, valid, violation, others = driver.fetch(
            lambda s: (s.archive.f, s.archive.valid, s.archive.violation, s.population.violation)
        )
        f, violation = np.where(valid[..., None], f, np.nan), np.minimum(violation, others.min(1))
        if self.fronts and self.fronts[0].shape != f.shape:  # Nothing had worked until now.
            self.fronts = [np.full_like(f, np.nan) for _ in self.fronts]
        if self._next_record(spent - 1) == spent:
            self.times.append(spent)
            # A stagnant run's later states are thrown away.
            unused = (violation != 0) | self.stagnant
            self.fronts.append(np.where(unused[:, None, None], np.nan, f))
        if self._next_check(spent - 1) == spent:
            if self.earlier is not None:
                stagnant = self.stagnant.copy()
                for run in np.flatnonzero(~stagnant):
                    before = self.earlier[0][run], self.earlier[1][run]
                    stagnant[run] = not self._improved(*before, f[run], violation[run])
                if (stagnant != self.stagnant).any():
                    self.frozen, self.stagnant = self.states(driver.resumable()), stagnant
            self.earlier = f, violation

    def _improved(
        self, old: np.ndarray, old_violation: float, new: np.ndarray, violation: float
    ) -> bool:
        if old_violation > 0:
            return bool(violation < old_violation * (1 - self.tolerance))
        fronts = [indicators.as_points("f", front) for front in (old, new)]
        if len(fronts[0]) == len(fronts[1]) == 1:  # One point has no range to scale by.
            return bool((fronts[0] - fronts[1] > self.tolerance * np.abs(fronts[0])).any())
        before, after = indicators.relative_volumes(fronts, np.concatenate(fronts))
        return bool(after > before * (1 + self.tolerance))

    def states(self, states: State) -> State:
        """Return the states, with each stagnant one as it was when it stopped."""
        # A logged run is not advanced once it is stagnant.
        if self.frozen is not None and not self.job.logged:
            for live, frozen in zip(
                jax.tree.leaves(states), jax.tree.leaves(self.frozen), strict=True
            ):
                live[self.stagnant] = frozen[self.stagnant]
        return states

    def history_of(self, run: int, result: Result) -> History | None:
        """Return one run's history, ending with its result."""
        if not self.history:
            return None
        times = [time for time in self.times if time < result.evaluations]
        fronts = [front[run][~np.isnan(front[run][:, 0])] for front in self.fronts[: len(times)]]
        fronts = [front.reshape(-1, len(result.maximize)) for front in fronts]
        fronts = [np.where(result.maximize, -front, front) for front in fronts]
        return History(np.array([*times, result.evaluations]), [*fronts, result.feasible_f])

    def to_arrays(self) -> dict[str, Any]:
        """Return what a checkpoint must hold."""
        arrays = {"stagnant": self.stagnant, "history.times": self.times, "history.f": self.fronts}
        if self.earlier is not None:
            arrays["earlier.f"], arrays["earlier.violation"] = self.earlier
        return arrays

    def restore(self, arrays: dict[str, np.ndarray], states: State) -> None:
        """Invert `to_arrays`."""
        self.stagnant = arrays["stagnant"]
        self.frozen = states if self.stagnant.any() else None
        self.times, self.fronts = arrays["history.times"].tolist(), list(arrays["history.f"])
        if "earlier.f" in arrays:
            self.earlier = arrays["earlier.f"], arrays["earlier.violation"]
