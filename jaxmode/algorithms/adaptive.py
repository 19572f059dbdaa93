"""The default algorithm: differential evolution that finds its own rates."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.algorithms.base import Algorithm, checked_archive, checked_population
from jaxmode.operators import density, random_bits, shifted_density, survival, variation
from jaxmode.operators.box import Box, midpoint_or_wall, random_vectors
from jaxmode.operators.fusion import materialise
from jaxmode.operators.ordering import take_rows
from jaxmode.operators.points import Points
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
    from_ends: Any = 0.3  # the share of late trials whose parent is an end of the front
    polish: Any = 0.5  # the share of those that take a short step from the end itself
    near_wall: Any = 0.05  # how close to a wall, in box widths, a parent lets its trial reach it


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Adaptive(Algorithm):
    """The memory holds F and CR as (2, NP) `rates`, and the same for the pending trials."""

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

    def _fresh_rates(self, stream: Array, like: Array) -> Array:
        tuning, (scale_stream, crossover_stream) = self.tuning, random_bits.split(stream, 2)
        share = random_bits.uniform(scale_stream, like.shape[:1], like.dtype)
        scale = tuning.least_scale + share * (tuning.most_scale - tuning.least_scale)
        crossovers = jnp.asarray(tuning.crossovers, like.dtype)
        choice = random_bits.below(crossover_stream, like.shape[:1], len(crossovers))
        return jnp.stack([jnp.minimum(scale, 1), take_rows(crossovers, choice)])

    def initial_memory(self, stream: Array, x: Array) -> dict[str, Array]:
        """Give each individual random rates."""
        rates = self._fresh_rates(stream, x)
        return {"rates": rates, "trial_rates": rates, "own_parent": jnp.ones(len(x), bool)}

    def _parents(self, stream: Array, state: State) -> Array:
        """Return each trial's parent: its own, or at times an end of the front."""
        population, size = state.population, len(state.trials)
        best = population.violation == population.violation.min()
        best &= jnp.isfinite(population.violation)
        ends = shifted_density.ends(shifted_density.normalised(population.f.T, best), best)
        chance_stream, end_stream = random_bits.split(stream, 2)
        # Earlier, the ends would take the population over before it has explored.
        late = state.evaluations >= min(size**3 // 4, np.iinfo(np.int32).max)
        borrows = late & random_bits.chance(chance_stream, (size,), self.tuning.from_ends)
        end = take_rows(ends, random_bits.below(end_stream, (size,), len(ends)))
        return materialise(jnp.where(borrows, end, jnp.arange(size, dtype=jnp.int32)))

    def _polishing(self, stream: Array, own_parent: Array, like: Array) -> tuple[Array, Array]:
        """Mark the trials that step from their end, and shrink F by up to a thousand for them."""
        chance, share = random_bits.uniform(stream, (2, len(like), 1), like.dtype)
        polishes = ~own_parent[:, None] & (chance < self.tuning.polish)
        return materialise(polishes), jnp.exp(-7 * share)

    def vary(self, stream: Array, state: State, box: Box) -> tuple[Array, dict[str, Array]]:
        """Make most trials by rand/1 with inherited rates, and some by a nudge."""
        streams = iter(materialise(random_bits.split(stream, 10)))
        x, size, tuning = state.population.x, len(state.trials), self.tuning
        parent = self._parents(next(streams), state)
        parents = take_rows(x, parent)
        nudged = materialise(random_bits.chance(next(streams), (size,), tuning.nudges))

        # A nudge uses no rates, so its success must not spread fresh ones.
        redrawn = random_bits.chance(next(streams), (2, size), tuning.redraw) & ~nudged[None]
        inherited = take_rows(state.memory["rates"].T, parent).T
        rates = materialise(jnp.where(redrawn, self._fresh_rates(next(streams), x), inherited))
        scale, crossover = rates[:, :, None]

        donors = [
            take_rows(x, index) for index in variation.draw_donors(next(streams), size, size, 3)
        ]
        own_parent = parent == jnp.arange(size, dtype=jnp.int32)
        polishes, shrink = self._polishing(next(streams), own_parent, x)
        donors[0] = jnp.where(polishes, parents, donors[0])
        scale = materialise(jnp.where(polishes, scale * shrink, scale))
        mutants = variation.mutate(next(streams), "rand/1", scale, parents, parents, donors, box)
        crossed = variation.binomial_crossover(next(streams), parents, mutants, crossover)
        nudges = variation.nudge(
            next(streams), parents, random_vectors(next(streams), box, size), box
        )
        trials = jnp.where(nudged[:, None], nudges, crossed)
        memory = state.memory | {"trial_rates": rates, "own_parent": own_parent}
        return midpoint_or_wall(trials, parents, box, tuning.near_wall), memory

    def present(self, state: State, trials: Points) -> Array:
        """Mark who is left after each trial has met its own parent."""
        return survival.duel(trials, state.population) | ~jnp.tile(state.memory["own_parent"], 2)

    def cut_front(self, front: density.Front, count: Array | int, new: int | None = None) -> Array:
        """Cut by area in two objectives, and otherwise by shifted density."""
        if len(front.values) == 2:
            return density.cut_by_area(front, count)
        return shifted_density.cut_by_shifted_density(front, count, new)

    def survive(self, state: State, trials: Points) -> tuple[Points, dict[str, Array]]:
        """Keep the best of trials and parents, each with its rates."""
        pool = trials.join(state.population)
        kept = survival.survivors(pool, self.present(state, trials), len(trials.x), self.cut_front)
        rates = jnp.concatenate([state.memory["trial_rates"], state.memory["rates"]], 1)
        return pool.take(kept), state.memory | {"rates": take_rows(rates.T, kept).T}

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
        population = checked_population(population, variation.DONORS_NEEDED["rand/1"], "adaptive")
    return Adaptive("adaptive", population, checked_archive(archive))
