"""NSGA-II and NSGA-III, with their usual settings."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmode import checks
from jaxmode import operators as op
from jaxmode.algorithms.base import Memory, checked_population
from jaxmode.algorithms.baseline import Baseline
from jaxmode.algorithms.nsga import niching
from jaxmode.operators import directions, genetic, survival, tables
from jaxmode.operators.points import dominates
from jaxmode.operators.randomness import chance
from jaxmode.state import State

MUTATED = 0.9  # the share of children that pymoo offers to mutation


@dataclasses.dataclass(frozen=True)
class Nsga2(Baseline):
    """Tournaments, simulated binary crossover and polynomial mutation."""

    crossover_probability: Any
    crossover_eta: Any
    mutation_eta: Any

    def made_by(self) -> Callable[..., Any]:
        """Return `nsga2`."""
        return nsga2

    def needs_whole_generations(self) -> None:
        """Its children compete with all the parents, so their order does not matter."""

    def beats(self, parents: op.Points, one: Array, other: Array) -> Array:
        """Say whether `one` wins a tournament: as the dominant point, or else the less crowded."""
        space = op.crowding_distance(parents.f, op.ranks(parents))
        has_more_space = tables.rows(space, one) > tables.rows(space, other)
        return dominates(parents, one, other) | (~dominates(parents, other, one) & has_more_space)

    def vary(self, key: Array, state: State, box: op.Box) -> tuple[Array, Memory]:
        """Breed as many children as there are parents. Spares take the place of mere copies."""
        mate_key, cross_key, mutate_key, spare_key, move_key = op.split(key, 5)
        size = len(state.trials)
        one, other = genetic.tournament_pairs(mate_key, size)
        winners = jnp.where(self.beats(state.population, other, one), other, one)
        pairs = size * 9 // 16 + 1  # an eighth more than the population needs
        mates = state.population.take(jnp.resize(winners, (2 * pairs,))).x
        rates = self.crossover_probability, self.crossover_eta
        children = op.simulated_binary_crossover(cross_key, mates, box, *rates)
        mutants = op.polynomial_mutation(mutate_key, children, box, eta=self.mutation_eta)
        children = tables.where_rows(chance(spare_key, (len(mates),), MUTATED), mutants, children)
        children = op.discrete_moves(move_key, children, mates, mates[::-1], box)
        return tables.rows(
            children, tables.first_marked((children != mates).any(1), size)
        ), state.memory


@dataclasses.dataclass(frozen=True)
class Nsga3(Nsga2):
    """The memory holds the `ideal` and the `worst` values so far, and the extreme points."""

    max_population = checks.MAX_QUADRATIC_POPULATION

    def made_by(self) -> Callable[..., Any]:
        """Return `nsga3`."""
        return nsga3

    def beats(self, parents: op.Points, one: Array, other: Array) -> Array:
        """Let only a smaller violation win."""
        return tables.rows(parents.violation, one) < tables.rows(parents.violation, other)

    def initial_memory(self, key: Array, population: op.Points) -> Memory:
        """Begin with nothing seen."""
        nothing = population.f[0]
        return {"ideal": nothing, "worst": -nothing, "corners": jnp.diag(nothing) + nothing[None]}

    def survive(self, state: State, trials: op.Points) -> tuple[op.Points, Memory]:
        """Keep the best fronts, and of the last one those that fill the emptiest directions."""
        pool, size, memory = trials.join(state.population), len(trials.x), dict(state.memory)
        feasible = (pool.violation == 0)[:, None]
        highest = jnp.where(feasible, pool.f, -jnp.inf).max(0)
        ideal = jnp.minimum(memory["ideal"], jnp.where(feasible, pool.f, jnp.inf).min(0))
        worst = jnp.maximum(memory["worst"], highest)

        def cut(front: op.Front, count: Array | int) -> Array:
            assert front.ahead is not None
            chosen = front.member | front.ahead
            usable = jnp.concatenate([jnp.isfinite(memory["corners"]).all(1), chosen])
            corners = niching.extremes(jnp.vstack([memory["corners"], pool.f]), usable, ideal)
            memory["corners"] = jnp.where(chosen.any(), corners, jnp.inf)
            span = jnp.minimum(niching.intercepts(corners - ideal[None]), worst - ideal)
            is_first = chosen & survival.leaders(pool)
            extent = jnp.where(is_first[:, None], pool.f, -jnp.inf).max(0) - ideal
            span = jnp.where(jnp.isnan(span), extent, span)
            span = jnp.where(span > 1e-6, span, jnp.where(highest > ideal, highest - ideal, 1))
            z = (pool.f - ideal[None]) / span[None]
            lines = directions.even_directions(len(ideal), size)
            return niching.cut_by_niches(state.key, front, count, z, lines)

        kept = op.survivors(pool, size, cut)
        return pool.take(kept), memory | {"ideal": ideal, "worst": worst}


def _genetic(probability: float, crossover_eta: float, mutation_eta: float) -> tuple[Any, ...]:
    return (
        checks.number_within("crossover_probability", probability, 0, 1),
        checks.number_within("crossover_eta", crossover_eta, 0, 1000),
        checks.number_within("mutation_eta", mutation_eta, 0, 1000),
    )


def nsga2(
    population: int = 100,
    archive: int | None = None,
    *,
    crossover_probability: float = 0.9,
    crossover_eta: float = 15,
    mutation_eta: float = 20,
) -> Nsga2:
    """NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002), with pymoo's settings.

    Args:
        archive: If given, the result holds up to this many of the whole run's best points. By
            default it is the front of the last population.
        crossover_probability: The probability that a pair of parents is crossed.
        crossover_eta, mutation_eta: The larger they are, the nearer children stay to their parents.

    >>> nsga2(population=50).name
    'nsga2'
    """
    rates = _genetic(crossover_probability, crossover_eta, mutation_eta)
    return Nsga2("nsga2", checked_population(population, 3, "nsga2"), archive, *rates)


def nsga3(
    population: int = 100,
    archive: int | None = None,
    *,
    crossover_probability: float = 1,
    crossover_eta: float = 30,
    mutation_eta: float = 20,
) -> Nsga3:
    """NSGA-III (Deb and Jain 2014), for many objectives. It takes the arguments of `nsga2`.

    Its directions are the largest regular lattice that the population can fill. With many
    objectives, that lattice can be much smaller than the population. The directions are then spread
    evenly by letting them repel each other.
    """
    rates = _genetic(crossover_probability, crossover_eta, mutation_eta)
    return Nsga3("nsga3", checked_population(population, 3, "nsga3"), archive, *rates)
