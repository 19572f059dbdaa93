"""One generation as pure functions of a state. They work under `jit`, `vmap` and `scan`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks, initial_state, reevaluation
from jaxmode.algorithms import hooks
from jaxmode.algorithms.base import Algorithm, in_box
from jaxmode.kernels import random_bits
from jaxmode.kernels.fusion import materialise
from jaxmode.modelling import compiling, meshes, repair, starts
from jaxmode.modelling.evaluators import Evaluator, raw_keys
from jaxmode.modelling.jax_settings import without_debugging
from jaxmode.modelling.outputs import Columns, Labels, Values
from jaxmode.modelling.parse_values import parse_told
from jaxmode.modelling.problem import Problem
from jaxmode.modelling.space import Space
from jaxmode.modelling.suitability import check_arguments, check_suited, evaluator_for
from jaxmode.operators.box import legal
from jaxmode.operators.points import count_failures
from jaxmode.state import State

# Set the keys of evaluations and of survival apart from all that `split` makes.
_NOISE, _SURVIVAL = 0x6E6F6973, 0x73757276


@without_debugging()
def init(
    problem: Problem,
    algorithm: Algorithm,
    key: Array,
    *,
    start: Any = None,
    dtype: Any = None,
    budget: int | Array = 0,
) -> State:
    """Draw and evaluate the first population, which begins with the `start` points if given.

    `dtype` defaults to JAX's default float, or to float32 for a float32 `center`. For a problem
    with no objective nothing is evaluated: the first `ask` returns the first population. `budget`
    is the number of evaluations that you plan to spend. Algorithms may size and pace themselves by
    it, but it stops nothing.
    """
    check_arguments(problem, algorithm)
    check_suited(problem, algorithm)
    if not hasattr(key, "dtype") or np.issubdtype(type(key), np.integer):
        raise ValueError(f"key = {key!r} must be a JAX key, such as jax.random.key(0)")
    dtype = checks.float_type(problem.precision(jnp.result_type(float)) if dtype is None else dtype)
    if jax.dtypes.canonicalize_dtype(dtype) != dtype:
        raise ValueError("dtype = float64 needs `with jax.enable_x64(True):` around the pure core")
    planned = None
    if not checks.is_traced(budget):
        budget = planned = checks.whole_number("budget", budget, 0, checks.MAX_EVALUATIONS)
    points, size = starts.start_points(problem, start, dtype), algorithm.population_size(planned)
    state = initial_state.without_columns(problem.space(dtype), key, points, size=size)
    state = state._replace(budget=jnp.asarray(budget).astype(jnp.int32))
    if problem.definition.functions.objective is None:
        return state
    state = _ordinary(evaluator_for(problem, algorithm, state.trials), algorithm, state)
    # Once they are all evaluated, a state with start points has the shapes of one without.
    return state._replace(start=None) if len(points) <= size else state


@without_debugging()
@meshes.with_automatic_axes
def ask(problem: Problem, algorithm: Algorithm, state: State) -> tuple[State, Array]:
    """Return the state and the next candidates, a row for each. Pass their values to `tell`."""
    _check_state(problem, algorithm, state)
    if algorithm.needs_gradients:
        raise ValueError("gradients=True differentiates the problem, so use step, not ask and tell")
    state = propose(problem.evaluator(state.trials, evaluates=False), algorithm, state)
    return state, state.trials


@without_debugging()
@meshes.with_automatic_axes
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

    Each has a row per candidate. If its columns have labels, they are matched by name. Give
    maximised objectives as they are, and NaN for a failure. `aux` is a pytree of extra outputs,
    with a row per candidate in every leaf.
    """
    _check_state(problem, algorithm, state)
    if not checks.is_traced(state.asked) and not state.asked:
        raise ValueError("no candidates await values; pass tell the state that ask returned")
    seen = state.labels or Labels(problem.definition.objectives.names)
    values = parse_told(problem.definition.functions, seen, state.trials, f, g, h, aux)
    return _finish(problem.evaluator(state.trials, evaluates=False), algorithm, state, values)


@without_debugging()
@meshes.with_automatic_axes
def step(problem: Problem, algorithm: Algorithm, state: State) -> State:
    """Run one generation: `ask`, evaluate, `tell`."""
    _check_state(problem, algorithm, state)
    # An ordinary generation is compiled in parts, so that a new function compiles only itself.
    run = _compiled_generation if algorithm.needs_gradients else run_generation
    return run(evaluator_for(problem, algorithm, state.trials), algorithm, state)


@without_debugging()
@meshes.with_automatic_axes
def reevaluate(problem: Problem, algorithm: Algorithm, state: State) -> State:
    """Score the population and the archive anew. Call it whenever the problem's data has changed.

    Each parent and each member of the archive counts as an evaluation. If any value has changed,
    the algorithm forgets what it knew of the old ones, and half of its next trials are mutations of
    the parents, so that a population that had converged can move again.
    """
    _check_state(problem, algorithm, state)
    if not checks.is_traced(state) and state.evaluations < state.start_count:
        raise ValueError("some start points are not evaluated yet; call step until they all are")
    evaluator = evaluator_for(problem, algorithm, state.trials)
    return reevaluation.reevaluated(evaluator, algorithm, state)


# The rest serves the drivers, which check their arguments and trace the problem only once.


def run_generation(evaluator: Evaluator, algorithm: Algorithm, state: State) -> State:
    """Do the work of `step`."""
    ordinary = functools.partial(_ordinary, evaluator, algorithm)
    return algorithm.run_generation(state, evaluator, ordinary)


_compiled_generation = compiling.jit(run_generation)


def _ordinary(evaluator: Evaluator, algorithm: Algorithm, state: State) -> State:
    state = propose(evaluator, algorithm, state)
    keys = evaluation_keys(algorithm, state) if evaluator.space.noisy else None
    values = evaluator.values(state.trials, keys, state.labels)
    if state.population.f.shape[1] and not state.population.aux:
        values = values._replace(aux=None)  # A logged run keeps them in its log, not its state.
    return _finish(evaluator, algorithm, state, values)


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
    given, state = state, meshes.gathered(state, state)
    key, generation_key = jax.random.split(state.key)
    population, box = state.population, space.box()
    trials, memory = state.trials, state.memory

    def project(points: Array) -> Array:
        return box.encode(repair.projected(space, guide, state.equality_model, box.decode(points)))

    if population.f.shape[1]:
        stream = random_bits.stream_of(generation_key)
        arguments = stream, in_box(state, box), box._replace(project=project)
        varied, memory = hooks.with_memory(algorithm.vary, "trials", trials, memory, *arguments)
        # The first generation is like any other, so that the drivers compile the step only once.
        trials = jnp.where(state.queued[:, None], trials, box.decode(legal(varied, box)))
        is_unused = functools.partial(jnp.where, state.queued.all())
        memory = jax.tree.map(is_unused, state.memory, memory)
    if len(state.start):
        turn = state.evaluations + jnp.arange(len(trials), dtype=jnp.int32)
        start = jnp.asarray(state.start).at[turn].get(mode="clip")
        trials = jnp.where((turn < state.start_count)[:, None], start, trials)
    state = state._replace(
        key=key, trials=materialise(trials), asked=jnp.array(True), memory=memory
    )
    return meshes.sharded_like(state, given)


def evaluation_keys(algorithm: Algorithm, state: State) -> Array:
    """Return a raw key for each of the pending trials of a stochastic problem."""
    return _keys(state.key, algorithm.noise_groups(len(state.trials)))


@jax.jit
def _keys(key: Array, groups: Array) -> Array:
    return raw_keys(jax.random.fold_in(key, _NOISE), len(groups))[groups]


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
    given, (state, f, g, h, aux) = state, meshes.gathered((state, f, g, h, aux), state)
    g = space.all_constraints(g, h)
    trials = initial_state.fitting_points(state, state.trials, f, g, aux, maximize)
    own = state._replace(key=random_bits.fold_in(state.key, jnp.int32(_SURVIVAL)))
    state = algorithm.advance(own, trials, space.box())._replace(
        key=state.key,
        evaluations=state.evaluations + len(f),
        failures=state.failures + count_failures(trials),
        asked=jnp.array(False),
        queued=jnp.zeros_like(state.queued),
        equality_model=repair.fitted(space, state.equality_model, state.trials, h),
    )
    return meshes.sharded_like(state, given)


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
