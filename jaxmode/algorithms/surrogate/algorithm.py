"""Differential evolution on a model of the evaluations so far, for small budgets."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode import checks
from jaxmode.algorithms.base import Algorithm
from jaxmode.algorithms.surrogate import evolution, gaussian_process, sources
from jaxmode.algorithms.surrogate.acquisition import (
    constraints_in,
    dominated_by,
    pending_count,
)
from jaxmode.algorithms.surrogate.search import with_proposals
from jaxmode.operators.box import Box, from_unit
from jaxmode.operators.density import Front
from jaxmode.operators.points import Points
from jaxmode.operators.randomness import split, uniform
from jaxmode.operators.tables import where_rows
from jaxmode.state import State

# The model holds no more points than this, which bounds the time that a proposal takes.
CAPACITY = 128
DESIGN = 10  # evaluations spread over the box before the model is asked
MAX_BATCH = 1000


@dataclasses.dataclass(frozen=True)
class Surrogate(Algorithm):
    """The population is just the latest batch. The memory holds the model's points and fit.

    It also holds what `sources` and `evolution` keep.
    """

    refines_trials = True
    heeds_pending = True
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
        parameters = jnp.zeros((outputs, variables + 3), dtype)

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
        memory |= sources.initial_memory(population) | evolution.initial_memory(key, population)
        return _without_empty(memory)

    def restored(self, state: State) -> dict[str, Array]:
        """Give the memory of an earlier release the trend, the sources and the evolution."""
        memory = _without_empty(super().restored(state))
        if "design" not in memory or "sources" in memory:
            return memory
        runs = state.trials.shape[:-2]
        population = jax.tree.map(lambda column: column[(0,) * len(runs)], state.population)
        new = self.initial_memory(jax.random.key(0), population)
        added: Any = {name: np.broadcast_to(v, (*runs, *v.shape)) for name, v in new.items()}
        one_more = [(0, 0)] * (len(runs) + 1) + [(0, 1)]
        widened: Any = {name: np.pad(memory[name], one_more) for name in ("parameters", "steps")}
        return added | memory | widened

    def search_again(self, state: State, box: Box) -> State:
        """Begin a new model, of the points that are still on the front."""
        archive, memory = state.archive, self.memory_after_change(state.key, state)
        x = jnp.where(archive.valid[:, None], archive.x, jnp.nan)
        front = Points(x, archive.f, archive.g, archive.violation)
        return state._replace(memory=self._remember(memory, front))

    def vary(self, key: Array, state: State, box: Box) -> tuple[Array, dict[str, Array]]:
        """Choose a source for each trial, and fit the model if any of them needs it."""
        # Loops of a length that depends on the state have no reverse derivative.
        (evolution_key, source_key, model_key), state = split(key, 3), lax.stop_gradient(state)
        evolved, memory = evolution.next_trials(evolution_key, state, box)
        number = memory["seen"] + pending_count(memory) + jnp.arange(len(evolved), dtype=jnp.int32)
        is_early = (number < DESIGN) | (memory["seen"] < 3) | ~_outcomes_differ(state)
        chosen = jnp.where(is_early, sources.SPACE_FILLING, sources.chosen(source_key, state))
        trials = where_rows(is_early, _space_filling(memory["design"], number, box), evolved)
        state = state._replace(memory=memory | {"sources": chosen})
        return with_proposals(model_key, trials, state, box)

    def next_parents(
        self, state: State, trials: Points, box: Box
    ) -> tuple[Points, dict[str, Array]]:
        """Give each trial a place among the model's points, which stay in the user's units."""
        state, batch = lax.stop_gradient((state, trials))
        memory = evolution.with_trials(state, batch, box)
        memory["credit"] = sources.credit_after(state, batch)
        # NaN from an evaluation is a failure, whereas in a known point it may be a gap.
        failing = trials._replace(f=jnp.where(jnp.isnan(trials.f), jnp.inf, trials.f))
        return trials, self._remember(memory, failing)

    def trial_notes(self, memory: dict[str, Array]) -> dict[str, Array]:
        """Return each trial's source, and what evolution has noted of it."""
        return {"sources": memory["sources"]} | evolution.trial_notes(
            memory, len(memory["sources"])
        )

    def cut_archive(self, front: Front, count: int) -> Array:
        """Keep the points that hold the most hypervolume."""
        return evolution.cut_archive(front, count)

    def absorb(self, state: State, known: Points) -> tuple[Points, dict[str, Array]]:
        """Like `next_parents`. The population only shows that the run need not begin at random."""
        violation = state.population.violation
        population = state.population._replace(violation=jnp.nan_to_num(violation, posinf=0))
        return population, self._remember(evolution.with_known(state.memory, known), known)

    def learn_from(self, state: State, forbidden: Points) -> State:
        """Give the points to the model alone, which then proposes the first trials too."""
        memory = self._remember(state.memory, forbidden)
        return state._replace(memory=memory, queued=jnp.zeros_like(state.queued))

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
        """Return the model's points with its predictions, and the parents with their means."""
        x, f, g = state.memory["x"], state.memory["predicted"], constraints_in(state.memory)
        modelled = Points(x, f, g, np.maximum(g, 0).sum(1))
        parents = evolution.parents_in(state.memory)
        return jax.tree.map(lambda *parts: np.concatenate(parts), modelled, parents)


def _without_empty(arrays: dict[str, Array]) -> dict[str, Array]:
    # Orbax could not save a state that held one.
    return {name: array for name, array in arrays.items() if array.size}


def _outcomes_differ(state: State) -> Array:
    """Tell whether the evaluations so far give a model anything to go by."""
    f, g = state.memory["f"], constraints_in(state.memory)
    # Once a point is feasible, constraints alone show no way forward.
    values = jnp.hstack([f, jnp.where(state.archive.violation == 0, jnp.nan, g)])
    finite = jnp.isfinite(values)
    highest, lowest = (jnp.where(finite, sign * values, -jnp.inf).max(0) for sign in (1, -1))
    return (highest > -lowest).any() | (jnp.isfinite(f).any() & jnp.isinf(f).any())


def _space_filling(design: Array, number: Array, box: Box) -> Array:
    """Return points of the first design, and after its end those of Roberts's (2018) sequence."""
    variables, ratio = design.shape[1], 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (variables + 1))
    steps = (ratio ** -np.arange(1.0, variables + 1)).astype(design.dtype)
    later = (design[:1] + number[:, None].astype(design.dtype) * steps[None]) % 1
    return from_unit(where_rows(number < len(design), design[number % len(design)], later), box)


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

    It is the default for budgets of up to 5,000 evaluations. `adaptive` runs beside the model, and
    takes over as the model's proposals stop helping. Apart from your function, a run takes some
    seconds.

    Args:
        batch: How many candidates to propose at a time, for evaluation side by side.
        archive: The most points that the result holds. By default that is 100 for two objectives,
            150 for three, 400 for four, and 800 for more.

    >>> surrogate(batch=4).name
    'surrogate'
    """
    batch = checks.whole_number("batch", batch, 1, MAX_BATCH)
    return Surrogate("surrogate", batch, archive)
