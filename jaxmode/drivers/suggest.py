"""`suggest`: the next experiments, from whatever has been measured."""

import functools
import warnings
from typing import Any

import jax
import numpy as np

from jaxmode import checks, generation, initial_state
from jaxmode.algorithms.base import pending_room
from jaxmode.algorithms.surrogate.algorithm import DESIGN, MAX_BATCH, surrogate
from jaxmode.drivers import deduplicate, feasible_design, forbidden, table_files
from jaxmode.drivers.driver import raw_key
from jaxmode.drivers.free_constraints import FreeConstraints
from jaxmode.drivers.known import Known, check_constraints, is_from_runs, known_points
from jaxmode.drivers.log import digests
from jaxmode.modelling import jax_settings, repair
from jaxmode.modelling.evaluators import Evaluator
from jaxmode.modelling.outputs import Columns, Labels
from jaxmode.modelling.problem import Problem
from jaxmode.modelling.suitability import check_arguments, check_suited
from jaxmode.seeds import checked_seed, key_data
from jaxmode.state import KEY_KIND, State

# How often to propose again in place of candidates that the constraint functions refuse.
MOST_ROUNDS = 40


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
    check_suited(problem, surrogate())
    count = checks.whole_number("count", count, 1, MAX_BATCH)
    seed = checked_seed(seed)
    given = table_files.known_or_read(problem, given, measures_constraints(problem))
    known = _usable(problem, known_points(problem, problem.definition.objectives.names, given))
    if not is_from_runs(given):
        forbidden.warn_if_far(problem, known)
    with jax_settings.precision(np.dtype(float)), jax_settings.without_debugging():
        x = _propose(problem, _rules(problem, known), known, count, seed)
    if len(x) < count:
        shortage = "the space is used up, or the constraints leave too little of it"
        if pending := int(known.pending.sum()):
            shortage += (
                f". {pending:,} rows have no results, so they count as pending and are not "
                "proposed again; delete those that are not being measured, so that they can be"
            )
        if not len(x):
            raise ValueError(f"there is no new candidate to suggest: {shortage}")
        warnings.warn(f"found only {len(x)} of {count} new candidates: {shortage}", stacklevel=3)
    return x


def measures_constraints(problem: Problem) -> bool:
    """Tell whether an experiment gives the values of constraints too."""
    functions = problem.definition.functions
    return True in (functions.constraints, functions.equalities)


def _usable(problem: Problem, known: Known | None) -> Known:
    """Return the rows whose settings are whole, in an order that the user's has no part in."""
    definition = problem.definition
    if known is None:
        shapes = len(problem.lower), definition.objectives.count or 2, 0
        x, f, g = (np.empty((0, width)) for width in shapes)
        return Known(x, f, g, [], None, np.empty(0, bool))
    functions = definition.functions
    if measures_constraints(problem) or not functions.separate():
        check_constraints(known, bool(functions.constraints or functions.equalities))
    whole = np.isfinite(known.x).all(1)
    if not whole.all():
        warnings.warn(f"{(~whole).sum()} known rows lack a setting, and are left out", stacklevel=4)
    order = np.lexsort(np.column_stack([known.x, known.f, known.g, known.failed]).T[::-1])
    return known.rows(order[whole[order]])


def _rules(problem: Problem, known: Known) -> FreeConstraints | None:
    """Return the constraint functions, unless they are part of the cost."""
    functions = problem.definition.functions
    are_costly = functions.objective is not None and not functions.screen and known.g.shape[1]
    return None if are_costly or not functions.separate() else FreeConstraints(problem, float)


def _checked_by(rules: FreeConstraints | None, x: np.ndarray) -> np.ndarray:
    """Return all the constraints that need no experiment."""
    return np.empty((len(x), 0)) if rules is None else rules.values(x)[0]


def _first_state(
    problem: Problem, rules: FreeConstraints | None, known: Known, count: int, seed: int
) -> State:
    """Return a state whose model has the measured points."""
    algorithm, raw = surrogate(count), key_data([seed])[0]
    space, key = problem.space(float), jax.random.wrap_key_data(raw, impl=KEY_KIND)
    state = initial_state.without_columns(space, key, known.x[:0], size=count)
    free = _checked_by(rules, np.asarray(state.trials[:1])).shape[1]
    columns = Columns(known.f.shape[1], known.g.shape[1] + free)
    state = initial_state.with_columns(space, algorithm, state, columns=columns)
    # The first design follows from the seed alone, but each later search gets fresh numbers.
    key = jax.random.fold_in(state.key, len(known.x))
    state = state._replace(key=key, equality_model=rules and rules.equality_model(raw))

    maximize, measured = _maximized(problem, known), known.rows(~known.pending)
    allowed = problem.allows(measured.x)
    own, others = measured.rows(allowed), measured.rows(~allowed)
    if len(others.x):  # The constraint functions need not work on these.
        others = others._replace(g=np.pad(others.g, ((0, 0), (0, free)), constant_values=np.nan))
        state = forbidden.with_lessons(problem, algorithm, state, others, maximize)
    x = np.clip(own.x, space.lower, space.upper)
    g = np.hstack([own.g, _checked_by(rules, x)]) if len(x) else np.asarray(state.population.g[:0])
    return initial_state.with_points(algorithm, state, (x, own.f, g, None), maximize)


def _maximized(problem: Problem, known: Known) -> tuple[bool, ...]:
    objectives = problem.definition.objectives
    return objectives.maximized(known.f.shape[1], Labels(known.names, are_names=True))


def _propose(
    problem: Problem, rules: FreeConstraints | None, known: Known, count: int, seed: int
) -> np.ndarray:
    algorithm, state = surrogate(count), _first_state(problem, rules, known, count, seed)
    waits, maximize = known.pending & problem.allows(known.x), _maximized(problem, known)
    evaluator = problem.evaluator(state.trials, evaluates=False)
    noisy = evaluator.space.noisy
    seen, chosen = set(digests(known.x[waits | (not noisy)])), known.x[:0]
    room = pending_room(int(waits.sum()) + count)
    refused = False
    for _ in range(MOST_ROUNDS):
        pending: Any = initial_state.padded(np.vstack([known.x[waits], chosen]), room)
        state = state._replace(memory=state.memory | {"pending": pending})
        state = generation.propose(evaluator, algorithm, state)
        trials, model = np.asarray(state.trials), state.equality_model
        x = deduplicate.without_repeats(evaluator, trials, model, raw_key(state).key, seen)
        if not len(x):
            break
        seen.update(digests(x))
        g = _checked_by(rules, x)
        allowed = (g <= 0).all(1)
        chosen = np.vstack([chosen, x[allowed]])[:count]
        if len(chosen) == count or len(x) < count:
            break
        # The model learns from the refused ones, as from candidates that a screen has stopped.
        x, g, refused = x[~allowed], g[~allowed], True
        g = np.hstack([np.full((len(x), known.g.shape[1]), np.nan), g])
        f = np.full((len(x), known.f.shape[1]), np.inf)
        state = initial_state.with_points(algorithm, state, (x, f, g, None), maximize)
    # What the model finds lies on the edge of the region, which would make a poor first design.
    first = min(max(DESIGN, 0 if len(known.x) else count) - len(known.x), len(chosen))
    if rules and refused and first > 0:
        others = np.vstack([known.x, chosen[first:]])
        chosen[:first] = _spread_inside(evaluator, rules, state, chosen[:first], others)
    return chosen


def _spread_inside(
    evaluator: Evaluator, rules: FreeConstraints, state: State, x: np.ndarray, others: np.ndarray
) -> np.ndarray:
    """Return as many points from the inside of the feasible region; or `x`, if any would repeat."""

    repaired = functools.partial(repair.repaired_rows, evaluator, state.equality_model)
    found = feasible_design.walked(evaluator.space, raw_key(state).key, x, repaired, rules.allow)
    return found if len(set(digests(found)) - set(digests(others))) == len(x) else x
