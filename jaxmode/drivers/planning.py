"""From a request to a job, with every check that needs no long work."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxmode import checks, initial_state
from jaxmode.algorithms import registry
from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers import devices, forbidden, pickling, resources, table_files
from jaxmode.drivers.checkpoint import stored_header
from jaxmode.drivers.driver import row
from jaxmode.drivers.job import Job
from jaxmode.drivers.known import Known, check_constraints, is_from_runs, known_points
from jaxmode.drivers.options import Options, RunOptions, checked
from jaxmode.files import store
from jaxmode.modelling import compiling, jax_settings, starts
from jaxmode.modelling.evaluators import Evaluator, JaxEvaluator, check_repaired
from jaxmode.modelling.outputs import Columns
from jaxmode.modelling.problem import NO_OBJECTIVE, Problem
from jaxmode.modelling.suitability import (
    check_arguments,
    check_problem,
    check_suited,
    evaluator_for,
)
from jaxmode.seeds import checked_seeds


@jax_settings.without_debugging()
def plan(
    problem: Problem,
    algorithm: Algorithm | None,
    evaluations: int,
    seeds: Any,
    instances: Any,
    options: Options,
) -> Job:
    """Check a request without running anything."""
    run_options = checked(options)
    check_problem(problem)
    if problem.definition.functions.objective is None:
        raise ValueError(NO_OBJECTIVE)
    if checks.is_traced((problem, algorithm)):
        raise ValueError("minimize and sweep do not run under jit or vmap; use init and step there")
    budget = checks.whole_number("evaluations", evaluations, 1, checks.MAX_EVALUATIONS)
    stored = stored_header(options.get("checkpoint"))
    if algorithm is None and stored:
        algorithm = registry.from_settings(stored["settings"]["algorithm"])
    if algorithm is None:
        algorithm = run_options.default_algorithm([problem], budget)
    elif run_options.asynchronous:
        run_options.warn_if_width_is_guessed()
    check_arguments(problem, algorithm)
    if run_options.asynchronous and (reason := algorithm.needs_whole_generations()):
        raise ValueError(
            f"{algorithm.name} cannot run with asynchronous=True, since {reason}; use surrogate, "
            "adaptive, nsga2 or nsga3, or leave the option out"
        )
    check_suited(problem, algorithm)
    population = algorithm.population_size(budget)
    if stored and algorithm.population is None:
        population = stored.get("population") or _stored_population(options["checkpoint"])
    checks.whole_number("evaluations", budget, population, budget, ", one population")
    checks.population_for(problem.definition.objectives.count or 1, population)
    dtype = checks.float_type(options.get("dtype") or problem.precision(np.float64))
    seeds = checked_seeds(seeds)
    devices.check_precision(dtype)
    start = table_files.start_or_read(problem, options.get("start"))
    start = starts.start_points(problem.with_data(None), start, dtype)
    instances = _checked_instances(instances, len(seeds))
    problem.check_precision(dtype)
    first = problem if instances is None else problem.with_data(row(instances, 0))
    with jax_settings.precision(dtype), jax.set_mesh(None):
        x = jax.ShapeDtypeStruct((population, len(problem.lower)), dtype)
        evaluator = _evaluator(first, algorithm, x, run_options)
    job = Job(
        problem=problem,
        evaluator=evaluator,
        algorithm=algorithm,
        seeds=seeds,
        budget=budget,
        population=population,
        dtype=dtype,
        start=start,
        instances=instances,
        shared=True,
        logged=_is_logged(evaluator, run_options),
        asynchronous=run_options.asynchronous,
    )
    if algorithm.needs_gradients and job.logged:
        raise ValueError(
            "gradients=True runs compiled, so it cannot go with workers, an executor, timeout or "
            "log=True, a way to handle errors that the function raises, or a function with a mesh "
            "of its own; leave one out"
        )
    job = dataclasses.replace(job, known=_checked_known(job, options.get("known")))
    if len(start) > job.search_budget:
        raise ValueError(f"start has {len(start)} points, too many for evaluations = {budget}")
    if not isinstance(run_options.history, bool):
        records = budget // max(run_options.history, population) * len(seeds)
        needed = 3 * records * algorithm.archive_size(2, population) * 2 * dtype.itemsize
        resources.require(needed, resources.host_bytes(), "seeds, or raise the interval of history")
    if run_options.log:
        needed = 3 * budget * len(seeds) * (300 + len(problem.lower) * dtype.itemsize)
        resources.require(
            needed, resources.host_bytes(), "seeds or evaluations, or leave out log=True"
        )
    return job


def _stored_population(path: Any) -> int:
    # Format 1 has it only as a shape.
    return store.read(path, "checkpoint")[1]["trials"].shape[1]


def _checked_instances(instances: Any, runs: int) -> Any:
    instances = jax.tree.map(lambda v: v if isinstance(v, jax.Array) else np.asarray(v), instances)
    for shape in {leaf.shape[:1] for leaf in jax.tree.leaves(instances)} - {(runs,)}:
        raise ValueError(f"instances has a leading axis {shape}, but there are {runs} seeds")
    return instances


def _evaluator(
    problem: Problem, algorithm: Algorithm, x: Any, run_options: RunOptions
) -> Evaluator:
    """Decide where the functions are called, and trace and try those that are to be compiled."""
    if run_options.elsewhere and not algorithm.needs_gradients:
        on_host = problem.python_evaluator(x.dtype)
        if run_options.has_own_workers:
            pickling.dumps(on_host.caller, for_executor=False)
        return on_host
    evaluator = evaluator_for(problem, algorithm, x)
    if not isinstance(evaluator, JaxEvaluator):
        return evaluator
    f, g, h, _, seen = evaluator.shapes
    evaluator.objectives.maximized(f.shape[1], seen)
    evaluator.space.all_constraints(np.zeros(g.shape), np.zeros(h.shape))
    if evaluator.has_repair:
        # A compiled repair cannot raise, so try it on random candidates first.
        with evaluator.precision():
            check_repaired(problem.first_fault(np.asarray(_tried(evaluator, size=x.shape[0]))))
    return evaluator


@compiling.jit
def _tried(evaluator: JaxEvaluator, *, size: int) -> jax.Array:
    space = evaluator.space
    state = initial_state.without_columns(
        space, jax.random.key(0), space.lower[None][:0], size=size
    )
    return evaluator.calls.repaired(state.trials, evaluator.data)


def _is_logged(evaluator: Evaluator, run_options: RunOptions) -> bool:
    """A compiled function is cheap to call again, so it is logged only on request or for errors."""
    if not isinstance(evaluator, JaxEvaluator) or run_options.elsewhere:
        return True
    if evaluator.has_own_mesh:  # No program for other devices can hold it.
        return True
    return bool(
        run_options.log or (evaluator.calls_back and (run_options.tolerant or run_options.retries))
    )


def _checked_known(job: Job, given: Any) -> Known | None:
    problem, functions = job.problem, job.problem.definition.functions
    has_constraints = bool(functions.constraints or functions.equalities)
    given = table_files.known_or_read(problem, given, has_constraints)
    known = known_points(problem, job.evaluator.objectives.known_names(job.labels), given)
    if known is None:
        return None
    check_constraints(known, has_constraints)
    if job.instances is not None:
        raise ValueError("known holds the values of one problem, so it cannot go with instances")
    for index, column in np.argwhere(~np.isfinite(known.x))[:1]:
        name = problem.definition.variables.names[column]
        raise ValueError(
            f"known[{index}]: {name} = {known.x[index, column]} is no setting; drop the row"
        )
    if not is_from_runs(given):
        forbidden.warn_if_far(problem, known)
    space, allowed = problem.space(job.dtype), problem.allows(known.x)[:, None]
    x = known.x.astype(job.dtype)
    known = known._replace(x=np.where(allowed, np.clip(x, space.lower, space.upper), x))
    if job.compiled:
        wanted = Columns.of(job.evaluator.shapes)[:2]
        if (found := (known.f.shape[1], known.g.shape[1])) != wanted:
            raise ValueError(
                f"known has {found} objectives and constraints, but the problem has {wanted}"
            )
    return known
