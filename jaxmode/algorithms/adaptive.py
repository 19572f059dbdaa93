"""The default algorithm: differential evolution that finds its own rates."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.algorithms.base import Algorithm, checked_population
from jaxmode.operators import density, progress, shifted_density, survival, variation
from jaxmode.operators.box import Box, midpoint_or_wall, random_vectors
from jaxmode.operators.discrete import discrete_moves
from jaxmode.operators.points import Points, finite_objectives, least_violating
from jaxmode.operators.randomness import chance, integers, split, uniform
from jaxmode.operators.tables import centre, either, rows
from jaxmode.state import State

# Three sizes rather than a formula, so that most new budgets need no new compilation.
POPULATION_FROM_BUDGET = {0: 20, 15_000: 40, 150_000: 100}


@dataclasses.dataclass(frozen=True)
class Tuning:
    """The constants of the algorithm, the same for every problem."""

    redraw: Any = 0.2  # how often a trial gets a fresh F, and a fresh CR, instead of its parent's
    least_scale: Any = 0.3  # F is uniform from here to `most_scale`, and capped at 1
    most_scale: Any = 1.12  # F = 1 carries a point from one local optimum exactly to another
    crossovers: Any = (0.0, 0.1, 0.2, 0.9)
    nudges: Any = 0.2  # the share of trials that move one variable towards a random vector
    from_centre: Any = 0.4  # the share of early trials whose base is the population's mean
    centre_scale: Any = 0.4  # what their F is multiplied by
    from_ends: Any = 0.3  # the share of late trials whose parent is an end of the front
    polish: Any = 0.5  # the share of those that take a short step from the end itself
    near_wall: Any = 0.05  # how close to a wall, in box widths, a parent lets its trial reach it
    careful_rounds: Any = (2, 6)  # of pruning by area, for the population and for the archive
    least_gain: Any = 1e-3  # a population that gains less than this is idle
    least_patience: Any = 4  # it starts anew after this many idle generations per individual
    patience: Any = 0.25  # or after this share of the whole run so far, if that is longer
    late_idle: Any = 0.1  # after this share of the wait it is late, however young


@dataclasses.dataclass(frozen=True)
class Adaptive(Algorithm):
    """The memory holds F and CR as (2, NP) `rates`, and the same for the pending trials.

    It also holds the population's `age`, for how long it has been `idle`, both in generations, and
    its `gain` in that time. At age 0 a random population replaces it, and only the archive stays.
    """

    assisted = True

    @property
    def tuning(self) -> Tuning:
        """The constants."""
        return Tuning()

    def population_size(self, budget: int | None = None) -> int:
        """Grow with the budget, if that is known."""
        sizes = [
            size for least, size in POPULATION_FROM_BUDGET.items() if (budget or 50_000) >= least
        ]
        return self.population or sizes[-1]

    def _fresh_rates(self, key: Array, like: Array) -> Array:
        tuning, (scale_key, crossover_key) = self.tuning, split(key, 2)
        share = uniform(scale_key, like.shape[:1], like.dtype)
        scale = tuning.least_scale + share * (tuning.most_scale - tuning.least_scale)
        crossovers = jnp.asarray(tuning.crossovers, like.dtype)
        choice = integers(crossover_key, like.shape[:1], len(crossovers))
        return jnp.stack([jnp.minimum(scale, 1), rows(crossovers, choice)])

    def initial_memory(self, key: Array, population: Points) -> dict[str, Array]:
        """Give each individual random rates."""
        x = population.x
        rates, zero = self._fresh_rates(key, x), jnp.zeros((), jnp.int32)
        clock = {"age": zero, "idle": zero, "gain": jnp.zeros((), x.dtype)}
        return {"rates": rates, "trial_rates": rates, "own_parent": jnp.ones(len(x), bool)} | clock

    def _wait(self, state: State, idle: Array) -> Array:
        """Return `idle` generations as a share of those after which a population starts anew."""
        size, tuning = len(state.trials), self.tuning
        generations = (state.evaluations // size).astype(jnp.float32)
        patience = jnp.maximum(tuning.least_patience * size, tuning.patience * generations)
        return idle.astype(jnp.float32) / patience

    def _parents(self, key: Array, state: State) -> Array:
        """Return each trial's parent: its own, or at times an end of the front."""
        population, size = state.population, len(state.trials)
        best = least_violating(population.violation)
        ends = shifted_density.ends(
            shifted_density.normalised(finite_objectives(population).T, best), best
        )
        chance_key, end_key = split(key, 2)
        # Earlier, the ends would take the population over before it has explored.
        late = state.memory["age"] >= size**2 // 4
        late |= self._wait(state, state.memory["idle"]) >= self.tuning.late_idle
        borrows = late & chance(chance_key, (size,), self.tuning.from_ends)
        end = rows(ends, integers(end_key, (size,), len(ends)))
        return jnp.where(borrows, end, jnp.arange(size, dtype=jnp.int32))

    def _bases(
        self, key: Array, state: State, box: Box, parent: Array, donor: Array
    ) -> tuple[Array, Array]:
        """Return each mutant's base vector, and what its F is multiplied by."""
        x, size, tuning = state.population.x, len(parent), self.tuning
        centre_chance, polish_chance, share = uniform(key, (3, size), x.dtype)
        polishes = (parent != jnp.arange(size, dtype=jnp.int32)) & (polish_chance < tuning.polish)
        # The mean averages out the ripples of a rugged landscape, and points to its valley.
        central = (state.memory["age"] < size) & (centre_chance < tuning.from_centre) & ~polishes
        shrink = jnp.where(
            central, tuning.centre_scale, jnp.where(polishes, jnp.exp(-7 * share), 1)
        )
        bases = rows(x, jnp.where(polishes, parent, donor))
        return either(central, jnp.where(box.categorical, bases, centre(x)), bases), shrink

    def vary(self, key: Array, state: State, box: Box) -> tuple[Array, dict[str, Array]]:
        """Make most trials by rand/1 with inherited rates, and some by a nudge."""
        keys = iter(split(key, 11))
        x, size, tuning = state.population.x, len(state.trials), self.tuning
        anew = state.memory["age"] == 0
        parent = self._parents(next(keys), state)
        parents = rows(x, parent)
        nudged = chance(next(keys), (size,), tuning.nudges)

        # A nudge uses no rates, so its success must not spread fresh ones.
        redrawn = chance(next(keys), (2, size), tuning.redraw) & ~nudged[None]
        inherited = rows(state.memory["rates"].T, parent).T
        rates = jnp.where(redrawn | anew, self._fresh_rates(next(keys), x), inherited)
        scale, crossover = rates

        first, *others = variation.draw_donors(next(keys), size, size, 3)
        bases, shrink = self._bases(next(keys), state, box, parent, first)
        one, other = (rows(x, index) for index in others)
        mutants = variation.mutate(next(keys), bases, one - other, scale * shrink, box)
        crossed = variation.binomial_crossover(next(keys), parents, mutants, crossover)
        vectors = random_vectors(next(keys), box, size)
        nudges = variation.nudge(next(keys), parents, vectors, box)
        trials = discrete_moves(next(keys), either(nudged, nudges, crossed), parents, one, box)
        trials = jnp.where(anew, vectors, trials)
        own_parent = parent == jnp.arange(size, dtype=jnp.int32)
        memory = state.memory | {"trial_rates": rates, "own_parent": own_parent}
        return midpoint_or_wall(trials, parents, box, tuning.near_wall), memory

    def present(self, state: State, trials: Points) -> Array:
        """Mark who is left after each trial has met its own parent."""
        return survival.duel(trials, state.population) | ~jnp.tile(state.memory["own_parent"], 2)

    def cut_front(self, front: density.Front, count: Array | int, new: int | None = None) -> Array:
        """Cut by area in two objectives, and otherwise by shifted density."""
        if len(front.values) == 2:
            return density.cut_by_area(front, count, self.tuning.careful_rounds[new is not None])
        return shifted_density.cut_by_shifted_density(front, count, new)

    def survive(self, state: State, trials: Points) -> tuple[Points, dict[str, Array]]:
        """Keep the best of trials and parents, each with its rates; at age 0, the trials."""
        pool, memory, size = trials.join(state.population), state.memory, len(trials.x)
        is_trial = np.arange(2 * size) < size
        present = jnp.where(memory["age"] == 0, is_trial, self.present(state, trials))
        kept = survival.survivors(pool, size, self.cut_front, present)
        rates = jnp.concatenate([memory["trial_rates"], memory["rates"]], 1)
        population = pool.take(kept)
        clock = self._tick(state, progress.gain(state.population, population))
        return population, memory | clock | {"rates": rows(rates.T, kept).T}

    def absorb(self, state: State, known: Points) -> tuple[Points, dict[str, Array]]:
        """Start from the best known points, which no random population is to replace."""
        population, memory = super().absorb(state, known)
        return population, memory | {"age": jnp.ones_like(memory["age"])}

    def _tick(self, state: State, gained: Array) -> dict[str, Array]:
        """Count a generation, and end the population's life if it has been idle for too long."""
        # Losses count too, so that winning back what pruning gave up is no progress.
        age, gain = state.memory["age"], state.memory["gain"] + gained
        moved = (age == 0) | (gain > self.tuning.least_gain)
        idle = jnp.where(moved, 0, state.memory["idle"] + 1)
        given_up = self._wait(state, idle) > 1
        age, gain = jnp.where(given_up, 0, age + 1), jnp.where(moved, 0, gain)
        return {"age": age, "idle": idle, "gain": gain}

    def cut_archive(self, front: density.Front, count: int) -> Array:
        """Cut as the population is cut."""
        return self.cut_front(front, count, new=len(front.member) - count)


def adaptive(population: int | None = None, archive: int | None = None) -> Adaptive:
    """Differential evolution that needs no tuning; the default of `minimize` and `sweep`.

    Each individual carries its own F and CR, so rates that work spread through the population.

    Args:
        population: By default 20 below 15,000 evaluations, 40 below 150,000, and else 100.
            The pure core, which knows no budget, takes 40.
        archive: The largest size of the front: 100, 150, 400, 800 for 2, 3, 4, more objectives.

    >>> adaptive().population_size(budget=500_000)
    100
    """
    if population is not None:
        population = checked_population(population, 3, "adaptive")
    return Adaptive("adaptive", population, archive)
