"""The default algorithm: differential evolution that finds its own rates."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.algorithms.adaptive import evolution_strategy, neighbours, progress
from jaxmode.algorithms.adaptive.gradient_phases import GradientPhases
from jaxmode.algorithms.adaptive.neighbours import Move
from jaxmode.algorithms.base import Algorithm, Memory, checked_population
from jaxmode.algorithms.pytrees import STATIC
from jaxmode.operators import density, survival, variation
from jaxmode.operators.box import Box, midpoint_or_bound, random_vectors
from jaxmode.operators.discrete import discrete_moves
from jaxmode.operators.points import Points
from jaxmode.operators.randomness import chance, integers, split, uniform
from jaxmode.operators.tables import centre, rows, tile_rows, where_rows
from jaxmode.state import State

# Three sizes rather than a formula, so that most new budgets need no new compilation.
POPULATION_FROM_BUDGET = {0: 20, 15_000: 40, 150_000: 100}
# An archive of this size, or a full one, shows a front and not a few lucky points.
WHOLE_FRONT = 95
# The CR that stands for a local move.
LOCAL = 1.0


@dataclasses.dataclass(frozen=True)
class Tuning:
    """The constants of the algorithm, the same for every problem."""

    redraw: Any = 0.2  # how often a trial gets a fresh F, and a fresh CR, instead of its parent's
    # F is uniform in this range, and capped at 1, which leads from one local optimum to another.
    scales: Any = (0.3, 1.12)
    crossovers: Any = (0.0, 0.1, 0.2, 0.9, LOCAL)
    one_variable: Any = 0.25  # the share of later trials that mutate only one variable
    from_leaders: Any = 0.5  # the share of trials whose base is on the population's first front
    from_centre: Any = 0.4  # the share of the other early trials whose base is the mean
    near_bound: Any = 0.05  # how close to a bound, in box widths, a parent lets its trial reach it
    least_gain: Any = 1e-3  # a population that gains less than this is idle
    interpolation: Any = 0.7  # the share of an idle population's second half placed between points
    learning: Any = 0.8  # the share of its generations in which the evolution strategy samples
    loosening: Any = 2  # after this many idle generations per individual, parents spread out


@dataclasses.dataclass(frozen=True)
class Adaptive(Algorithm):
    """The memory holds F and CR as (2, NP) `rates`, and the same for the pending trials.

    It also holds the population's `age`, for how long it has been `idle`, both in generations, and
    its `gain` in that time; and the evolution strategy, with whether it has `sampled` the trials.
    """

    refines_trials = True

    @property
    def tuning(self) -> Tuning:
        """The constants."""
        return Tuning()

    def made_by(self) -> Callable[..., Any]:
        """Return `adaptive`."""
        return adaptive

    def population_size(self, budget: int | None = None) -> int:
        """Grow with the budget, if that is known."""
        sizes = [
            size for least, size in POPULATION_FROM_BUDGET.items() if (budget or 50_000) >= least
        ]
        return self.population or sizes[-1]

    def initial_memory(self, key: Array, population: Points) -> Memory:
        """Give each individual random rates."""
        x = population.x
        rates, zero = self._fresh_rates(key, x), jnp.zeros((), jnp.int32)
        memory = {"rates": rates, "trial_rates": rates, "own_parent": jnp.ones(len(x), bool)}
        memory |= {"age": zero, "idle": zero, "gain": jnp.zeros((), x.dtype)}
        if evolution_strategy.suits(len(x) // 2, x.shape[1]):
            memory |= evolution_strategy.unstarted(len(x) // 2, population)._asdict()
            memory["sampled"] = jnp.array(False)
        return memory

    def restored(self, state: State) -> Memory:
        """Give a run from before the evolution strategy one that is yet to begin."""
        state = state._replace(memory=super().restored(state))
        *runs, size, variables = state.trials.shape
        is_earlier = "rates" in state.memory and "sampled" not in state.memory
        if not is_earlier or not evolution_strategy.suits(size // 2, variables):
            return state.memory
        new = evolution_strategy.unstarted(size // 2, state.population)._asdict() | {
            "sampled": np.False_
        }
        stacked: Any = {name: np.broadcast_to(v, (*runs, *v.shape)) for name, v in new.items()}
        return state.memory | stacked

    def memory_after_change(self, key: Array, state: State) -> Memory:
        """Keep the rates and the learnt shape, but end the strategy's episode and the idle time."""
        memory = state.memory | {
            name: jnp.zeros_like(state.memory[name]) for name in ("idle", "gain")
        }
        if "sampled" not in memory:
            return memory
        return memory | {
            "stalls": jnp.int32(evolution_strategy.MOST_STALLS),
            "sampled": jnp.array(False),
        }

    def _fresh_rates(self, key: Array, like: Array) -> Array:
        (least, most), (scale_key, crossover_key) = self.tuning.scales, split(key, 2)
        scale = least + uniform(scale_key, like.shape[:1], like.dtype) * (most - least)
        crossovers = jnp.asarray(self.tuning.crossovers, like.dtype)
        choice = integers(crossover_key, like.shape[:1], len(crossovers))
        return jnp.stack([jnp.minimum(scale, 1), rows(crossovers, choice)])

    def vary(self, key: Array, state: State, box: Box) -> tuple[Array, Memory]:
        """Explore by differences and one-variable mutations. As progress slows, refine too."""
        # Derivatives through what has been learnt would meet infinite values and roots of 0.
        keys, state = iter(split(key, 11)), jax.lax.stop_gradient(state)
        x, memory, size, tuning = state.population.x, state.memory, len(state.trials), self.tuning
        interpolated, sampled = self._refinements(next(keys), state, box)
        single_variable = chance(next(keys), (size,), tuning.one_variable) & (memory["age"] >= size)
        first_half = np.arange(size) < size // 2
        interpolated &= ~single_variable & ~first_half
        own_parent = ~interpolated & ~(sampled & first_half)
        # The success of a trial that uses no rates must not spread fresh ones.
        redrawn = (
            chance(next(keys), (2, size), tuning.redraw) & (own_parent & ~single_variable)[None]
        )
        rates = jnp.where(redrawn, self._fresh_rates(next(keys), x), memory["rates"])
        memory = memory | {"trial_rates": rates, "own_parent": own_parent}

        pool = neighbours.pool_of(state.population, state.archive)
        move = self._crossed(next(keys), state, box, rates)
        move = _mixed(rates[1] == LOCAL, neighbours.local_moves(next(keys), pool, x, box), move)
        lines = neighbours.line_moves(next(keys), pool, size, size - size // 2, box)
        move = _mixed(interpolated, Move(*(tile_rows(part, size) for part in lines)), move)
        targets = random_vectors(next(keys), box, size)
        trials = where_rows(
            single_variable,
            variation.one_variable_mutation(next(keys), x, targets, box),
            move.trials,
        )
        trials = discrete_moves(next(keys), trials, move.parents, move.mates, box)
        trials = midpoint_or_bound(trials, move.parents, box, tuning.near_bound)
        if "sampled" not in memory:
            return trials, memory
        moved, samples = evolution_strategy.sample(
            next(keys), _strategy(memory), state.population, box
        )
        trials = where_rows(sampled & first_half, tile_rows(samples, size), trials)
        return trials, _with_strategy(memory | {"sampled": sampled}, moved)

    def _refinements(self, key: Array, state: State, box: Box) -> tuple[Array, Array]:
        """Mark the trials that interpolate, and tell whether the evolution strategy samples."""
        line_key, sample_key = split(key, 2)
        size, stored, tuning = len(state.trials), state.archive.valid, self.tuning
        idle = state.memory["idle"].astype(jnp.float32) / size
        # Refining a few lucky points would settle the population on the first local front.
        whole = stored.sum(dtype=jnp.int32) >= min(math.ceil(0.95 * len(stored)), WHOLE_FRONT)
        interpolated = (
            chance(line_key, (size,), tuning.interpolation * jnp.minimum(idle / 3, 1)) & whole
        )
        # A population that is stuck without a front still gets the strategy's fresh starts.
        calm = jnp.clip(jnp.where(whole, idle, (idle - 4) / 8), 0, 1)
        suits = "sampled" in state.memory and bool(box.integer.mean() <= 0.5)
        return interpolated, chance(sample_key, (), tuning.learning * calm) & suits

    def _crossed(self, key: Array, state: State, box: Box, rates: Array) -> Move:
        """Add one difference to a base, and cross the mutant with the parent."""
        keys = iter(split(key, 5))
        x, (scale, crossover), tuning = state.population.x, rates, self.tuning
        bases, one, other = variation.donors(next(keys), x, 3)
        lead, middle = uniform(next(keys), (2, len(x)), jnp.float32)
        leads = lead < tuning.from_leaders
        bases = where_rows(leads, survival.draw_leaders(next(keys), state.population), bases)
        # The mean averages out the ripples of a rugged landscape, and points to its valley.
        central = (state.memory["age"] < len(x)) & (middle < tuning.from_centre) & ~leads
        bases = where_rows(central, jnp.where(box.categorical, bases, centre(x)), bases)
        scale = jnp.where(central, 0.4 * scale, scale)
        mutants = variation.mutate(next(keys), bases, one - other, scale, box)
        return Move(variation.binomial_crossover(next(keys), x, mutants, crossover), x, one)

    def present(self, state: State, trials: Points) -> Array:
        """Mark who is left after each trial has met its own parent."""
        return survival.duel(trials, state.population) | ~jnp.tile(state.memory["own_parent"], 2)

    def cut_front(self, front: density.Front, count: Array | int, new: int | None = None) -> Array:
        """Cut by area in two objectives, and otherwise by shifted density."""
        if len(front.values) == 2:
            return density.cut_by_area(front, count, rounds=3 if new is None else 7)
        return density.cut_by_shifted_density(front, count, new)

    def _cut_parents(self, idle: Array, front: density.Front, count: Array | int) -> Array:
        kept = self.cut_front(front, count)
        if len(front.values) != 3:
            return kept
        # Shifted density can hold a population on the edges of a front. Crowding lets in points
        # that lag behind; with more objectives nearly all would be such points.
        return jnp.where(idle >= self.tuning.loosening, density.cut_by_crowding(front, count), kept)

    def survive(self, state: State, trials: Points) -> tuple[Points, Memory]:
        """Keep the best of trials and parents, each with its rates."""
        pool, memory, size = trials.join(state.population), state.memory, len(trials.x)
        present = self.present(state, trials)
        if "sampled" in memory:
            samples = jax.tree.map(lambda column: column[: size // 2], trials)
            learnt, best = evolution_strategy.learn(_strategy(memory), samples, state.population)
            memory = _with_strategy(memory, learnt)
            # The samples lie close together, and would crowd the other parents out.
            others = jnp.ones(2 * size - len(best), bool)
            present &= jnp.concatenate([best | ~memory["sampled"], others])
        cut = functools.partial(self._cut_parents, memory["idle"] // size)
        # Turning the order gives each parent its share of the places that the samples leave.
        kept = jnp.roll(survival.survivors(pool, size, cut, present), size // 3)
        rates = jnp.concatenate([memory["trial_rates"], memory["rates"]], 1)
        population = pool.take(kept)
        # Losses count too, so that winning back what pruning gave up is no progress.
        gain = memory["gain"] + progress.gain(state.population, population)
        moved = gain > self.tuning.least_gain
        memory = memory | {
            "rates": rows(rates.T, kept).T,
            "age": memory["age"] + 1,
            "idle": jnp.where(moved, 0, memory["idle"] + 1),
            "gain": jnp.where(moved, 0, gain),
        }
        return population, jax.lax.stop_gradient(memory)

    def cut_archive(self, front: density.Front, count: int) -> Array:
        """Cut as the population is cut."""
        return self.cut_front(front, count, new=len(front.member) - count)


def _mixed(chosen: Array, one: Move, other: Move) -> Move:
    return jax.tree.map(functools.partial(where_rows, chosen), one, other)


def _strategy(memory: Memory) -> evolution_strategy.Strategy:
    return evolution_strategy.Strategy(
        *(memory[name] for name in evolution_strategy.Strategy._fields)
    )


def _with_strategy(memory: Memory, new: evolution_strategy.Strategy) -> Memory:
    """Return the memory with the new strategy, if this generation's trials hold its samples."""
    choose = functools.partial(jnp.where, memory["sampled"])
    return memory | jax.tree.map(choose, new, _strategy(memory))._asdict()


@dataclasses.dataclass(frozen=True)
class WithGradients(GradientPhases, Adaptive):
    """`Adaptive`, taking turns with walkers that follow gradients."""

    gradients: bool = dataclasses.field(metadata=STATIC)

    def unrelated(self, memory: Memory) -> Memory:
        """Return the memory for trials that owe nothing to parents, rates or the strategy."""
        cleared = {name: memory[name] & False for name in memory.keys() & {"own_parent", "sampled"}}
        return memory | cleared | {"trial_rates": memory["rates"]}


def adaptive(
    population: int | None = None, archive: int | None = None, *, gradients: bool = False
) -> Adaptive:
    """Differential evolution that needs no tuning; the default of `minimize` and `sweep`.

    Each individual carries its own F and CR, so rates that work spread through the population.

    Args:
        population: By default 20 below 15,000 evaluations, 40 below 150,000, and else 100.
            `init` takes 40 unless it is given the budget.
        archive: The largest size of the front: 100, 150, 400, 800 for 2, 3, 4, more objectives.
        gradients: True to follow JAX's derivatives for as long as that pays. A gradient counts as
            two further evaluations. The population then stays at 40 for larger budgets.

    >>> adaptive().population_size(budget=500_000)
    100
    """
    if population is not None:
        population = checked_population(population, 3, "adaptive")
    if not isinstance(gradients, bool | np.bool_):
        raise ValueError(f"gradients = {gradients!r} must be True or False")
    if gradients:
        return WithGradients("adaptive", population, archive, True)
    return Adaptive("adaptive", population, archive)
