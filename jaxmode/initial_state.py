"""The state before the first generation, and evaluations that join it from outside the search."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode.algorithms import hooks
from jaxmode.algorithms.base import Algorithm
from jaxmode.kernels import random_bits
from jaxmode.kernels.fusion import materialise
from jaxmode.modelling import compiling
from jaxmode.modelling.outputs import Columns
from jaxmode.modelling.space import Space
from jaxmode.operators.archive import empty_archive
from jaxmode.operators.box import random_vectors
from jaxmode.operators.points import Points, evaluated
from jaxmode.state import State

# Until the first values show the shapes, the memory holds only the key from which it is made.
_MEMORY_KEY = "first key"


@compiling.jit
def without_columns(space: Space, key: Array, start: Array, *, size: int) -> State:
    """Return a state with a random population, for a problem whose outputs are not known yet."""
    key, first_key = jax.random.split(key)
    sample_key, memory_key = random_bits.split(first_key, 2)
    box = space.box()
    x = box.decode(random_vectors(sample_key, box, size))
    x = x if box.center is None else x.at[:1].set(box.center)
    population = _unevaluated(x, Columns(0, 0))
    zero = jnp.zeros((), jnp.int32)
    return State(
        population=population,
        archive=empty_archive(0, population),
        evaluations=zero,
        key=key,
        failures=zero,
        trials=x,
        asked=jnp.array(False),
        start=start,
        memory={_MEMORY_KEY: memory_key},
        budget=zero,
        queued=jnp.ones(size, bool),
    )


@compiling.jit
def with_columns(space: Space, algorithm: Algorithm, state: State, *, columns: Columns) -> State:
    """Give a state in which nothing has worked yet its shapes. What already fits them stays."""
    old, x = state.population, state.population.x
    checks.population_for(columns.objectives, len(x))
    population = _unevaluated(x, columns)
    if old.f.shape[1] and old.g.shape == population.g.shape:
        population = population._replace(g=old.g, violation=old.violation)
    key = state.memory.get(_MEMORY_KEY, random_bits.stream_of(state.key))
    encoded = population._replace(x=space.box().encode(x))
    memory = hooks.first_memory(algorithm.initial_memory, key, encoded)
    for name in memory.keys() & state.memory.keys():
        if jnp.shape(memory[name]) == jnp.shape(state.memory[name]):
            memory[name] = state.memory[name]
    archive = empty_archive(algorithm.archive_size(columns.objectives, len(x)), population)
    return state._replace(population=population, archive=archive, memory=memory)


def initial_state(
    space: Space, algorithm: Algorithm, key: Array, start: Any, size: int, columns: Columns
) -> State:
    """Return the state before the first generation, whose trials are the random population."""
    blank = without_columns(space, key, start, size=size)
    return with_columns(space, algorithm, blank, columns=columns)


def _unevaluated(x: Array, columns: Columns) -> Points:
    f, g = (jnp.full((len(x), width), jnp.inf, x.dtype) for width in columns[:2])
    aux = columns.aux and {name: jnp.zeros((len(x), *s), kind) for name, s, kind in columns.aux}
    return Points(x, f, g, jnp.full(len(x), jnp.inf, x.dtype), aux or None)


def as_points(x: Array, f: Array, g: Array, aux: Any, maximize: tuple[bool, ...]) -> Points:
    """Return evaluated points, with all objectives minimised."""
    if any(maximize):
        # Infinity rejects an infeasible candidate, whichever way the objectives point.
        rejected = jnp.isposinf(f).all(1) & ~(g <= 0).all(1)
        f = jnp.where(np.array([maximize]) & ~rejected[:, None], -f, f)
    return materialise(evaluated(x, *materialise((f, g)), aux))


def fitting_points(
    state: State, x: Array, f: Array, g: Array, aux: Any, maximize: tuple[bool, ...]
) -> Points:
    """Like `as_points`, but refuse values that do not have the columns of the state."""
    parents = state.population
    for name, new, old in (("objectives", f, parents.f), ("constraints", g, parents.g)):
        if new.shape[1] != old.shape[1]:
            raise ValueError(
                f"there are values for {new.shape[1]} {name}, but this run has {old.shape[1]}"
            )
    if (aux or {}).keys() != (parents.aux or {}).keys():
        raise ValueError(f"this run has the extra outputs {list(parents.aux or ())}; keep to those")
    aux = jax.tree.map(lambda new, old: new.astype(old.dtype), aux, parents.aux)
    return as_points(x, f, g, aux, maximize)


def with_points(
    algorithm: Algorithm, state: State, points: tuple, maximize: tuple[bool, ...]
) -> State:
    """Return the state with any number of evaluated (x, f, g, aux) in it. They are not counted."""
    for batch in _batches(points, len(state.trials)):
        state = _with_batch(algorithm, state, *batch, maximize=maximize)
    return state


def with_forbidden_points(
    algorithm: Algorithm, state: State, points: tuple, maximize: tuple[bool, ...]
) -> State:
    """Like `with_points`, for points outside the problem's space, which only a model may use."""
    for batch in _batches(points, len(state.trials)):
        state = _taught(algorithm, state, *batch, maximize=maximize)
    return state


def _batches(points: tuple, size: int) -> Iterator[tuple]:
    for first in range(0, max(len(points[0]), 1), size):
        yield jax.tree.map(lambda v, at=first: padded(v[at:], size), points)


@compiling.jit
def _taught(
    algorithm: Algorithm, state: State, x: Array, f: Array, g: Array, aux: Any, *, maximize: tuple
) -> State:
    return algorithm.learn_from(state, as_points(x, f, g, aux, maximize))


def padded(rows: np.ndarray, size: int) -> np.ndarray:
    """Return `size` rows: the first of these, then NaN."""
    batch = np.full((size, *rows.shape[1:]), np.nan if rows.dtype.kind == "f" else 0, rows.dtype)
    batch[: len(rows)] = rows[:size]
    return batch


@compiling.jit
def _with_batch(
    algorithm: Algorithm, state: State, x: Array, f: Array, g: Array, aux: Any, *, maximize: tuple
) -> State:
    points = as_points(x, f, g, aux, maximize)
    population, memory = algorithm.absorb(state, points)
    archive = algorithm.next_archive(state.archive, points, population)
    # A parent that has a value takes the place of a random point.
    queued = state.queued & jnp.isinf(population.violation)
    return state._replace(population=population, archive=archive, memory=memory, queued=queued)
