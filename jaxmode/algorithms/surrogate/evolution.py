"""`adaptive`, run inside the surrogate a batch at a time.

Its generation is planned at once, and handed out over several batches. Whatever is evaluated in a
planned trial's place, such as the model's proposal, competes for its population instead.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.algorithms.adaptive.algorithm import adaptive
from jaxmode.algorithms.base import Memory
from jaxmode.algorithms.surrogate.acquisition import pending_count
from jaxmode.kernels.fusion import when
from jaxmode.operators import survival
from jaxmode.operators.box import Box
from jaxmode.operators.density import Front
from jaxmode.operators.points import Points
from jaxmode.state import State

LEAST_POPULATION = 20
_ADAPTIVE = adaptive()
_FIELDS = ("x", "f", "g", "violation")
_NOTES = ("adaptive_moves", "adaptive_trial_rates")


def initial_memory(key: Array, batch: Points) -> Memory:
    """Return parents that are not evaluated yet, as many as fill a whole number of batches."""
    batches = math.ceil(LEAST_POPULATION / len(batch.x))
    parents = jax.tree.map(lambda column: jnp.repeat(column, batches, 0), batch._replace(aux=None))
    return {
        **_entries("parent", parents),
        **_entries("trial", parents),
        **_prefixed(_ADAPTIVE.initial_memory(key, parents)),
        "planned": parents.x,  # in the units of the box
        "handed_out": jnp.int32(0),
    }


def cut_archive(front: Front, count: int) -> Array:
    """Cut as `adaptive` does. Crowding would let a full archive's hypervolume fall."""
    return _ADAPTIVE.cut_archive(front, count)


def has_parents(memory: Memory) -> Array:
    """Tell whether the first generation is complete."""
    return memory["adaptive_age"] > 0


def parents_in(memory: Memory) -> Points:
    """Return the population, in the user's units."""
    return _points("parent", memory)


def next_trials(key: Array, state: State, box: Box) -> tuple[Array, Memory]:
    """Return a batch of the planned trials, of a new generation if the last one is complete."""

    def plan(memory: Memory) -> Memory:
        own = _own_state(state, memory)
        own = own._replace(population=own.population._replace(x=box.encode(own.population.x)))
        planned, own_memory = _ADAPTIVE.vary(key, own, box)
        return memory | _prefixed(own_memory) | {"planned": planned}

    if "pending" in state.memory:
        turn = state.evaluations + pending_count(state.memory)
        memory = _with_turn_next(state.memory, plan(state.memory), turn)
    else:
        memory = when(state.memory["handed_out"] == 0, plan, state.memory)
    batch = lax.dynamic_slice_in_dim(memory["planned"], memory["handed_out"], len(state.trials))
    return batch, memory


def _with_turn_next(old: Memory, planned: Memory, turn: Array) -> Memory:
    """While calls overlap, each batch comes from a fresh plan, for the parents whose turn it is."""
    shift, is_told = (
        old["handed_out"] - turn,
        np.arange(len(old["planned"]), dtype=np.int32) < old["handed_out"],
    )
    notes = {
        name: jnp.where(
            jnp.broadcast_to(is_told, old[name].shape),
            old[name],
            jnp.roll(planned[name], shift, -1),
        )
        for name in _NOTES
    }
    return planned | notes | {"planned": jnp.roll(planned["planned"], shift, 0)}


def trial_notes(memory: Memory, size: int) -> Memory:
    """Return the moves and the rates of the batch that is to be told next."""
    first = int(memory["handed_out"])
    return {name: memory[name][..., first : first + size] for name in _NOTES}


def with_trials(state: State, batch: Points, box: Box) -> Memory:
    """Return the memory with an evaluated batch in it, and new parents if that was the last."""

    def store(table: Array, rows: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(table, rows, state.memory["handed_out"], 0)

    def select(memory: Memory) -> Memory:
        own, trials = _own_state(state, memory), _points("trial", memory)
        if "pending" in memory:
            own, trials = _ADAPTIVE.paired(own, trials, box)
        own = _ADAPTIVE.advance(own, trials, box)
        return memory | _entries("parent", own.population) | _prefixed(own.memory)

    trials = jax.tree.map(store, _points("trial", state.memory), batch._replace(aux=None))
    handed_out = (state.memory["handed_out"] + len(batch.x)) % len(trials.x)
    memory = state.memory | _entries("trial", trials) | {"handed_out": handed_out}
    return when(handed_out == 0, select, memory)


def with_known(memory: Memory, known: Points) -> Memory:
    """Return the memory with the best of the parents and some points from before the run."""
    parents = parents_in(memory)
    pool = parents.join(known._replace(aux=None))
    return memory | _entries("parent", pool.take(survival.survivors(pool, len(parents.x))))


def _own_state(state: State, memory: Memory) -> State:
    names = (name for name in memory if name.startswith("adaptive_"))
    own = {name.removeprefix("adaptive_"): memory[name] for name in names}
    parents, archive = parents_in(memory), state.archive._replace(aux=None)
    return state._replace(population=parents, archive=archive, trials=parents.x, memory=own)


def _prefixed(memory: Memory) -> Memory:
    return {f"adaptive_{name}": value for name, value in memory.items()}


def _entries(prefix: str, points: Points) -> Memory:
    return {f"{prefix}_{name}": v for name in _FIELDS if (v := getattr(points, name)).size}


def _points(prefix: str, memory: Memory) -> Points:
    no_constraints = memory[f"{prefix}_f"][:, :0]
    x, f, g, violation = (memory.get(f"{prefix}_{name}", no_constraints) for name in _FIELDS)
    return Points(x, f, g, violation)
