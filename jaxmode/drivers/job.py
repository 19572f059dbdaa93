"""A checked request to run."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers.driver import row
from jaxmode.drivers.known import Known
from jaxmode.modelling.evaluators import JaxEvaluator
from jaxmode.modelling.outputs import Labels
from jaxmode.modelling.problem import Problem
from jaxmode.results.evaluated import Evaluated
from jaxmode.seeds import key_data


@dataclasses.dataclass(frozen=True)
class Job:
    """One run per seed."""

    problem: Problem
    evaluator: Any  # the functions as they were when the job was planned
    algorithm: Algorithm
    seeds: tuple[int, ...]
    budget: int
    population: int
    dtype: np.dtype
    start: np.ndarray
    instances: Any  # the problem's data with a leading axis over the runs, or None
    shared: bool  # whether all processes of a distributed program work on it together
    logged: bool  # whether each evaluation is recorded as it finishes
    asynchronous: bool = False  # whether a free worker gets its next candidate at once
    known: Known | None = None
    spread_over: Any = None  # the mesh whose devices share the one run's evaluations

    @property
    def compiled(self) -> bool:
        """Whether JAX compiles the functions."""
        return isinstance(self.evaluator, JaxEvaluator)

    @property
    def stochastic(self) -> bool:
        """Whether the problem's values are noisy."""
        return self.evaluator.space.noisy

    @property
    def shares_noise(self) -> bool:
        """Whether the algorithm compares candidates on the same noise."""
        return len(set(self.algorithm.noise_groups(self.population))) < self.population

    @property
    def labels(self) -> Labels:
        """The labels that are known before any evaluation."""
        if self.compiled:
            return self.evaluator.shapes.labels
        names = self.evaluator.objectives.names
        if not names and self.known and self.known.names:
            return Labels(self.known.names, are_names=True)
        return Labels(names)

    @property
    def spends_all(self) -> bool:
        """Whether a last generation may be cut short, so that no evaluation is left over."""
        return self.algorithm.refines_trials and not self.compiled

    @property
    def avoids_repeats(self) -> bool:
        """Whether a candidate that has been evaluated is replaced by a new one."""
        return self.spends_all and not self.stochastic

    @property
    def projects(self) -> bool:
        """Whether trials are moved onto equalities."""
        return self.algorithm.refines_trials and bool(self.problem.definition.functions.equalities)

    @property
    def search_share(self) -> float:
        """The share of the budget and of the time that is not kept for measuring a noisy front."""
        return 1 - self.algorithm.remeasuring * self.stochastic

    @property
    def search_budget(self) -> int:
        """The evaluations that go to the search."""
        share = self.search_share
        generations = max(int(share * self.budget) // self.population, 1)
        return self.budget if self.spends_all and share == 1 else generations * self.population

    @property
    def budget_in_state(self) -> np.int32:
        """What algorithms see as the budget. It leaves out the measuring of a noisy front."""
        return np.int32(self.search_budget if self.stochastic else self.budget)

    @functools.cached_property
    def padded_start(self) -> np.ndarray:
        """The start points, then rows of +inf, so that few numbers of them need a compilation."""
        count, variables = self.start.shape
        rows = count and max(1 << (count - 1).bit_length(), min(256, 2**16 // variables))
        return np.pad(self.start, ((0, rows - count), (0, 0)), constant_values=np.inf)

    @functools.cached_property
    def earlier(self) -> Evaluated | None:
        """The known points, as the results pass them on."""
        return self.known and self.known.to_pass_on()

    @functools.cached_property
    def calls_for_one_row(self) -> Any:
        """The compiled functions, for one candidate at a time."""
        return self.calls_for(1)

    def calls_for(self, rows: int) -> Any:
        """Trace the functions for another number of candidates."""
        x = jax.ShapeDtypeStruct((rows, len(self.problem.lower)), self.dtype)
        evaluator: Any = self.problem.with_data(self.evaluator.data).evaluator(x, repairs=False)
        return evaluator.calls

    def key_data(self, runs: Iterable[int]) -> np.ndarray:
        """Return the raw data of `jax.random.key(seed)` for some of the runs."""
        return key_data(self.seeds[run] for run in runs)

    def evaluator_of(self, run: int) -> Any:
        """Return the evaluator with the data of one run."""
        if self.instances is None:
            return self.evaluator
        return self.evaluator.with_data(row(self.instances, run))
