"""Rounds of gradient descent between rounds of evolution, each for as long as it gains more.

Every generation costs NP evaluations. A step of the NP walkers costs three generations, so in their
round the generations only count, and the last one takes all the steps and evaluates where they end.
"""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.algorithms.base import Algorithm, Memory, in_box
from jaxmode.kernels.fusion import when
from jaxmode.operators import survival
from jaxmode.operators import walkers as descent
from jaxmode.operators.box import Box, legal
from jaxmode.operators.points import Points
from jaxmode.operators.randomness import fold_in
from jaxmode.operators.tables import centre, where_rows
from jaxmode.state import State

MOST_WALKERS = 40
FIRST_RATE = 0.01  # in widths of the box
PACE = descent.Pace(highest_rate=3 * FIRST_RATE, rate_change=0.05, rounding=0.05)
STEP_COST, MOST_STEPS, EVOLVING_GENERATIONS = 3, 10, 8
# The gain per generation expected of evolution, and of walking, is that of its latest round.
# It grows while the other kind runs, so that each is tried again. Evolution wins when both stall.
FIRST_GAINS, LEAST_GAINS, GROWTH = (1e-3, 1e-2), (3e-6, 1e-7), 0.01
# A walker leaves its place for a parent that is better for its aim by this share of the front.
LEAD = 0.02
# Walkers that mostly dominate each other have found local optima, which would crowd the parents
# out. Up to here evolution can do without them, so they are kept `apart`, in the archive alone.
FEW_VARIABLES = 64
# Sets the walkers' key apart from all that `split` makes.
_WALKING = 0x77616C6B


@dataclasses.dataclass(frozen=True)
class GradientPhases(Algorithm):
    """Adds walkers to the algorithm that follows it among a class's bases.

    The memory holds the walkers, their latest `values`, and the round: whether it is `walking`,
    its `length`, how many generations are `left`, and all values at `round_start`.
    """

    needs_gradients = True
    earlier_memory_keys = (
        *((f"walkers' {name}", f"walker_{name}") for name in descent.Walkers._fields),
        ("promises", "expected_gains"),
        ("outset", "round_start"),
    )

    @abc.abstractmethod
    def unrelated(self, memory: Memory) -> Memory:
        """Return the other algorithm's memory for trials that it has not made."""

    def population_size(self, budget: int | None = None) -> int:
        """Spend a large budget on more steps, and not on more walkers."""
        return self.population or min(super().population_size(budget), MOST_WALKERS)

    def initial_memory(self, key: Array, population: Points) -> Memory:
        """Begin with a round that only evaluates the first population."""
        x, one = population.x, jnp.ones((), jnp.int32)
        return super().initial_memory(key, population) | {
            **descent.as_memory(descent.walkers_at(x, population.g.shape[1], FIRST_RATE)),
            "values": _values(population),
            "round_start": jnp.vstack([_values(population)] * 2),
            "walked": jnp.array(False),
            "apart": jnp.array(False),
            "walking": jnp.array(False),
            "length": one,
            "left": one,
            "expected_gains": jnp.asarray(FIRST_GAINS, x.dtype),
        }

    def restored(self, state: State) -> Memory:
        """Drop the empty arrays that earlier releases kept for a problem without constraints."""
        return {name: array for name, array in super().restored(state).items() if array.size}

    def search_again(self, state: State, box: Box) -> State:
        """Let the walkers keep their round's trials, and give them the speed to follow a change."""
        state = super().search_again(state, box)
        memory = state.memory | {"values": jnp.full_like(state.memory["values"], jnp.inf)}
        memory["round_start"] = _all_values(state._replace(memory=memory))
        memory["walker_rate"] = jnp.maximum(memory["walker_rate"], FIRST_RATE)
        memory["expected_gains"] = jnp.asarray(FIRST_GAINS, state.trials.dtype)
        return state._replace(memory=memory, queued=state.queued & ~memory["walking"])

    def run_generation(
        self, state: State, evaluator: Any, ordinary: Callable[[State], State]
    ) -> State:
        """Run a generation that may only pay for steps to come, or begin with those steps."""
        if not state.population.f.shape[1]:
            return ordinary(state)
        only_counts = state.memory["walking"] & (state.memory["left"] > 1)

        def walked(memory: Memory) -> Memory:
            own = state._replace(key=fold_in(state.key, jnp.int32(_WALKING)), memory=memory)
            return memory | self.walk(own, evaluator.linearised, evaluator.space.box())

        memory = when(state.memory["walking"] & ~only_counts, walked, state.memory)
        state = when(~only_counts, ordinary, state._replace(memory=memory))
        counted = only_counts.astype(jnp.int32)
        return state._replace(
            evaluations=state.evaluations + counted * len(state.trials),
            memory=state.memory | {"left": state.memory["left"] - counted},
        )

    def walk(self, state: State, linearise: Callable[..., tuple], box: Box) -> Memory:
        """Return the walkers' part of the memory after the round's steps."""

        def step(turn: Array, walkers: descent.Walkers) -> descent.Walkers:
            key = fold_in(state.key, turn)
            return descent.walk(walkers, lambda x: linearise(key, x), box, PACE)

        steps, walkers = state.memory["length"] // STEP_COST, _placed(in_box(state, box), box)
        return descent.as_memory(lax.fori_loop(np.int32(0), steps, step, walkers))

    def vary(self, key: Array, state: State, box: Box) -> tuple[Array, Memory]:
        """Take the walkers as the trials, if it is their round."""
        evolved = super().vary(key, state, box)  # type: ignore[safe-super]
        walked = descent.in_memory(state.memory).x, self.unrelated(evolved[1])
        return _chosen(state.memory["walking"], walked, evolved)

    def survive(self, state: State, trials: Points) -> tuple[Points, Memory]:
        """Keep the walkers' values, and choose the next round once this one has ended."""
        population, memory = super().survive(state, trials)
        walking = memory["walking"]
        scattered = survival.leaders(trials).mean(dtype=jnp.float32) < 0.5
        apart = jnp.where(
            walking, scattered & (trials.x.shape[1] <= FEW_VARIABLES), memory["apart"]
        )
        unchanged = state.population, state.memory
        population, memory = _chosen(walking & apart, unchanged, (population, memory))
        values = jnp.where(walking, _values(trials), memory["values"])
        memory = memory | {"values": values, "apart": apart, "walked": memory["walked"] | walking}
        begun = _next_round(state._replace(population=population, memory=memory))
        going = {name: memory[name] for name in begun} | {"left": memory["left"] - 1}
        return population, memory | _chosen(memory["left"] <= 1, begun, going)


def _next_round(state: State) -> Memory:
    memory, size, now = state.memory, len(state.trials), _all_values(state)
    values = jnp.vstack([memory["round_start"], now])
    # Evolution gets credit for its own progress, even behind walkers that are kept apart.
    ignored = memory["apart"] & ~memory["walking"] & (np.arange(len(values)) % len(now) < size)
    values = where_rows(ignored, jnp.full_like(values, jnp.inf), values)
    before, after = _standings(values, size).reshape(size, 2, -1).min(2).T
    length = memory["length"].astype(now.dtype)
    gain = jnp.nan_to_num(before - after, posinf=1).mean() / length
    gain = jnp.where(memory["apart"] & memory["walking"], gain / 4, gain)
    # One round without a gain may be chance, so the expectation falls only so fast.
    earned = jnp.maximum(
        jnp.maximum(gain, memory["expected_gains"] / 4), np.array(LEAST_GAINS, now.dtype)
    )
    grown = jnp.minimum(memory["expected_gains"] * jnp.exp(GROWTH * length), 1)
    ran = jnp.stack([~memory["walking"] & memory["walked"], memory["walking"]])
    expected_gains = jnp.where(ran, earned, grown)
    # The user's `start` points are evaluated first.
    walks = (expected_gains[1] >= expected_gains[0]) & (
        state.evaluations + size >= state.start_count
    )
    # Early rounds are short, since a budget that ends within one loses all of it.
    steps = jnp.clip(state.evaluations // (12 * size), 2, MOST_STEPS)
    length = jnp.where(walks, STEP_COST * steps + 1, EVOLVING_GENERATIONS).astype(jnp.int32)
    return {
        "walking": walks,
        "length": length,
        "left": length,
        "expected_gains": expected_gains,
        "round_start": now,
    }


def _chosen(condition: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, condition), one, other)


def _values(points: Points) -> Array:
    return jnp.hstack([points.f, points.violation[:, None]])


def _all_values(state: State) -> Array:
    return jnp.vstack([state.memory["values"], _values(state.population)])


def _standings(values: Array, walkers: int) -> Array:
    return descent.standings(values[:, :-1], values[:, -1], walkers, PACE.rounding)


def _placed(state: State, box: Box) -> descent.Walkers:
    """Return the walkers, each at the parent that suits its aim best if that is far ahead of it."""
    walkers, x = descent.in_memory(state.memory), state.population.x
    own, others = jnp.split(_standings(_all_values(state), len(x)), 2, 1)
    leaves = others.min(1) < jnp.diagonal(own) - LEAD
    moved = jnp.where(leaves[:, None], x[others.argmin(1)], walkers.x)
    # Random points of a wide box would saturate a network, so walkers first start near its middle.
    first = jnp.where(descent.movable(box), centre(x) + 0.1 * (x - centre(x)), x)
    rate = jnp.where(leaves[:, None], jnp.maximum(walkers.rate, 1e-4), walkers.rate)
    return walkers._replace(
        x=legal(jnp.where(state.memory["walked"], moved, first), box), rate=rate
    )
