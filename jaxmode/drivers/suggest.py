"""`suggest`: the next experiments, from whatever has been measured."""

import warnings
from typing import Any

import jax
import numpy as np

from jaxmode import checks, generation, initial_state
from jaxmode.algorithms.surrogate.algorithm import MAX_BATCH, surrogate
from jaxmode.drivers import deduplicate
from jaxmode.drivers.driver import raw_key
from jaxmode.drivers.known import Known, check_constraints, known_points
from jaxmode.drivers.log import digests
from jaxmode.modelling import jax_settings, repair
from jaxmode.modelling.evaluators import Evaluator
from jaxmode.modelling.outputs import Columns, Labels
from jaxmode.modelling.problem import Problem, check_arguments
from jaxmode.operators.box import random_vectors
from jaxmode.operators.equalities import empty_model
from jaxmode.seeds import checked_seed, key_data
from jaxmode.state import KEY_KIND, State

# How often to propose again in place of candidates that the constraint functions refuse.
MOST_ROUNDS = 40
# Room for pending rows comes in such steps, so that most calls need no new compilation.
PENDING_STEP = 16


def suggest(problem: Problem, known: Any = None, count: int = 1, seed: Any = 0) -> Any:
    """Propose the next `count` experiments, as (count, D) rows or, for named variables, as dicts.

    It keeps nothing between calls, and never calls the objective. `known` is as in `minimize`, in
    any order and at the settings really used. A row with no objective yet, all NaN or None, is
    pending, and is not proposed again. Infinity marks a failure. Single values may be missing.

    >>> lab = Problem(None, lower=[0, 0], upper=[1, 1])
    >>> suggest(lab, ([[0.2, 0.3]], [[1.0, 2.0]]), 3).shape
    (3, 2)
    """
    x, variables = next_points(problem, known, count, seed), problem.definition.variables
    return [variables.by_name(row) for row in x] if variables.named else x


def next_points(problem: Problem, given: Any, count: int, seed: int) -> np.ndarray:
    """Return the rows that `suggest` proposes: fewer than `count` only with a warning."""
    check_arguments(problem, surrogate())
    count = checks.whole_number("count", count, 1, MAX_BATCH)
    seed = checked_seed(seed)
    known = _usable(problem, known_points(problem, problem.definition.objectives.names, given))
    with jax_settings.precision(np.dtype(float)), jax_settings.without_debugging():
        x = _propose(problem, _rules(problem, known), known, count, seed)
    if len(x) < count:
        shortage = "the space is used up, or the constraints leave too little of it"
        if not len(x):
            raise ValueError(f"there is no new candidate to suggest: {shortage}")
        warnings.warn(f"found only {len(x)} of {count} new candidates: {shortage}", stacklevel=3)
    return x


def _usable(problem: Problem, known: Known | None) -> Known:
    """Return the rows whose settings are whole, in an order that the user's has no part in."""
    definition = problem.definition
    if known is None:
        shapes = len(problem.lower), definition.objectives.count or 2, 0
        x, f, g = (np.empty((0, width)) for width in shapes)
        return Known(x, f, g, [], None, np.empty(0, bool))
    functions = definition.functions
    if True in (functions.constraints, functions.equalities) or not functions.separate():
        check_constraints(known, bool(functions.constraints or functions.equalities))
    whole = np.isfinite(known.x).all(1)
    if not whole.all():
        warnings.warn(f"{(~whole).sum()} known rows lack a setting, and are left out", stacklevel=4)
    slack = (problem.upper - problem.lower) / 2
    far = (known.x < problem.lower - slack) | (known.x > problem.upper + slack)
    for row, column in np.argwhere(far & (slack > 0))[:1]:
        warnings.warn(
            f"a known row has {definition.variables.names[column]} = {known.x[row, column]:g}, far "
            "outside its bounds; check its units",
            stacklevel=4,
        )
    order = np.lexsort(np.column_stack([known.x, known.f, known.g, known.failed]).T[::-1])
    x, f, g, failed = (part[order[whole[order]]] for part in (*known[:3], known.failed))
    return Known(x, f, g, [], known.names, failed)


def _rules(problem: Problem, known: Known) -> Evaluator | None:
    """Return an evaluator of just the constraint functions, unless they are part of the cost."""
    functions = problem.definition.functions
    are_costly = functions.objective is not None and not functions.screen and known.g.shape[1]
    if are_costly or not functions.separate():
        return None
    own = {"constraints": None, "equalities": None} | functions.separate()
    rules = problem.redefined(objective=_unmeasured, screen=False, has_aux=False, **own)
    return rules.python_evaluator(np.dtype(float))


def _unmeasured(*_: Any, **__: Any) -> float:
    return np.nan


def _checked_by(rules: Evaluator | None, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all the constraints that need no experiment, and the equalities as they come."""
    if rules is None:
        return np.empty((len(x), 0)), np.empty((len(x), 0))
    keys = np.zeros((len(x), 2), np.uint32) if rules.space.noisy else None
    _, g, h, *_ = rules.values(x, keys)
    return rules.space.all_constraints(g, h), h


def _first_state(
    problem: Problem, rules: Evaluator | None, known: Known, count: int, seed: int
) -> State:
    algorithm, key = surrogate(count), jax.random.wrap_key_data(key_data([seed])[0], impl=KEY_KIND)
    space = problem.space(float)
    state = initial_state.without_columns(space, key, known.x[:0], size=count)
    g, h = _checked_by(rules, np.asarray(state.trials[:1]))
    columns = Columns(known.f.shape[1], known.g.shape[1] + g.shape[1])
    state = initial_state.with_columns(space, algorithm, state, columns=columns)
    if h.shape[1] and len(problem.lower) <= repair.MOST_FITTED_VARIABLES:
        model: Any = empty_model(len(problem.lower), h.shape[1], np.dtype(float))
        box = space.box()
        for part in jax.random.split(key):  # The second batch shows which equalities are linear.
            x = box.decode(random_vectors(part, box, len(problem.lower) + 8))
            h = _checked_by(rules, np.asarray(x))[1]
            model = repair.fitted(space, model, x, jax.numpy.asarray(h))
        state = state._replace(equality_model=model)
    # The first design follows from the seed alone, but each later search gets fresh numbers.
    return state._replace(key=jax.random.fold_in(state.key, len(known.x)))


def _propose(
    problem: Problem, rules: Evaluator | None, known: Known, count: int, seed: int
) -> np.ndarray:
    algorithm, state = surrogate(count), _first_state(problem, rules, known, count, seed)
    waits = np.isnan(known.f).all(1) & ~known.failed & ~(known.g > 0).any(1)
    x, f, g = (part[~waits] for part in known[:3])
    g = np.hstack([g, _checked_by(rules, x)[0]]) if len(x) else state.population.g[:0]
    evaluator = problem.evaluator(state.trials, evaluates=False)
    maximize = evaluator.objectives.maximized(f.shape[1], Labels(known.names, are_names=True))
    state = initial_state.with_points(algorithm, state, (x, f, np.asarray(g), None), maximize)
    noisy = evaluator.space.noisy
    seen, chosen = set(digests(known.x[waits | (not noisy)])), known.x[:0]
    room = (int(waits.sum()) + count + PENDING_STEP - 1) // PENDING_STEP * PENDING_STEP
    for _ in range(MOST_ROUNDS):
        pending: Any = initial_state.padded(np.vstack([known.x[waits], chosen]), room)
        state = state._replace(memory=state.memory | {"pending": pending})
        state = generation.propose(evaluator, algorithm, state)
        trials, model = np.asarray(state.trials), state.equality_model
        x = deduplicate.without_repeats(evaluator, trials, model, raw_key(state).key, seen)
        if not len(x):
            break
        seen.update(digests(x))
        g = _checked_by(rules, x)[0]
        allowed = (g <= 0).all(1)
        chosen = np.vstack([chosen, x[allowed]])[:count]
        if len(chosen) == count or len(x) < count:
            break
        # The model learns from the refused ones, as from candidates that a screen has stopped.
        x, g = x[~allowed], g[~allowed]
        g = np.hstack([np.full((len(x), known.g.shape[1]), np.nan), g])
        f = np.full((len(x), known.f.shape[1]), np.inf)
        state = initial_state.with_points(algorithm, state, (x, f, g, None), maximize)
    return chosen
