"""A checked request to run, and what both engines need from it."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers.known import Known
from jaxmode.modelling.problem import Problem
from jaxmode.modelling.tracing import KEY_KIND
from jaxmode.results.result import Result
from jaxmode.state import State

# The share of a stochastic problem's budget, and of its time, that measures the front afresh.
CONFIRMING = 0.25


@dataclasses.dataclass(frozen=True)
class Job:
    """One run per seed."""

    problem: Problem  # with a snapshot of its functions, if JAX is to compile them
    algorithm: Algorithm
    seeds: tuple[int, ...]
    budget: int
    population: int
    dtype: np.dtype
    start: np.ndarray
    instances: Any  # the problem's data with a leading axis over the runs, or None
    shared: bool  # whether all processes of a distributed program work on it together
    hosted: bool = False  # whether the host makes each generation's calls
    known: Known | None = None

    @property
    def stochastic(self) -> bool:
        """Whether the problem's values are noisy."""
        return self.problem.definition.functions.stochastic

    @property
    def spends_all(self) -> bool:
        """Whether a last generation may be cut short, so that no evaluation is left over."""
        return self.algorithm.refines_trials and not self.problem.traceable

    @property
    def search_budget(self) -> int:
        """The evaluations that go to the search."""
        share = 1 - CONFIRMING * self.stochastic
        generations = max(int(share * self.budget) // self.population, 1)
        return self.budget if self.spends_all and share == 1 else generations * self.population

    @functools.cached_property
    def single(self) -> Problem:
        """The traceable problem, for one candidate at a time."""
        return self.problem_of(0).snapshot(1, self.dtype)

    @functools.cached_property
    def padded_start(self) -> np.ndarray:
        """The start points, then rows of +inf, so that few numbers of them need a compilation."""
        count, variables = self.start.shape
        rows = count and max(1 << (count - 1).bit_length(), min(256, 2**16 // variables))
        return np.pad(self.start, ((0, rows - count), (0, 0)), constant_values=np.inf)

    def key_data(self, runs: Iterable[int]) -> np.ndarray:
        """Return the raw data of `jax.random.key(seed)` for some of the runs."""
        return np.array([(0, self.seeds[run]) for run in runs], np.uint32)

    def problem_of(self, run: int) -> Problem:
        """Return the problem with the data of one run."""
        return (
            self.problem
            if self.instances is None
            else self.problem.with_data(row(self.instances, run))
        )


class Engine(abc.ABC):
    """Holds the states of all runs and advances them in step. Keys are raw data."""

    spent: int  # evaluations in whole generations
    exhausted: np.ndarray  # which runs have no new candidate left
    batch_count = 1  # how many groups of runs take turns
    longest_stride = 1  # the most generations that `advance` should be given

    @abc.abstractmethod
    def advance(self, generations: int, running: np.ndarray) -> None:
        """Run generations for at least the `running` runs. On an error, the finished ones stay."""

    @abc.abstractmethod
    def fetch(self, part: Callable[[State], Any]) -> Any:
        """Return a part of the states as NumPy arrays, with a leading axis over the runs."""

    @abc.abstractmethod
    def measure(self, run: int, x: np.ndarray, keys: np.ndarray) -> tuple[Any, Any, Any]:
        """Return the objectives, constraints and extra outputs of points, outside the search."""

    def spend_rest(self, count: int, running: np.ndarray) -> None:
        """End the runs with fewer evaluations than a generation has."""
        raise NotImplementedError

    def resumable(self) -> State:
        """Return the states from which the runs could go on."""
        return self.fetch(lambda state: state)

    def completed(self, run: int, result: Result, logged: bool) -> Result:
        """Return the result with what the host knows of the run, and its state does not."""
        return result


def row(tree: Any, index: Any) -> Any:
    """Index the leading axis of every leaf."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def raw_key(state: State) -> State:
    """Return the state with its key as plain integers, which NumPy and files can hold."""
    return state._replace(key=jax.random.key_data(state.key))


def typed_key(state: State) -> State:
    """Invert `raw_key`."""
    return state._replace(key=jax.random.wrap_key_data(state.key, impl=KEY_KIND))


def stacked(trees: Iterable[Any]) -> Any:
    """Return one pytree of NumPy arrays, with a leading axis over the given ones."""
    return jax.tree.map(lambda *rows: np.stack(rows), *trees)
