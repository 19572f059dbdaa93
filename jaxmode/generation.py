"""One generation as pure functions of a state. They work under `jit`, `vmap` and `scan`."""

import functools
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode.algorithms.base import Algorithm
from jaxmode.kernels import random_bits
from jaxmode.kernels.fusion import materialise
from jaxmode.modelling import evaluation, starts
from jaxmode.modelling.problem import Problem, traced_values
from jaxmode.operators.archive import empty_archive, update_archive
from jaxmode.operators.box import random_vectors, round_integers
from jaxmode.operators.points import Points, evaluated
from jaxmode.state import State


def init(
    problem: Problem, algorithm: Algorithm, key: Array, *, start: Any = None, dtype: Any = None
) -> State:
    """Draw and evaluate the first population, which begins with the `start` points if given.

    `dtype` defaults to JAX's default float. For a problem with no objective nothing is evaluated:
    the first `ask` returns the first population.
    """
    check_arguments(problem, algorithm)
    if not hasattr(key, "dtype") or np.issubdtype(type(key), np.integer):
        raise ValueError(f"key = {key!r} must be a JAX key, such as jax.random.key(0)")
    dtype = checks.float_type(jnp.result_type(float) if dtype is None else dtype)
    if jax.dtypes.canonicalize_dtype(dtype) != dtype:
        raise ValueError("dtype = float64 needs `with jax.enable_x64(True):` around the pure core")
    core = problem.outline(dtype)
    points = starts.start_points(problem, start, dtype)
    state = blank(core, algorithm, key, points, algorithm.population_size())
    if problem.definition.functions.objective is None:
        return state
    return step(problem, algorithm, state)


def ask(problem: Problem, algorithm: Algorithm, state: State) -> tuple[State, Array]:
    """Return the state and (NP, D) candidates, whose values `tell` takes in the same order."""
    _check_state(problem, algorithm, state)
    state = _ask(problem.outline(state.trials.dtype), algorithm, state)
    return state, state.trials


def tell(
    problem: Problem, algorithm: Algorithm, state: State, f: Any, g: Any = None, h: Any = None
) -> State:
    """Finish the generation with the candidates' objectives, constraints and equalities.

    Each has a row per candidate. Objectives are in the user's signs; NaN marks a failure.
    """
    _check_state(problem, algorithm, state)
    if not checks.is_traced(state.asked) and not state.asked:
        raise ValueError("no candidates await values; pass tell the state that ask returned")
    functions = problem.definition.functions
    for name, value, declared in (("g", g, functions.constraints), ("h", h, functions.equalities)):
        if declared and value is None:
            raise ValueError(f"this problem has constraints, so tell needs {name} too")
    f, g, h = (_table(name, value, state) for name, value in (("f", f), ("g", g), ("h", h)))
    problem.maximized(f.shape[1])
    return _tell(problem.outline(f.dtype), algorithm, state, f, g, h)


def step(problem: Problem, algorithm: Algorithm, state: State) -> State:
    """Run one generation: `ask`, evaluate, `tell`."""
    state, x = ask(problem, algorithm, state)
    if problem.traceable:
        f, g, h = traced_values(problem, x)
    elif checks.is_traced(x):
        raise ValueError("a problem that is not traceable cannot step under jit; use ask and tell")
    else:
        f, g, h = evaluation.Evaluator()(problem, np.asarray(x))
    return tell(problem, algorithm, state, f, g, h)


def check_arguments(problem: Any, algorithm: Any) -> None:
    """Refuse a problem or an algorithm that is something else."""
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem = {problem!r} must be a Problem; see jaxmode.Problem, its from_pymoo and "
            "from_pygmo, and jaxmode.problems.get"
        )
    if not isinstance(algorithm, Algorithm):
        raise ValueError(
            f"algorithm = {algorithm!r} must come from calling jaxmode.adaptive(), "
            "jaxmode.mode_de() or jaxmode.mode()"
        )


@functools.partial(jax.jit, static_argnames="size")
def blank(problem: Problem, algorithm: Algorithm, key: Array, start: Array, size: int) -> State:
    """Return a state that has evaluated nothing, and so has no columns for values yet."""
    key, first_key = jax.random.split(key)
    sample_stream, memory_stream = random_bits.split(random_bits.stream_of(first_key), 2)
    x = random_vectors(sample_stream, problem.box(start.dtype), size)
    population = _unevaluated(x, 0, 0)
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
        memory=algorithm.initial_memory(memory_stream, x),
    )


def with_columns(algorithm: Algorithm, state: State, objectives: int, constraints: int) -> State:
    """Give a blank state its final shapes."""
    population = _unevaluated(state.population.x, objectives, constraints)
    archive = empty_archive(algorithm.archive_size(objectives), population)
    return state._replace(population=population, archive=archive)


def _unevaluated(x: Array, objectives: int, constraints: int) -> Points:
    f, g = (jnp.full((len(x), width), jnp.inf, x.dtype) for width in (objectives, constraints))
    return Points(x, f, g, jnp.full(len(x), jnp.inf, x.dtype))


@jax.jit
def _ask(problem: Problem, algorithm: Algorithm, state: State) -> State:
    key, generation_key = jax.random.split(state.key)
    trials, memory = state.population.x, state.memory
    if state.population.f.shape[1]:
        box = problem.box(trials.dtype)
        varied, memory = algorithm.vary(random_bits.stream_of(generation_key), state, box)
        # The first generation is like any other, so that the drivers compile the step only once.
        first = state.evaluations == 0
        trials = jnp.where(first, trials, round_integers(varied, box))
        memory = jax.tree.map(functools.partial(jnp.where, first), state.memory, memory)
    if len(state.start):
        turn = state.evaluations + jnp.arange(len(trials), dtype=jnp.int32)
        given = state.start.at[turn].get(mode="clip")
        trials = jnp.where((turn < len(state.start))[:, None], given, trials)
    return state._replace(key=key, trials=materialise(trials), asked=jnp.array(True), memory=memory)


@jax.jit
def _tell(
    problem: Problem, algorithm: Algorithm, state: State, f: Array, g: Array, h: Array
) -> State:
    g = problem.all_constraints(g, h)
    if state.population.f.shape[1] == 0:
        state = with_columns(algorithm, state, f.shape[1], g.shape[1])
    for name, new, old in (
        ("objectives", f, state.population.f),
        ("constraints", g, state.population.g),
    ):
        if new.shape != old.shape:
            raise ValueError(f"tell got {new.shape[1]} {name}, but this run has {old.shape[1]}")
    f = jnp.where(np.array([problem.maximized(f.shape[1])]), -f, f)
    trials = materialise(evaluated(state.trials, *materialise((f, g))))
    population, memory = algorithm.survive(state, trials)
    chex.assert_trees_all_equal_shapes_and_dtypes(population, state.population)
    failed = (jnp.isnan(f) | jnp.isneginf(f)).any(1)
    return state._replace(
        population=population,
        archive=update_archive(state.archive, trials, algorithm.cut_archive),
        evaluations=state.evaluations + len(f),
        failures=state.failures + failed.sum(dtype=jnp.int32),
        asked=jnp.array(False),
        memory=memory,
    )


def _check_state(problem: Problem, algorithm: Algorithm, state: State) -> None:
    check_arguments(problem, algorithm)
    if not isinstance(state, State):
        raise ValueError("state must come from init or tell, or be the first of ask's two results")
    x = state.population.x
    if x.shape[1:] != (len(problem.lower),) or algorithm.population not in (None, len(x)):
        raise ValueError(
            f"the state's population has shape {x.shape}, which does not fit this problem and "
            "algorithm; pass those given to init, and use jax.vmap for a batch of states"
        )
    if jax.dtypes.canonicalize_dtype(x.dtype) != x.dtype:
        raise ValueError("the state is float64; use it under `with jax.enable_x64(True):`")


def _table(name: str, value: Any, state: State) -> Array:
    rows, dtype = len(state.trials), state.trials.dtype
    if value is None and name != "f":
        return jnp.zeros((rows, 0), dtype)
    table = jnp.asarray(value if checks.is_traced(value) else checks.numbers_of(name, value), dtype)
    if table.ndim not in (1, 2) or len(table) != rows:
        raise ValueError(
            f"{name} has shape {table.shape}, but needs a row for each of {rows} candidates"
        )
    return table if table.ndim == 2 else table[:, None]
