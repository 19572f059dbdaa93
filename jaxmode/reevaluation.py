"""Scoring a state's points again, after the problem's data has changed."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmode import initial_state
from jaxmode.algorithms.base import Algorithm
from jaxmode.kernels import ordering, random_bits
from jaxmode.modelling import compiling, meshes, repair
from jaxmode.modelling.evaluators import Evaluator, raw_keys
from jaxmode.modelling.space import Space
from jaxmode.operators.archive import empty_archive
from jaxmode.operators.points import Points, count_failures
from jaxmode.state import State


def reevaluated(evaluator: Evaluator, algorithm: Algorithm, state: State) -> State:
    """Do the work of `reevaluate`."""
    seen, state = state.labels, state._replace(labels=None)
    key, noise_key, search_key = jax.random.split(state.key, 3)
    old, count = _stored_points(state, with_archive=algorithm.keeps_archive)
    keys = raw_keys(noise_key, len(old.x)) if evaluator.space.noisy else None
    x, (f, g, h, aux, seen) = evaluator.first_values(old.x, keys, count, len(state.trials), seen)
    maximize = evaluator.objectives.maximized(f.shape[1], seen)
    values = x, f, g, h, aux if state.population.aux else None
    state = state._replace(key=search_key)
    state = _rescored(evaluator.space, algorithm, state, old, count, values, maximize=maximize)
    return state._replace(key=key, labels=seen)


@compiling.jit
def _stored_points(state: State, *, with_archive: bool) -> tuple[Points, Array]:
    """Return the population, then the archive's members, then its empty slots; and their count."""
    points, archive = state.population, state.archive
    if not with_archive:
        return points, jnp.int32(len(points.x))
    members = Points(archive.x, archive.f, archive.g, archive.f[:, 0], archive.aux)
    points = points.join(members.take(ordering.true_first(archive.valid)))
    return points, len(state.trials) + ordering.count_true(archive.valid)


@compiling.jit
def _rescored(
    space: Space,
    algorithm: Algorithm,
    state: State,
    old: Points,
    count: Array,
    values: tuple,
    *,
    maximize: tuple[bool, ...],
) -> State:
    given, (state, old, values) = state, meshes.gathered((state, old, values), state)
    (x, f, g, h, aux), size = values, len(state.trials)
    new = initial_state.fitting_points(state, x, f, space.all_constraints(g, h), aux, maximize)
    counts = ordering.indices(len(x)) < count
    new = new._replace(violation=jnp.where(counts, new.violation, jnp.inf))
    population = new.take(ordering.indices(size))
    # The archive's members go first, so that they stay in a tie with a parent.
    offered = new.take(jnp.roll(ordering.indices(len(x)), -size))
    empty = empty_archive(len(state.archive.valid), new)
    state = state._replace(
        population=population,
        archive=algorithm.next_archive(empty, offered, population),
        evaluations=state.evaluations + count,
        failures=state.failures + count_failures(new, counts),
    )

    own = state._replace(key=random_bits.stream_of(state.key))
    restarted = algorithm.search_again(own, space.box())._replace(key=state.key)
    model = repair.refitted(space, state.equality_model, population.x, h[:size])
    # Trials that await their values stay as `ask` returned them.
    restarted = restarted._replace(
        trials=jnp.where(state.asked, state.trials, restarted.trials),
        queued=jnp.where(state.asked, state.queued, restarted.queued),
        equality_model=model,
    )
    has_changed = (_differ(old.f, new.f) | _differ(old.g, new.g)).any(where=counts)
    return meshes.sharded_like(_either(has_changed, restarted, state), given)


def _differ(old: Array, new: Array) -> Array:
    return ((old != new) & ~(jnp.isnan(old) & jnp.isnan(new))).any(1)


def _either(condition: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), one, other)
