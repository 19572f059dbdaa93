"""The default algorithm: differential evolution that finds its own moves and rates."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.algorithms.adaptive import neighbours, noise, obstacles, progress, shares
from jaxmode.algorithms.adaptive.gradient_phases import GradientPhases
from jaxmode.algorithms.adaptive.moves import (
    DIFFERENTIAL_STEPS,
    INTERPOLATION,
    MOVES,
    MUTATION,
    STEPS,
    Inputs,
)
from jaxmode.algorithms.base import Algorithm, Memory, checked_population
from jaxmode.algorithms.pytrees import STATIC
from jaxmode.operators import density, survival, variation
from jaxmode.operators.box import Box, midpoint_or_bound
from jaxmode.operators.discrete import discrete_moves
from jaxmode.operators.points import Points
from jaxmode.operators.randomness import chance, choices, integers, split, uniform
from jaxmode.operators.tables import centre, rows, where_rows
from jaxmode.state import State

# Three sizes rather than a formula, so that most new budgets need no new compilation.
POPULATION_FROM_BUDGET = {0: 20, 15_000: 40, 150_000: 100}
# F is uniform in this range, and capped at 1, which leads from one local optimum to another.
SCALES, LOW_CROSSOVERS = (0.3, 1.12), (0.0, 0.1, 0.1, 0.2)
# How close to a bound, in box widths, a parent lets its trial reach it.
NEAR_BOUND = 0.05
# A population that gains less than this share of its extent is idle.
LEAST_GAIN = 1e-3
# With over six objectives, most of the hypervolume comes from points near the front's corners.
# Raising the objectives to this power makes those look sparser, so that more of them stay.
MANY_OBJECTIVES_POWER = 1.5
# Entries that only earlier releases kept, most of them for an evolution strategy.
_RETIRED_MEMORY = {
    *("own_parent", "sampled", "mean", "step", "shape", "path", "draws", "moves"),
    *("aim", "record", "spread", "stalls", "episodes"),
}


@dataclasses.dataclass(frozen=True)
class Tuning:
    """The constants that `experiments/ablation.py` changes. They are the same for every problem."""

    weights: Any = (0.5, 0.6, 0.25, 0.3, 0.35)  # of the moves; see `shares.move_shares`
    sharpness: Any = 1.5  # how strongly the steps' shares follow their success
    redraw: Any = 0.2  # how often a trial gets a fresh F, and a fresh CR, instead of its parent's
    from_leaders: Any = 0.4  # the share of the bases that are on the population's first front
    from_centre: Any = 0.2  # the share of the early bases that are the population's mean


@dataclasses.dataclass(frozen=True)
class Adaptive(Algorithm):
    """The memory holds F and CR as (2, NP) `rates`, and the pending trials' rates and `moves`.

    It also holds the steps' `success`, the population's `age` and for how long it has been `idle`,
    both in generations, its `gain` in that time, and the `tolerance` for violations.
    """

    refines_trials = True
    needs_bounds = False
    heeds_pending = True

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
        rates, count, number = _fresh_rates(key, x), jnp.int32(0), jnp.zeros((), x.dtype)
        return noise.initial_memory(population) | {
            "rates": rates,
            "trial_rates": rates,
            "moves": jnp.full(len(x), MUTATION, jnp.int32),
            "success": jnp.full(len(STEPS), 1e-3, x.dtype),
            "age": count,
            "idle": count,
            "gain": number,
            "tolerance": number,
        }

    def restored(self, state: State) -> Memory:
        """Bring the memory of an earlier release up to date, and drop its evolution strategy."""
        memory = super().restored(state)
        if "own_parent" not in memory:
            return memory
        gain: Any = memory["gain"]
        added: dict[str, Any] = noise.initial_memory(state.population) | {
            "moves": np.where(memory["own_parent"], MUTATION, INTERPOLATION).astype(np.int32),
            "success": np.zeros((*gain.shape, len(STEPS)), gain.dtype),
            "tolerance": np.zeros(gain.shape, gain.dtype),
        }
        return added | {name: v for name, v in memory.items() if name not in _RETIRED_MEMORY}

    def memory_after_change(self, key: Array, state: State) -> Memory:
        """Keep the rates, but end the idle time."""
        return state.memory | {name: 0 * state.memory[name] for name in ("idle", "gain")}

    def vary(self, key: Array, state: State, box: Box) -> tuple[Array, Memory]:
        """Give each parent one move, and return the trials that those make."""
        # Derivatives through what has been learnt would meet infinite values and roots of 0.
        keys, state = iter(split(key, 6 + len(MOVES))), jax.lax.stop_gradient(state)
        x, memory, tuning = state.population.x, state.memory, self.tuning
        weights = jnp.asarray(tuning.weights, x.dtype)
        chances = shares.move_shares(weights, tuning.sharpness, memory, state.archive)
        moves = choices(next(keys), len(x), chances)

        # The success of a trial that uses no rates must not spread fresh ones.
        uses_rates = moves < len(DIFFERENTIAL_STEPS)
        redrawn = chance(next(keys), (2, len(x)), tuning.redraw) & uses_rates[None]
        scale, crossover = rates = jnp.where(redrawn, _fresh_rates(next(keys), x), memory["rates"])
        mutants, donors = self._mutants(next(keys), state, box, scale)
        pool = neighbours.pool_of(state.population, state.archive)
        given = Inputs(x, mutants, donors, crossover, pool, box)

        made = [move(next(keys), given) for move in MOVES]
        trials, origins, mates = jax.tree.map(functools.partial(_of_own_move, moves), *made)
        trials = discrete_moves(next(keys), trials, origins, mates, box)
        trials = midpoint_or_bound(trials, origins, box, NEAR_BOUND)
        if box.noisy:
            trials = where_rows(noise.repeats(next(keys), memory), x, trials)
        if box.integer.mean() > 0.5:  # Whole steps jump over obstacles anyway.
            memory = memory | {"tolerance": jnp.full((), obstacles.NEVER, x.dtype)}
        return trials, memory | {"trial_rates": rates, "moves": moves}

    def _mutants(self, key: Array, state: State, box: Box, scale: Array) -> tuple[Array, Array]:
        """Add a scaled difference of two donors to a base. Also return the first donor."""
        donor_key, choice_key, leader_key, mutation_key = split(key, 4)
        x, tuning = state.population.x, self.tuning
        bases, one, other = variation.donors(donor_key, x, 3)
        lead, middle = uniform(choice_key, (2, len(x)), x.dtype)
        leaders = survival.draw_leaders(leader_key, state.population)
        bases = where_rows(lead < tuning.from_leaders, leaders, bases)
        # The mean averages out the ripples of a rugged landscape, and points to its valley.
        central = (state.memory["age"] < len(x)) & (middle < tuning.from_centre)
        bases = where_rows(central, jnp.where(box.categorical, bases, centre(x)), bases)
        scale = jnp.where(central, 0.4 * scale, scale)
        return variation.mutate(mutation_key, bases, one - other, scale, box), one

    def advance(self, state: State, trials: Points, box: Box) -> State:
        """Under noise, add repeated evaluations to their parents' means before selecting."""
        if "pending" in state.memory:
            state, trials = self.paired(state, trials, box)
        if not box.noisy:
            return super().advance(state, trials, box)
        parents, repeated, memory = noise.averaged(state.population, trials, state.memory)
        trials = trials._replace(violation=jnp.where(repeated, jnp.inf, trials.violation))
        state = state._replace(population=parents, memory=memory)
        population, memory = self.next_parents(state, trials, box)
        archive = noise.thinned(state.key, state.archive, memory)
        archive = self.next_archive(archive, population, population)
        return state._replace(population=population, memory=memory, archive=archive)

    def trial_notes(self, memory: Memory) -> Memory:
        """Return each trial's move and rates."""
        return {name: memory[name] for name in ("moves", "trial_rates")}

    def paired(self, state: State, trials: Points, box: Box) -> tuple[State, Points]:
        """Put trials that came back in any order beside the parents that they are nearest to."""
        order = neighbours.matched(box.encode(state.population.x), box.encode(trials.x), box)
        notes = {name: own[..., order] for name, own in self.trial_notes(state.memory).items()}
        return state._replace(memory=state.memory | notes), trials.take(order)

    def survive(self, state: State, trials: Points) -> tuple[Points, Memory]:
        """Keep the best of trials and parents, each with its rates."""
        parents, memory, size = state.population, state.memory, len(trials.x)
        pool, tolerance = trials.join(parents), memory["tolerance"]
        select = functools.partial(self._best, memory)
        if pool.g.shape[1]:
            kept, tolerance = obstacles.survivors(select, pool, memory["age"], tolerance)
        else:
            kept = select(pool, size, jnp.zeros(2 * size, bool))
        population = pool.take(kept)
        rates = jnp.concatenate([memory["trial_rates"], memory["rates"]], 1)
        # Losses count too, so that winning back what pruning gave up is no progress.
        gain = memory["gain"] + progress.gain(parents, population)
        memory = memory | {
            "rates": rows(rates.T, kept).T,
            "draw_counts": rows(jnp.pad(memory["draw_counts"], (size, 0), constant_values=1), kept),
            "success": shares.success_after(memory, parents, trials),
            "age": memory["age"] + 1,
            "idle": jnp.where(gain > LEAST_GAIN, 0, memory["idle"] + 1),
            "gain": jnp.where(gain > LEAST_GAIN, 0, gain),
            "tolerance": tolerance,
        }
        return population, jax.lax.stop_gradient(memory)

    def _best(self, memory: Memory, pool: Points, count: int, left_out: Array) -> Array:
        """Return the indices of the best `count` among the trials and then the parents."""
        cut = functools.partial(self._cut_parents, memory["idle"] // len(memory["moves"]))
        return survival.survivors(pool, count, cut, self.present(memory, pool) & ~left_out)

    def present(self, memory: Memory, pool: Points) -> Array:
        """Mark who is left after each trial has met its own parent."""
        size = len(memory["moves"])
        trials, parents = (jax.tree.map(lambda v, at=at: v[at:][:size], pool) for at in (0, size))
        return survival.duel(trials, parents) | jnp.tile(memory["moves"] == INTERPOLATION, 2)

    def cut_front(self, front: density.Front, count: Array | int, new: int | None = None) -> Array:
        """Cut by area in two objectives, and otherwise by shifted density."""
        if len(front.values) == 2:
            return density.cut_by_area(front, count, rounds=3 if new is None else 7)
        power = MANY_OBJECTIVES_POWER if len(front.values) > 6 else 1
        return density.cut_by_shifted_density(front, count, new, power)

    def _cut_parents(self, idle: Array, front: density.Front, count: Array | int) -> Array:
        kept = self.cut_front(front, count)
        if len(front.values) != 3:
            return kept
        # Shifted density can hold a population on the edges of a front. Crowding lets in points
        # that lag behind; with more objectives nearly all would be such points.
        return jnp.where(idle >= 2, density.cut_by_crowding(front, count), kept)

    def cut_archive(self, front: density.Front, count: int) -> Array:
        """Cut as the population is cut."""
        return self.cut_front(front, count, new=len(front.member) - count)


def _fresh_rates(key: Array, like: Array) -> Array:
    (least, most), (scale_key, crossover_key) = SCALES, split(key, 2)
    scale = least + uniform(scale_key, like.shape[:1], like.dtype) * (most - least)
    choice = integers(crossover_key, like.shape[:1], len(LOW_CROSSOVERS))
    crossover = rows(jnp.asarray(LOW_CROSSOVERS, like.dtype), choice)
    return jnp.stack([jnp.minimum(scale, 1), crossover])


def _of_own_move(moves: Array, *tables: Array) -> Array:
    return jax.lax.select_n(jnp.broadcast_to(moves[:, None], tables[0].shape), *tables)


@dataclasses.dataclass(frozen=True)
class WithGradients(GradientPhases, Adaptive):
    """`Adaptive`, taking turns with walkers that follow gradients."""

    gradients: bool = dataclasses.field(metadata=STATIC)

    def unrelated(self, memory: Memory) -> Memory:
        """Return the memory for trials that, like interpolated ones, owe nothing to a parent."""
        moves = jnp.full_like(memory["moves"], INTERPOLATION)
        return memory | {"moves": moves, "trial_rates": memory["rates"]}


def adaptive(
    population: int | None = None, archive: int | None = None, *, gradients: bool = False
) -> Adaptive:
    """Differential evolution that needs no tuning; the default of `minimize` and `sweep`.

    It has five ways to make a new candidate, and uses each as often as its recent success and the
    state of the search suggest.

    Args:
        population: By default 20 below 15,000 evaluations, 40 below 150,000, and else 100.
            `init` takes 40 unless it is given the budget.
        archive: The most points that the result holds. By default that is 100 for two objectives,
            150 for three, 400 for four, and 800 for more.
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
