"""GDE3, with its usual settings."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jax import Array

from jaxmode import checks
from jaxmode import operators as op
from jaxmode.algorithms.base import Memory, checked_population
from jaxmode.algorithms.baseline import Baseline
from jaxmode.state import State


@dataclasses.dataclass(frozen=True)
class Gde3(Baseline):
    """DE/rand/1/bin, in which a trial first meets its own parent."""

    scale: Any
    crossover: Any

    needs_bounds = False

    def made_by(self) -> Callable[..., Any]:
        """Return `gde3`."""
        return gde3

    def vary(self, key: Array, state: State, box: op.Box) -> tuple[Array, Memory]:
        """Make one trial per parent."""
        donor_key, scale_key, mutate_key, bound_key, cross_key, move_key = op.split(key, 6)
        x = state.population.x
        base, one, other = op.donors(donor_key, x, 3)
        scale = op.uniform(scale_key, (len(x),), x.dtype) if self.scale is None else self.scale
        mutants = op.mutate(mutate_key, base, one - other, scale, box)
        mutants = op.bounce_back(bound_key, mutants, base, box)
        trials = op.binomial_crossover(cross_key, x, mutants, self.crossover)
        return op.discrete_moves(move_key, trials, x, base, box), state.memory

    def survive(self, state: State, trials: op.Points) -> tuple[op.Points, Memory]:
        """Keep the best of those whom the duels have left."""
        pool, present = trials.join(state.population), op.duel(trials, state.population)
        return pool.take(op.survivors(pool, len(trials.x), present=present)), state.memory


def gde3(
    population: int = 100,
    archive: int | None = None,
    *,
    scale: float | None = None,
    crossover: float = 0.5,
) -> Gde3:
    """GDE3 (Kukkonen and Lampinen 2005), with pymoo's settings.

    Args:
        archive: As for `nsga2`.
        scale: F, which multiplies the difference of two parents. By default each trial draws its
            own from 0 to 1.
        crossover: CR, the share of its variables that a trial takes from the mutant.
    """
    scale = None if scale is None else checks.number_within("scale", scale, 0, 2)
    crossover = checks.number_within("crossover", crossover, 0, 1)
    return Gde3("gde3", checked_population(population, 3, "gde3"), archive, scale, crossover)
