"""What the loop needs from either driver, and the forms in which drivers hold states."""

import abc
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from jaxmode.results.result import Result
from jaxmode.state import KEY_KIND, State


class Driver(abc.ABC):
    """Holds the states of all runs and advances them in step. Keys are raw data."""

    spent: int  # evaluations in whole generations
    exhausted: np.ndarray  # which runs have no new candidate left
    batch_count = 1  # how many groups of runs take turns
    longest_stride = 2**20  # the most generations that `advance` should be given

    @abc.abstractmethod
    def advance(self, generations: int, running: np.ndarray) -> None:
        """Run generations for at least the `running` runs. On an error, the finished ones stay."""

    @abc.abstractmethod
    def fetch(self, part: Callable[[State], Any]) -> Any:
        """Return a part of the states as NumPy arrays, with a leading axis over the runs."""

    @abc.abstractmethod
    def measure(self, run: int, x: np.ndarray, keys: np.ndarray) -> tuple[Any, Any, Any]:
        """Return the objectives, constraints and extra outputs of points, outside the search."""

    @property
    def has_results(self) -> bool:
        """Whether any evaluation has finished."""
        return self.spent > 0

    def spend_rest(self, count: int, running: np.ndarray) -> None:
        """End the runs with fewer evaluations than a generation has."""
        raise NotImplementedError

    def await_calls(self) -> None:  # noqa: B027
        """Let any calls that are still running finish, and begin no others."""

    def abandon_calls(self) -> None:  # noqa: B027
        """Give up any calls that are still running."""

    def resumable(self) -> State:
        """Return the states from which the runs could go on."""
        return self.fetch(lambda state: state)

    def completed(self, run: int, result: Result, with_log: bool) -> Result:
        """Return the result with what the driver knows of the run, and its state does not."""
        return result


def row(tree: Any, index: Any) -> Any:
    """Index the leading axis of every leaf."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def stacked(trees: Iterable[Any]) -> Any:
    """Return one pytree of NumPy arrays, with a leading axis over the given ones."""
    return jax.tree.map(lambda *rows: np.stack(rows), *trees)


def raw_key(state: State) -> State:
    """Return the state with its key as plain integers, which NumPy and files can hold."""
    return state._replace(key=jax.random.key_data(state.key))


def typed_key(state: State) -> State:
    """Invert `raw_key`."""
    return state._replace(key=jax.random.wrap_key_data(state.key, impl=KEY_KIND))
