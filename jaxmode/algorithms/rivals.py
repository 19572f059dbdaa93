"""The standard algorithms to compare with, from their papers and with their usual settings."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode import operators as op
from jaxmode.algorithms.base import Algorithm, Memory, checked_population
from jaxmode.operators import directions, genetic, survival, tables
from jaxmode.operators.archive import Archive, archive_of
from jaxmode.operators.points import dominates
from jaxmode.operators.randomness import chance
from jaxmode.state import State

MUTATED = 0.9  # the share of children that pymoo offers to mutation


@dataclasses.dataclass(frozen=True)
class Rival(Algorithm):
    """Without an `archive`, the result is the first front of the last population."""

    def archive_size(self, objectives: int) -> int:
        """Hold the population, unless asked for an archive."""
        return self.archive or self.population_size()

    def next_archive(self, archive: Archive, new: op.Points, population: op.Points) -> Archive:
        """Return the population's front, or else update the archive."""
        if self.archive is None:
            return archive_of(population, archive)
        return super().next_archive(archive, new, population)


@dataclasses.dataclass(frozen=True)
class Nsga2(Rival):
    """Tournaments, simulated binary crossover and polynomial mutation."""

    crossover_probability: Any
    crossover_eta: Any
    mutation_eta: Any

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
        children = tables.either(chance(spare_key, (len(mates),), MUTATED), mutants, children)
        children = op.discrete_moves(move_key, children, mates, mates[::-1], box)
        return tables.rows(children, tables.marked((children != mates).any(1), size)), state.memory


@dataclasses.dataclass(frozen=True)
class Nsga3(Nsga2):
    """The memory holds the `ideal` and the `worst` values so far, and the extreme points."""

    max_population = checks.MAX_QUADRATIC_POPULATION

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
            corners = directions.extremes(jnp.vstack([memory["corners"], pool.f]), usable, ideal)
            memory["corners"] = jnp.where(chosen.any(), corners, jnp.inf)
            span = jnp.minimum(directions.intercepts(corners - ideal[None]), worst - ideal)
            is_first = chosen & survival.leaders(pool)
            extent = jnp.where(is_first[:, None], pool.f, -jnp.inf).max(0) - ideal
            span = jnp.where(jnp.isnan(span), extent, span)
            span = jnp.where(span > 1e-6, span, jnp.where(highest > ideal, highest - ideal, 1))
            z, lines = (pool.f - ideal[None]) / span[None], directions.lattice(len(ideal), size)
            return directions.cut_by_niches(state.key, front, count, z, lines)

        kept = op.survivors(pool, size, cut)
        return pool.take(kept), memory | {"ideal": ideal, "worst": worst}


@dataclasses.dataclass(frozen=True)
class Gde3(Rival):
    """DE/rand/1/bin, in which a trial first meets its own parent."""

    scale: Any
    crossover: Any

    def vary(self, key: Array, state: State, box: op.Box) -> tuple[Array, Memory]:
        """Make one trial per parent."""
        donor_key, scale_key, mutate_key, wall_key, cross_key, move_key = op.split(key, 6)
        x = state.population.x
        base, one, other = op.donors(donor_key, x, 3)
        scale = op.uniform(scale_key, (len(x),), x.dtype) if self.scale is None else self.scale
        mutants = op.mutate(mutate_key, base, one - other, scale, box)
        mutants = op.bounce_back(wall_key, mutants, base, box)
        trials = op.binomial_crossover(cross_key, x, mutants, self.crossover)
        return op.discrete_moves(move_key, trials, x, base, box), state.memory

    def survive(self, state: State, trials: op.Points) -> tuple[op.Points, Memory]:
        """Keep the best of those whom the duels have left."""
        pool, present = trials.join(state.population), op.duel(trials, state.population)
        return pool.take(op.survivors(pool, len(trials.x), present=present)), state.memory


@dataclasses.dataclass(frozen=True)
class Moead(Rival):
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

    def _near(self, points: op.Points) -> np.ndarray:
        size, objectives = points.f.shape
        return directions.neighbours(objectives, size, min(self.neighbours, size - 1))

    def initial_memory(self, key: Array, population: op.Points) -> Memory:
        """Begin with nothing seen."""
        return {"ideal": population.f[0], "local": jnp.ones(len(population.f), bool)}

    def vary(self, key: Array, state: State, box: op.Box) -> tuple[Array, Memory]:
        """Move each parent by the difference of two neighbours, or at times of any two."""
        keys, x = iter(op.split(key, 6)), state.population.x
        near, rows = jnp.asarray(self._near(state.population)), np.arange(len(x), dtype=np.int32)
        luck, *lots = op.uniform(next(keys), (3, len(x)), x.dtype)
        local = luck < jnp.asarray(self.locality).astype(x.dtype)
        count = jnp.where(local, near.shape[1], len(x)).astype(x.dtype)
        first = jnp.floor(lots[0] * count)
        second = (first + 1 + jnp.floor(lots[1] * (count - 1))) % count
        picks = (pick.astype(jnp.int32) for pick in (first, second))
        one, other = (x[jnp.where(local, near[rows, pick], pick)] for pick in picks)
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
        kept = directions.replacements(state.key, trials, parents, *rules)
        return trials.join(parents).take(kept), state.memory | {"ideal": ideal}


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
        archive: Return so many of the whole run's best points, not the last population's front.
        crossover_probability: That a pair of parents is crossed.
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

    Its directions are the largest regular lattice that the population can fill.
    """
    rates = _genetic(crossover_probability, crossover_eta, mutation_eta)
    return Nsga3("nsga3", checked_population(population, 3, "nsga3"), archive, *rates)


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
        scale: F. By default each trial draws its own from 0 to 1.
        crossover: CR.
    """
    scale = None if scale is None else checks.number_within("scale", scale, 0, 2)
    crossover = checks.number_within("crossover", crossover, 0, 1)
    return Gde3("gde3", checked_population(population, 3, "gde3"), archive, scale, crossover)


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
        scale, crossover: F and CR.
        neighbours: How many others count as near to a parent, by their weights.
        locality: The probability that a trial is made from, and offered to, those alone.
        replacements: The most parents that one trial replaces. The paper has 2, but there a trial
            can breed within its own generation. With 3, progress is about as fast as there.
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
