"""One generation as pure functions of a state. They work under `jit`, `vmap` and `scan`."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode.algorithms import hooks
from jaxmode.algorithms.adaptive.gradient_phases import GradientPhases
from jaxmode.algorithms.base import Algorithm, Memory, in_box
from jaxmode.kernels import random_bits
from jaxmode.kernels.fusion import materialise, when
from jaxmode.modelling import derivatives, mending, starts, told
from jaxmode.modelling.outputs import Values
from jaxmode.modelling.problem import NO_OBJECTIVE, Problem, raw_keys, traced_values
from jaxmode.operators.archive import empty_archive
from jaxmode.operators.box import Box, legal, random_vectors
from jaxmode.operators.equalities import empty_planes
from jaxmode.operators.points import Points, evaluated
from jaxmode.state import State

# Until the first values show the shapes, the memory holds only the key from which it is made.
_MEMORY_KEY = "first key"
# Set the keys of evaluations, of survival and of walking apart from all that `split` makes.
_NOISE, _SURVIVAL, _WALKING = 0x6E6F6973, 0x73757276, 0x77616C6B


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
    _snapshot_of.cache_clear()
    return step(problem, algorithm, state)


def ask(problem: Problem, algorithm: Algorithm, state: State) -> tuple[State, Array]:
    """Return the state and (NP, D) candidates, whose values `tell` takes in the same order."""
    if isinstance(algorithm, GradientPhases):
        raise ValueError("gradients=True differentiates the problem, so use step, not ask and tell")
    return propose(problem, algorithm, state)


def propose(problem: Problem, algorithm: Algorithm, state: State) -> tuple[State, Array]:
    """Like `ask`, for any algorithm."""
    _check_state(problem, algorithm, state)
    core, seen = problem.outline(state.trials.dtype), state.labels
    if (
        algorithm.refines_trials
        and problem.traceable
        and callable(problem.definition.functions.equalities)
    ):
        # A search on a model follows the equalities, if they cost no call of the objective.
        core = _since_init(problem.in_precision(state.trials.dtype), state.trials)
    run = _compiled_ask if core.is_steady else _ask
    state = run(core, algorithm, state._replace(labels=None))._replace(labels=seen)
    state = state._replace(trials=mended(problem, algorithm, state))
    return state, state.trials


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
    seen = state.labels or problem.declared_labels()
    return take_values(
        problem, algorithm, state, told.values(problem, seen, state.trials, f, g, h, aux)
    )


def step(problem: Problem, algorithm: Algorithm, state: State) -> State:
    """Run one generation: `ask`, evaluate, `tell`."""
    if not isinstance(algorithm, GradientPhases):
        return _evaluated(problem, algorithm, state)
    _check_state(problem, algorithm, state)
    now = _since_init(problem.in_precision(state.trials.dtype), state.trials, gradients=True)
    if state.population.f.shape[1] == 0:
        return _evaluated(now, algorithm, state)
    return (_compiled_descent if now.is_steady else _descent)(now, algorithm, state)


def _descent(problem: Problem, algorithm: GradientPhases, state: State) -> State:
    """Run a generation that may only count, or begin with the walkers' steps."""
    counts, box = algorithm.only_counts(state), problem.box(state.trials.dtype)
    linearise = functools.partial(derivatives.linearised, problem)

    def walked(memory: Memory) -> Memory:
        key = random_bits.fold_in(state.key, jnp.int32(_WALKING))
        return memory | algorithm.walk(state._replace(key=key, memory=memory), linearise, box)

    memory = when(state.memory["walking"] & ~counts, walked, state.memory)
    evaluate = functools.partial(_evaluated, problem, algorithm)
    return algorithm.counted(when(~counts, evaluate, state._replace(memory=memory)), counts)


_compiled_descent = jax.jit(_descent)


def _evaluated(problem: Problem, algorithm: Algorithm, state: State) -> State:
    state, x = propose(problem, algorithm, state)
    if problem.definition.functions.objective is None:
        raise ValueError(NO_OBJECTIVE)
    keys = evaluation_keys(problem, state)
    if problem.traceable:
        values = traced_values(_since_init(problem, x), x, keys)
    elif checks.is_traced(x):
        raise ValueError("a problem that is not traceable cannot step under jit; use ask and tell")
    else:
        values = problem.hosted_values(np.asarray(x), keys, state.labels)
    return take_values(problem, algorithm, state, values)


def _since_init(problem: Problem, x: Array, gradients: bool = False) -> Problem:
    """Outside `jit`, return the problem as it was after `init`, so that it compiles once."""
    if gradients:
        derivatives.check_kind(problem)
    if checks.is_traced((problem, x)) or problem.is_steady or not problem.traceable:
        return problem
    leaves, structure = jax.tree.flatten(problem)
    shapes = tuple((np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)
    slot = _snapshot_of(structure, shapes, x.shape, x.dtype, gradients)
    if not slot:
        now = problem.snapshot(len(x), x.dtype, searching=True)
        now = derivatives.differentiable(now, len(x), x.dtype) if gradients else now
        slot.append(now.definition.functions)
    return problem.redefined(functions=slot[0])


@functools.lru_cache(64)
def _snapshot_of(*_: Any) -> list[Any]:
    return []


def evaluation_keys(problem: Problem, state: State) -> Array | None:
    """Return a raw key for each of the pending trials, if the problem is stochastic."""
    if not problem.definition.functions.stochastic:
        return None
    return _evaluation_keys(state.key, len(state.trials))


@functools.partial(jax.jit, static_argnames="count")
def _evaluation_keys(key: Array, count: int) -> Array:
    return raw_keys(jax.random.fold_in(key, _NOISE), count)


def mended(problem: Problem, algorithm: Algorithm, state: State) -> Array:
    """Return the trials, moved onto the equalities and repaired."""
    functions, x = problem.definition.functions, state.trials
    projects = algorithm.refines_trials and (functions.equalities or state.planes is not None)
    if not (projects or functions.repair):
        return x
    now = _since_init(problem.in_precision(x.dtype), x)
    if projects:
        own = now if now.traceable else now.outline(x.dtype)
        run = _compiled_projection if own.is_steady else _projected
        x = run(own, state.planes, x, state.start_count - state.evaluations)
    if functions.repair:
        x = (_compiled_repair if now.traceable and now.is_steady else mending.repaired)(now, x)
    return x


def _projected(problem: Problem, planes: Any, x: Array, given: Array) -> Array:
    is_given = jnp.arange(len(x), dtype=jnp.int32) < given
    return materialise(jnp.where(is_given[:, None], x, mending.projected(problem, planes, x)))


_compiled_projection, _compiled_repair = jax.jit(_projected), jax.jit(mending.repaired)


def check_arguments(problem: Any, algorithm: Any) -> None:
    """Refuse a problem or an algorithm that is something else."""
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem = {problem!r} must be a Problem; see jaxmode.Problem, its from_pymoo and "
            "from_pygmo, and jaxmode.problems.get"
        )
    if not isinstance(algorithm, Algorithm):
        raise ValueError(
            f"algorithm = {algorithm!r} must come from a call such as jaxmode.adaptive() or "
            "jaxmode.nsga2(), or from calling your own subclass of jaxmode.Algorithm"
        )


@functools.partial(jax.jit, static_argnames="size")
def blank(problem: Problem, algorithm: Algorithm, key: Array, start: Array, size: int) -> State:
    """Return a state that has evaluated nothing, and so has no columns for values yet."""
    key, first_key = jax.random.split(key)
    sample_key, memory_key = random_bits.split(first_key, 2)
    box = problem.box(start.dtype)
    x = box.decode(random_vectors(sample_key, box, size))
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
    )


class Columns(NamedTuple):
    """The shapes that a problem's values give a state."""

    objectives: int
    constraints: int  # the equalities among them
    aux: tuple[tuple[str, tuple[int, ...], np.dtype], ...] | None = None


def columns_of(values: Values) -> Columns:
    """Return the columns for values, or for their shapes."""
    aux = values.aux and tuple((name, v.shape[1:], v.dtype) for name, v in values.aux.items())
    return Columns(values.f.shape[1], values.g.shape[1] + values.h.shape[1], aux or None)


def with_planes(problem: Problem, algorithm: Algorithm, state: State, equalities: int) -> State:
    """Give the state a linear model of the equalities, if it needs one and has none."""
    x = state.trials
    has_them = state.planes is not None and len(state.planes["linear"]) == equalities
    if has_them or not (equalities and algorithm.refines_trials):
        return state
    if not mending.needs_planes(_since_init(problem.in_precision(x.dtype), x), x):
        return state
    return state._replace(planes=empty_planes(x.shape[1], equalities, x.dtype))


@functools.partial(jax.jit, static_argnames="columns")
def with_columns(problem: Problem, algorithm: Algorithm, state: State, columns: Columns) -> State:
    """Give a state in which nothing has worked yet its shapes. What already fits them stays."""
    old, x = state.population, state.population.x
    checks.population_for(columns.objectives, len(x))
    population = _unevaluated(x, columns)
    if old.f.shape[1] and old.g.shape == population.g.shape:
        population = population._replace(g=old.g, violation=old.violation)
    key = state.memory.get(_MEMORY_KEY, random_bits.stream_of(state.key))
    encoded = population._replace(x=problem.box(x.dtype).encode(x))
    memory = hooks.first_memory(algorithm.initial_memory, key, encoded)
    for name in memory.keys() & state.memory.keys():
        if jnp.shape(memory[name]) == jnp.shape(state.memory[name]):
            memory[name] = state.memory[name]
    archive = empty_archive(algorithm.archive_size(columns.objectives), population)
    return state._replace(population=population, archive=archive, memory=memory)


def _unevaluated(x: Array, columns: Columns) -> Points:
    f, g = (jnp.full((len(x), width), jnp.inf, x.dtype) for width in columns[:2])
    aux = columns.aux and {name: jnp.zeros((len(x), *s), kind) for name, s, kind in columns.aux}
    return Points(x, f, g, jnp.full(len(x), jnp.inf, x.dtype), aux or None)


def _settling(problem: Problem, state: State) -> Box:
    box = problem.box(state.trials.dtype)

    def settle(points: Array) -> Array:
        return box.encode(mending.projected(problem, state.planes, box.decode(points)))

    return box._replace(project=settle)


def _ask(problem: Problem, algorithm: Algorithm, state: State) -> State:
    key, generation_key = jax.random.split(state.key)
    population = state.population
    trials, memory = population.x, state.memory
    if population.f.shape[1]:
        box = _settling(problem, state)
        arguments = random_bits.stream_of(generation_key), in_box(state, box), box
        varied, memory = hooks.with_memory(algorithm.vary, "trials", trials, memory, *arguments)
        # The first generation is like any other, so that the drivers compile the step only once.
        sampled = (state.evaluations == 0) & jnp.isinf(population.violation)
        trials = jnp.where(sampled[:, None], trials, box.decode(legal(varied, box)))
        memory = jax.tree.map(functools.partial(jnp.where, sampled.all()), state.memory, memory)
    trials = with_start(state, trials)
    return state._replace(key=key, trials=materialise(trials), asked=jnp.array(True), memory=memory)


_compiled_ask = jax.jit(_ask)


def with_start(state: State, trials: Array) -> Array:
    """Put the start points whose turn it is in the place of trials."""
    if not len(state.start):
        return trials
    turn = state.evaluations + jnp.arange(len(trials), dtype=jnp.int32)
    given = state.start.at[turn].get(mode="clip")
    return jnp.where((turn < state.start_count)[:, None], given, trials)


def take_values(problem: Problem, algorithm: Algorithm, state: State, values: Values) -> State:
    """Finish a generation with the values of its trials, as arrays."""
    f, g, h, aux, seen = values
    state = state._replace(labels=None)
    if state.population.f.shape[1] == 0:
        state = with_columns(problem.outline(f.dtype), algorithm, state, columns_of(values))
    state = with_planes(problem, algorithm, state, h.shape[1])
    core = signed_outline(problem.labelled(seen), f)
    return _tell(core, algorithm, state, f, g, h, aux or None)._replace(labels=seen)


def signed_outline(problem: Problem, f: Any) -> Problem:
    """Return the outline, with a flag for each of these objectives."""
    return problem.outline(f.dtype).redefined(maximize=problem.maximized(f.shape[1]))


def as_points(problem: Problem, x: Array, f: Array, g: Array, aux: Any) -> Points:
    """Return evaluated points, with all objectives minimised."""
    flipped = np.array([problem.maximized(f.shape[1])])
    if flipped.any():
        # Infinity rejects an infeasible candidate, whichever way the objectives point.
        rejected = jnp.isposinf(f).all(1) & ~(g <= 0).all(1)
        f = jnp.where(flipped & ~rejected[:, None], -f, f)
    return materialise(evaluated(x, *materialise((f, g)), aux))


@jax.jit
def _tell(
    problem: Problem, algorithm: Algorithm, state: State, f: Array, g: Array, h: Array, aux: Any
) -> State:
    g, parents = problem.all_constraints(g, h), state.population
    for name, new, old in (("objectives", f, parents.f), ("constraints", g, parents.g)):
        if new.shape != old.shape:
            raise ValueError(f"tell got {new.shape[1]} {name}, but this run has {old.shape[1]}")
    if (aux or {}).keys() != (parents.aux or {}).keys():
        raise ValueError(f"this run has the extra outputs {list(parents.aux or ())}; keep to those")
    aux = jax.tree.map(lambda new, old: new.astype(old.dtype), aux, parents.aux)
    trials = as_points(problem, state.trials, f, g, aux)
    own = state._replace(key=random_bits.fold_in(state.key, jnp.int32(_SURVIVAL)))
    advanced = algorithm.advance(own, trials, problem.box(f.dtype))
    failed = (jnp.isnan(trials.f) | jnp.isneginf(trials.f)).any(1)
    return advanced._replace(
        key=state.key,
        evaluations=state.evaluations + len(f),
        failures=state.failures + failed.sum(dtype=jnp.int32),
        asked=jnp.array(False),
        planes=mending.fitted(problem, state.planes, state.trials, h),
    )


@jax.jit
def absorb(
    problem: Problem, algorithm: Algorithm, state: State, x: Array, f: Array, g: Array, aux: Any
) -> State:
    """Take in NP points that were evaluated elsewhere. Rows of NaN variables only fill up."""
    points = as_points(problem, x, f, g, aux)
    population, memory = algorithm.absorb(state, points)
    archive = algorithm.next_archive(state.archive, points, population)
    return state._replace(population=population, archive=archive, memory=memory)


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
