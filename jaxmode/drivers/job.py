"""A checked request to run, and what both engines need from it."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import jax
import numpy as np

from jaxmode.algorithms.base import Algorithm
from jaxmode.modelling.problem import Problem
from jaxmode.state import State

KEY_KIND = "threefry2x32"


@dataclasses.dataclass(frozen=True)
class Job:
    """One run per seed."""

    problem: Problem
    algorithm: Algorithm
    seeds: tuple[int, ...]
    budget: int
    population: int
    dtype: np.dtype
    start: np.ndarray
    instances: Any  # the problem's data with a leading axis over the runs, or None
    shared: bool  # whether all processes of a distributed program work on it together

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


class Engine(Protocol):
    """Holds the states of all runs and advances them in step. Keys are raw data."""

    spent: int
    batch_count: int  # how many groups of runs take turns
    longest_stride: int  # the most generations that `advance` should be given

    def advance(self, generations: int, running: np.ndarray) -> None:
        """Run generations for at least the `running` runs. On an error nothing changes."""

    def fetch(self, part: Callable[[State], Any]) -> Any:
        """Return a part of the states as NumPy arrays, with a leading axis over the runs."""


def row(tree: Any, index: Any) -> Any:
    """Index the leading axis of every leaf."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def raw_key(state: State) -> State:
    """Return the state with its key as plain integers, which NumPy and files can hold."""
    return state._replace(key=jax.random.key_data(state.key))


def typed_key(state: State) -> State:
    """Invert `raw_key`."""
    return state._replace(key=jax.random.wrap_key_data(state.key, impl=KEY_KIND))
