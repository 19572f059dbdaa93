"""Many runs through `ask` and `tell`, so that problems of one shape share a compilation."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxmode
from jaxmode import initial_state
from jaxmode.drivers.resources import make_room_for_programs
from jaxmode.kernels.fusion import CPU_OPTIONS
from jaxmode.modelling.functions import Functions
from jaxmode.modelling.outputs import Columns

# Maps (runs, NP, D) candidates to their objectives and constraints.
Evaluate = Callable[[Any], tuple[Any, Any]]


@jax.jit
def _first(space: jaxmode.Problem, algorithm: jaxmode.Algorithm, seeds: Any) -> Any:
    def first(seed: Any) -> Any:
        return jaxmode.ask(space, algorithm, jaxmode.init(space, algorithm, jax.random.key(seed)))

    return jax.vmap(first)(seeds)


@functools.partial(jax.jit, compiler_options=CPU_OPTIONS, donate_argnums=2)
def _next(space: jaxmode.Problem, algorithm: jaxmode.Algorithm, states: Any, values: Any) -> Any:
    def advance(state: jaxmode.State, values: Any) -> Any:
        return jaxmode.ask(space, algorithm, jaxmode.tell(space, algorithm, state, *values))

    return jax.vmap(advance)(states, values)


@jax.jit
def _shaped(space: jaxmode.Problem, algorithm: jaxmode.Algorithm, states: Any, values: Any) -> Any:
    """Give the states their columns, for which the first `tell` would compile once more."""
    columns = Columns(*(part.shape[2] for part in values))
    own = space.space(np.float64)
    return jax.vmap(lambda s: initial_state.with_columns(own, algorithm, s, columns=columns))(
        states
    )


def run(
    problem: jaxmode.Problem,
    algorithm: jaxmode.Algorithm,
    evaluate: Evaluate,
    budget: int,
    seeds: range,
) -> jaxmode.State:
    """Return the last states, stacked. Call it with 64-bit floats enabled."""
    make_room_for_programs()
    size = algorithm.population_size(budget)
    sized = algorithm if algorithm.population else algorithm.replace(population=size)
    # Without its functions and names, a problem shares the compilations of others like it.
    objectives = dataclasses.replace(problem.definition.objectives, names=None)
    outline = problem.with_data(None).redefined(
        functions=Functions(), objectives=objectives, name=None
    )
    space, sized = jax.device_put((outline, sized))
    states, x = _first(space, sized, np.array(seeds))
    for generation in range(budget // size):
        values = evaluate(x)
        states = states if generation else _shaped(space, sized, states, values)
        states, x = _next(space, sized, states, values)
    return states


def fronts(
    problem: jaxmode.Problem, algorithm: jaxmode.Algorithm, budget: int, seeds: range
) -> list[np.ndarray]:
    """Return each seed's feasible front of a traceable problem, with all objectives minimised."""
    archive = jax.device_get(run(problem, algorithm, _batched(problem), budget, seeds).archive)
    kept = archive.valid & (archive.violation == 0)[:, None]
    return [f[rows] for f, rows in zip(archive.f, kept, strict=True)]


@functools.cache
def _batched(problem: jaxmode.Problem) -> Evaluate:
    return jax.jit(jax.vmap(problem.all_values))
