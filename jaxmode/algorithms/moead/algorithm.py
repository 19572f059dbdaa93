"""MOEA/D-DE, with its usual settings."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode import operators as op
from jaxmode.algorithms.base import Memory, checked_population
from jaxmode.algorithms.baseline import Baseline
from jaxmode.algorithms.moead import neighbourhoods
from jaxmode.operators import directions
from jaxmode.state import State


@dataclasses.dataclass(frozen=True)
class Moead(Baseline):
    """Each parent solves one weighted Chebyshev problem, and trades with its neighbours.

    The memory holds the `ideal` values so far, and which trials stay `local`.
    """

    max_population = checks.MAX_QUADRATIC_POPULATION

    scale: Any
    crossover: Any
    locality: Any
    mutation_eta: Any
    neighbours: int
    replacements: int

    def made_by(self) -> Callable[..., Any]:
        """Return `moead`."""
        return moead

    def _near(self, points: op.Points) -> np.ndarray:
        size, objectives = points.f.shape
        return neighbourhoods.neighbours(objectives, size, min(self.neighbours, size - 1))

    def initial_memory(self, key: Array, population: op.Points) -> Memory:
        """Begin with nothing seen."""
        return {"ideal": population.f[0], "local": jnp.ones(len(population.f), bool)}

    def memory_after_change(self, key: Array, state: State) -> Memory:
        """Take the ideal values from the parents."""
        parents = state.population
        ideal = jnp.where((parents.violation == 0)[:, None], parents.f, jnp.inf).min(0)
        return state.memory | {"ideal": ideal}

    def vary(self, key: Array, state: State, box: op.Box) -> tuple[Array, Memory]:
        """Move each parent by the difference of two neighbours, or at times of any two."""
        keys, x = iter(op.split(key, 6)), state.population.x
        near, rows = jnp.asarray(self._near(state.population)), np.arange(len(x), dtype=np.int32)
        draw, *lots = op.uniform(next(keys), (3, len(x)), x.dtype)
        local = draw < jnp.asarray(self.locality).astype(x.dtype)
        count = jnp.where(local, near.shape[1], len(x)).astype(x.dtype)
        first = jnp.floor(lots[0] * count)
        second = (first + 1 + jnp.floor(lots[1] * (count - 1))) % count
        picks = jnp.stack([first, second], 1).astype(jnp.int32)
        donors = jnp.where(local[:, None], near[rows[:, None], picks], picks)
        one, other = (state.population.take(donors[:, i]).x for i in range(2))
        mutants = op.mutate(next(keys), x, one - other, self.scale, box)
        trials = op.binomial_crossover(next(keys), x, mutants, self.crossover)
        trials = op.bounce_back(next(keys), trials, x, box)
        trials = op.polynomial_mutation(next(keys), trials, box, eta=self.mutation_eta)
        return op.discrete_moves(next(keys), trials, x, one, box), state.memory | {"local": local}

    def survive(self, state: State, trials: op.Points) -> tuple[op.Points, Memory]:
        """Let each trial in turn replace a few of the neighbours that it beats."""
        parents, (size, objectives) = state.population, trials.f.shape
        feasible = (trials.violation == 0)[:, None]
        ideal = jnp.minimum(state.memory["ideal"], jnp.where(feasible, trials.f, jnp.inf).min(0))
        weights = np.maximum(directions.weights(objectives, size), 1e-4)
        visits = np.eye(size, dtype=bool)
        np.put_along_axis(visits, self._near(parents), True, 1)
        offered = jnp.asarray(visits) | ~state.memory["local"][:, None]
        rules = weights, ideal, offered, self.replacements
        kept = neighbourhoods.replacements(state.key, trials, parents, *rules)
        return trials.join(parents).take(kept), state.memory | {"ideal": ideal}


def moead(
    population: int = 100,
    archive: int | None = None,
    *,
    scale: float = 0.5,
    crossover: float = 1,
    neighbours: int = 20,
    locality: float = 0.9,
    replacements: int = 3,
    mutation_eta: float = 20,
) -> Moead:
    """MOEA/D-DE (Li and Zhang 2009), with a whole generation made before any of it is evaluated.

    Args:
        archive, mutation_eta: As for `nsga2`.
        scale, crossover: F and CR, as for `mode`.
        neighbours: How many others count as near to a parent, by their weights.
        locality: The probability that a trial is made from, and offered to, those alone.
        replacements: The most parents that one trial replaces. The paper has 2, but it updates the
            population after every trial. With whole generations, 3 converges about as fast.
    """
    return Moead(
        "moead",
        checked_population(population, 3, "moead"),
        archive,
        checks.number_within("scale", scale, 0, 2),
        checks.number_within("crossover", crossover, 0, 1),
        checks.number_within("locality", locality, 0, 1),
        checks.number_within("mutation_eta", mutation_eta, 0, 1000),
        checks.whole_number("neighbours", neighbours, 2, checks.MAX_POPULATION),
        checks.whole_number("replacements", replacements, 1, 100),
    )
