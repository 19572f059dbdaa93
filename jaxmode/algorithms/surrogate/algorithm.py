"""Differential evolution on a model of the evaluations so far, for small budgets."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode import checks
from jaxmode.algorithms.base import Algorithm
from jaxmode.algorithms.surrogate import gaussian_process
from jaxmode.algorithms.surrogate.acquisition import (
    Acquisition,
    constraints_in,
    dominated_by,
    fitted_acquisition,
    pending_in,
)
from jaxmode.operators import variation
from jaxmode.operators.box import Box, from_unit, legal, random_vectors
from jaxmode.operators.discrete import discrete_moves
from jaxmode.operators.points import Points
from jaxmode.operators.randomness import fold_in, split, uniform
from jaxmode.operators.tables import where_rows
from jaxmode.state import State

# The model holds no more points than this, which bounds the time that a proposal takes.
CAPACITY = 128
DESIGN = 10  # evaluations spread over the box before the model is asked
SEARCHERS, GENERATIONS = 40, 25  # of the differential evolution that finds each proposal
# A model whose error is above this is never followed far from the front, where it would send every
# proposal to a corner of the box. The search then keeps within so many widths of the box.
MOST_TRUSTED_ERROR, NEAR = 0.25, (0.05, 0.25)
MAX_BATCH = 1000


@dataclasses.dataclass(frozen=True)
class Surrogate(Algorithm):
    """The population is just the latest batch. The memory holds the model's points and fit."""

    refines_trials = True
    earlier_memory_keys = (("believed", "predicted"),)

    def made_by(self) -> Callable[..., Any]:
        """Return `surrogate`."""
        return surrogate

    @property
    def batch(self) -> int | None:
        """The population, under its name here."""
        return self.population

    def settings(self) -> dict[str, Any]:
        """Return the settings, with the population under its name here."""
        return super().settings() | {"batch": self.batch}

    def initial_memory(self, key: Array, population: Points) -> dict[str, Array]:
        """Make room for the points, and draw a Latin hypercube to begin with."""
        (_, variables), dtype = population.x.shape, population.x.dtype
        outputs = population.f.shape[1] + population.g.shape[1]
        size = max(DESIGN, len(population.x))
        order, jitter = uniform(key, (2, size, variables), dtype)
        strata = (order[:, None] > order[None]).sum(1, dtype=dtype)
        parameters = jnp.zeros((outputs, variables + 2), dtype)

        def empty(like: Array) -> Array:
            return jnp.full((CAPACITY, like.shape[1]), jnp.nan, dtype)

        memory = {
            "x": jnp.zeros((CAPACITY, variables), dtype),
            "f": empty(population.f),
            "g": empty(population.g),
            "predicted": empty(population.f),
            "seen": jnp.zeros((), jnp.int32),
            "unfitted": jnp.zeros((), jnp.int32),  # points since the last fit
            "design": _evenly_ordered((strata + jitter) / size),
            "parameters": parameters,
            "steps": 0 * parameters,
        }
        return _without_empty(memory)

    def restored(self, state: State) -> dict[str, Array]:
        """Drop the empty arrays that earlier releases kept."""
        return _without_empty(super().restored(state))

    def search_again(self, state: State, box: Box) -> State:
        """Begin a new model, of the points that are still on the front."""
        archive, memory = state.archive, self.memory_after_change(state.key, state)
        x = jnp.where(archive.valid[:, None], archive.x, jnp.nan)
        front = Points(x, archive.f, archive.g, archive.violation)
        return state._replace(memory=self._remember(memory, front))

    def vary(self, key: Array, state: State, box: Box) -> tuple[Array, dict[str, Array]]:
        """Fit the model, and propose a batch one candidate after the other."""
        model_key, search_key, random_key = split(key, 3)
        acquisition, memory = fitted_acquisition(model_key, state, box)
        size = len(state.trials)

        def propose(acquisition: Acquisition, turn: Array) -> tuple[Acquisition, Array]:
            best = self._search(fold_in(search_key, turn), acquisition, state, box)
            return acquisition.with_pending(best[None], box, turn), best

        turns = jnp.arange(size, dtype=jnp.int32)
        proposals = lax.scan(propose, acquisition, turns)[1]
        number = (
            memory["seen"] + (~jnp.isnan(pending_in(memory)[:, 0])).sum(dtype=jnp.int32) + turns
        )
        planned = len(memory["design"])
        design = from_unit(memory["design"][number % planned], box)
        design = where_rows(number < planned, design, random_vectors(random_key, box, size))
        is_early = (number < DESIGN) | (memory["seen"] < 3)
        return where_rows(is_early, design, proposals), memory

    def _search(self, key: Array, acquisition: Acquisition, state: State, box: Box) -> Array:
        """Return the most promising candidate that a short run of DE finds on the model."""
        start_key, loop_key = split(key)
        (x, radius), dtype = _starts(start_key, acquisition, state, box), state.trials.dtype
        lowest, highest = x - radius, x + radius

        def generation(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            x, score = carry
            keys = iter(split(fold_in(loop_key, turn), 7))
            scale, crossover, greed, way = uniform(next(keys), (4, SEARCHERS, 1), dtype)
            one, other = variation.donors(next(keys), x, 2)
            bases = jnp.where(greed < 0.6 * turn / GENERATIONS, x[score.argmax()], x)
            mutants = variation.mutate(next(keys), bases, one - other, scale, box)
            trials = variation.binomial_crossover(next(keys), bases, mutants, crossover)
            targets = random_vectors(next(keys), box, SEARCHERS)
            # Overshooting the box puts a variable on its bound, where many fronts lie.
            targets = jnp.where(box.integer, targets, 2 * targets - (box.lower + box.upper) / 2)
            one_variable = variation.one_variable_mutation(
                next(keys), bases, targets, box, decades=3
            )
            trials = jnp.clip(jnp.where(way < 0.3, one_variable, trials), lowest, highest)
            trials = discrete_moves(next(keys), trials, bases, one, box)
            trials = box.project(legal(jnp.where(turn == 0, x, trials), box))
            found = acquisition.expected_improvement(trials, box)
            better = found >= score
            return jnp.where(better[:, None], trials, x), jnp.where(better, found, score)

        start = x, jnp.full(SEARCHERS, -jnp.inf, dtype)
        x, score = lax.fori_loop(np.int32(0), np.int32(GENERATIONS), generation, start)
        return x[score.argmax()]

    def next_parents(
        self, state: State, trials: Points, box: Box
    ) -> tuple[Points, dict[str, Array]]:
        """Give each trial a place among the model's points, which stay in the user's units."""
        # NaN from an evaluation is a failure, whereas in a known point it may be a gap.
        failing = trials._replace(f=jnp.where(jnp.isnan(trials.f), jnp.inf, trials.f))
        return trials, self._remember(state.memory, failing)

    def absorb(self, state: State, known: Points) -> tuple[Points, dict[str, Array]]:
        """Like `next_parents`. The population only shows that the run need not begin at random."""
        violation = state.population.violation
        population = state.population._replace(violation=jnp.nan_to_num(violation, posinf=0))
        return population, self._remember(state.memory, known)

    def _remember(self, memory: dict[str, Array], points: Points) -> dict[str, Array]:
        def add(memory: dict[str, Array], point: tuple) -> tuple[dict[str, Array], None]:
            x, f, g = point
            is_real = ~jnp.isnan(x).any()
            slot = jnp.where(memory["seen"] < CAPACITY, memory["seen"], _least_missed(memory))
            slot = jnp.where(is_real, slot, CAPACITY)
            rows = {"x": x, "f": f, "g": g, "predicted": f}
            rows = _without_empty(rows)
            stored = {
                name: memory[name].at[slot].set(row, mode="drop") for name, row in rows.items()
            }
            counts = {
                name: memory[name] + is_real.astype(jnp.int32) for name in ("seen", "unfitted")
            }
            return memory | stored | counts, None

        return lax.scan(add, memory, points[:3])[0]

    def noisy_candidates(self, state: State) -> Points:
        """Return the model's points, with the values that it believes them to have."""
        x, f, g = state.memory["x"], state.memory["predicted"], constraints_in(state.memory)
        return Points(x, f, g, np.maximum(g, 0).sum(1))


def _without_empty(arrays: dict[str, Array]) -> dict[str, Array]:
    # Orbax could not save a state that held one.
    return {name: array for name, array in arrays.items() if array.size}


def _starts(key: Array, acquisition: Acquisition, state: State, box: Box) -> tuple[Array, Array]:
    """Return where the searchers begin, and how far they may go along each variable."""
    random_key, front_key, trust_key = split(key, 3)
    archive, (trust, size) = state.archive, uniform(trust_key, (2,), state.trials.dtype)
    error = acquisition.posterior.error[: len(acquisition.span)].max()
    f = state.memory["f"]
    # Equal outcomes show plateaus, which short steps do not leave.
    equal = (
        (f[:, None] == f[None]).all(2) & jnp.isfinite(f).all(1)[None] & ~np.eye(len(f), dtype=bool)
    )
    stays_near = (error >= trust * MOST_TRUSTED_ERROR) & acquisition.has_front & ~equal.any()
    members = variation.draw_members(front_key, archive.valid | ~archive.valid.any(), SEARCHERS)
    from_front = ((np.arange(SEARCHERS) % 4 > 0) | stays_near) & archive.valid.any()
    anywhere = random_vectors(random_key, box, SEARCHERS)
    radius = (NEAR[0] + size * (NEAR[1] - NEAR[0])) * (box.upper - box.lower)
    radius = jnp.where(box.integer, jnp.maximum(radius, 1), radius)
    radius = jnp.where(stays_near & ~box.categorical, radius, jnp.inf)
    return jnp.where(from_front[:, None], archive.x[members], anywhere), radius


def _evenly_ordered(design: Array) -> Array:
    """Order points of the unit cube so that the first few, too, spread along every variable."""

    def choose(nearness: Array, _: None) -> tuple[Array, Array]:
        row = nearness.argmin()
        nearness += ((1 - jnp.abs(design - design[row][None])) ** 2).sum(1)
        return nearness.at[row].set(jnp.inf), design[row]

    return lax.scan(choose, jnp.zeros_like(design[:, 0]), length=len(design))[1]


def _least_missed(memory: dict[str, Array]) -> Array:
    """Return the point that is nearest to another, where a dominated one counts as nearer."""
    x, f = memory["x"], memory["predicted"]
    span = jnp.ptp(x, axis=0)
    weights = 1 / jnp.where(span > 0, span, 1) ** 2
    x = x - x.mean(0, keepdims=True)
    distance = gaussian_process.squared_distances(x, x, weights, np.zeros(x.shape[1], bool))
    nearest = jnp.where(np.eye(CAPACITY, dtype=bool), jnp.inf, distance).min(1)
    usable = (constraints_in(memory) <= 0).all(1) & jnp.isfinite(f).all(1)
    dominators = dominated_by(f, usable).sum(1, dtype=x.dtype)
    return (nearest / (1 + jnp.where(usable, dominators, 1))).argmin().astype(jnp.int32)


def surrogate(batch: int = 1, archive: int | None = None) -> Surrogate:
    """Spend each evaluation where a model of the earlier ones promises the most hypervolume.

    It is the default for budgets of up to 300 evaluations. A proposal takes some tens of
    milliseconds, however long the run.

    Args:
        batch: How many candidates to propose at a time, for evaluation side by side.
        archive: The largest size of the front: 100, 150, 400, 800 for 2, 3, 4, more objectives.

    >>> surrogate(batch=4).name
    'surrogate'
    """
    batch = checks.whole_number("batch", batch, 1, MAX_BATCH)
    return Surrogate("surrogate", batch, archive)
