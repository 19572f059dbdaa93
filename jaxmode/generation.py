"""One generation as pure functions of a state. They work under `jit`, `vmap` and `scan`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks, initial_state
from jaxmode.algorithms import hooks
from jaxmode.algorithms.base import Algorithm, in_box
from jaxmode.kernels import random_bits
from jaxmode.kernels.fusion import materialise
from jaxmode.modelling import compiling, repair, starts
from jaxmode.modelling.evaluators import Evaluator, raw_keys
from jaxmode.modelling.jax_settings import without_debugging
from jaxmode.modelling.outputs import Columns, Labels, Values
from jaxmode.modelling.parse_values import parse_told
from jaxmode.modelling.problem import Problem, check_arguments, evaluator_for
from jaxmode.modelling.space import Space
from jaxmode.operators.box import legal
from jaxmode.state import State

# Set the keys of evaluations and of survival apart from all that `split` makes.
_NOISE, _SURVIVAL = 0x6E6F6973, 0x73757276


@without_debugging()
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
    points, size = starts.start_points(problem, start, dtype), algorithm.population_size()
    state = initial_state.without_columns(problem.space(dtype), key, points, size=size)
    if problem.definition.functions.objective is None:
        return state
    return _ordinary(evaluator_for(problem, algorithm, state.trials), algorithm, state)


@without_debugging()
def ask(problem: Problem, algorithm: Algorithm, state: State) -> tuple[State, Array]:
    """Return the state and (NP, D) candidates, whose values `tell` takes in the same order."""
    _check_state(problem, algorithm, state)
    if algorithm.needs_gradients:
        raise ValueError("gradients=True differentiates the problem, so use step, not ask and tell")
    state = propose(problem.evaluator(state.trials, evaluates=False), algorithm, state)
    return state, state.trials


@without_debugging()
def tell(
    problem: Problem,
    algorithm: Algorithm,
    state: State,
    f: Any,
    g: Any = None,
    h: Any = None,
    aux: Any = None,
) -> State:
    """Finish the generation with the candidates' objectives, constraints and equalities.

    Each has a row per candidate, and goes by name if it has labels. Objectives are in the user's
    signs; NaN marks a failure. `aux` is a pytree of extra outputs, with a row in every leaf.
    """
    _check_state(problem, algorithm, state)
    if not checks.is_traced(state.asked) and not state.asked:
        raise ValueError("no candidates await values; pass tell the state that ask returned")
    seen = state.labels or Labels(problem.definition.objectives.names)
    values = parse_told(problem.definition.functions, seen, state.trials, f, g, h, aux)
    return _finish(problem.evaluator(state.trials, evaluates=False), algorithm, state, values)


@without_debugging()
def step(problem: Problem, algorithm: Algorithm, state: State) -> State:
    """Run one generation: `ask`, evaluate, `tell`."""
    _check_state(problem, algorithm, state)
    # An ordinary generation is compiled in parts, so that a new function compiles only itself.
    run = _compiled_generation if algorithm.needs_gradients else run_generation
    return run(evaluator_for(problem, algorithm, state.trials), algorithm, state)


# The rest serves the drivers, which check their arguments and trace the problem only once.


def run_generation(evaluator: Evaluator, algorithm: Algorithm, state: State) -> State:
    """Do the work of `step`."""
    ordinary = functools.partial(_ordinary, evaluator, algorithm)
    return algorithm.run_generation(state, evaluator, ordinary)


_compiled_generation = compiling.jit(run_generation)


def _ordinary(evaluator: Evaluator, algorithm: Algorithm, state: State) -> State:
    state = propose(evaluator, algorithm, state)
    keys = evaluation_keys(state) if evaluator.space.noisy else None
    return _finish(evaluator, algorithm, state, evaluator.values(state.trials, keys, state.labels))


def propose(evaluator: Evaluator, algorithm: Algorithm, state: State) -> State:
    """Return the state with new trials, ready for their evaluation."""
    guide = equality_guide(evaluator, algorithm)
    varied = vary(evaluator.space, algorithm, state._replace(labels=None), guide)
    exempt = state.start_count - state.evaluations if algorithm.refines_trials else None
    trials = repair.repaired(evaluator, varied.trials, state.equality_model, exempt)
    return varied._replace(trials=jnp.asarray(trials), labels=state.labels)


def equality_guide(evaluator: Evaluator, algorithm: Algorithm) -> Evaluator | None:
    """Return the evaluator, if the algorithm may follow its equalities while it makes trials."""
    return evaluator if algorithm.refines_trials and evaluator.has_free_equalities else None


@compiling.jit
def vary(space: Space, algorithm: Algorithm, state: State, guide: Evaluator | None) -> State:
    """Return the state with the algorithm's trials, or the start points whose turn it is."""
    key, generation_key = jax.random.split(state.key)
    population, box = state.population, space.box()
    trials, memory = population.x, state.memory

    def project(points: Array) -> Array:
        return box.encode(repair.projected(space, guide, state.equality_model, box.decode(points)))

    if population.f.shape[1]:
        stream = random_bits.stream_of(generation_key)
        arguments = stream, in_box(state, box), box._replace(project=project)
        varied, memory = hooks.with_memory(algorithm.vary, "trials", trials, memory, *arguments)
        # The first generation is like any other, so that the drivers compile the step only once.
        sampled = (state.evaluations == 0) & jnp.isinf(population.violation)
        trials = jnp.where(sampled[:, None], trials, box.decode(legal(varied, box)))
        memory = jax.tree.map(functools.partial(jnp.where, sampled.all()), state.memory, memory)
    if len(state.start):
        turn = state.evaluations + jnp.arange(len(trials), dtype=jnp.int32)
        given = jnp.asarray(state.start).at[turn].get(mode="clip")
        trials = jnp.where((turn < state.start_count)[:, None], given, trials)
    return state._replace(key=key, trials=materialise(trials), asked=jnp.array(True), memory=memory)


@jax.jit
def evaluation_keys(state: State) -> Array:
    """Return a raw key for each of the pending trials of a stochastic problem."""
    return raw_keys(jax.random.fold_in(state.key, _NOISE), len(state.trials))


def _finish(evaluator: Evaluator, algorithm: Algorithm, state: State, values: Values) -> State:
    space, (f, g, h, aux, seen) = evaluator.space, values
    state = state._replace(labels=None)
    if not state.population.f.shape[1]:
        state = initial_state.with_columns(space, algorithm, state, columns=Columns.of(values))
    if algorithm.refines_trials:
        model = repair.equality_model(evaluator, h.shape[1], state.equality_model)
        state = state._replace(equality_model=model)
    maximize = evaluator.objectives.maximized(f.shape[1], seen)
    state = select(space, algorithm, state, f, g, h, aux or None, maximize=maximize)
    return state._replace(labels=seen)


@compiling.jit
def select(
    space: Space,
    algorithm: Algorithm,
    state: State,
    f: Array,
    g: Array,
    h: Array,
    aux: Any,
    *,
    maximize: tuple[bool, ...],
) -> State:
    """Return the next population, archive and memory, given the values of the trials."""
    g, parents = space.all_constraints(g, h), state.population
    for name, new, old in (("objectives", f, parents.f), ("constraints", g, parents.g)):
        if new.shape != old.shape:
            raise ValueError(f"tell got {new.shape[1]} {name}, but this run has {old.shape[1]}")
    if (aux or {}).keys() != (parents.aux or {}).keys():
        raise ValueError(f"this run has the extra outputs {list(parents.aux or ())}; keep to those")
    aux = jax.tree.map(lambda new, old: new.astype(old.dtype), aux, parents.aux)
    trials = initial_state.as_points(state.trials, f, g, aux, maximize)
    own = state._replace(key=random_bits.fold_in(state.key, jnp.int32(_SURVIVAL)))
    failed = (jnp.isnan(trials.f) | jnp.isneginf(trials.f)).any(1)
    return algorithm.advance(own, trials, space.box())._replace(
        key=state.key,
        evaluations=state.evaluations + len(f),
        failures=state.failures + failed.sum(dtype=jnp.int32),
        asked=jnp.array(False),
        equality_model=repair.fitted(space, state.equality_model, state.trials, h),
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
