"""From a request to a job, with every check that needs no long work."""

import dataclasses
from collections.abc import Iterable, Sized
from typing import Any

import jax
import numpy as np

from jaxmode import checks, generation
from jaxmode.algorithms import registry
from jaxmode.algorithms.adaptive.gradient_phases import GradientPhases
from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers import devices, memory, workers
from jaxmode.drivers.batches import shapes_of
from jaxmode.drivers.checkpoint import stored_header
from jaxmode.drivers.job import Job
from jaxmode.drivers.known import Known, check_constraints, known_points
from jaxmode.drivers.options import Conduct, Options, checked
from jaxmode.files import store
from jaxmode.modelling import derivatives, mending, snapshots, starts
from jaxmode.modelling.problem import NO_OBJECTIVE, Problem


def plan(
    problem: Problem,
    algorithm: Algorithm | None,
    evaluations: int,
    seeds: int | Iterable[int],
    instances: Any,
    options: Options,
) -> Job:
    """Check a request without running anything."""
    conduct = checked(options)
    generation.check_arguments(
        problem, registry.default(1000, 1) if algorithm is None else algorithm
    )
    if problem.definition.functions.objective is None:
        raise ValueError(NO_OBJECTIVE)
    if checks.is_traced((problem, algorithm)):
        raise ValueError("minimize and sweep do not run under jit or vmap; use init and step there")
    budget = checks.whole_number("evaluations", evaluations, 1, checks.MAX_EVALUATIONS)
    stored = stored_header(options.get("checkpoint"))
    if algorithm is None and stored:
        algorithm = registry.from_settings(stored["settings"]["algorithm"])
    algorithm = (algorithm or registry.default(budget, conduct.width(problem))).as_it_is_now()
    population = algorithm.population_size(budget)
    if stored and algorithm.population is None:
        population = stored.get("population") or _stored_population(options["checkpoint"])
    checks.whole_number("evaluations", budget, population, budget, ", one population")
    for declared in (problem.definition.objective_names, problem.definition.maximize):
        if isinstance(declared, Sized):
            checks.population_for(len(declared), population)
    dtype, seeds = checks.float_type(options.get("dtype") or np.float64), checked_seeds(seeds)
    devices.check_precision(dtype)
    start = starts.start_points(problem.with_data(None), options.get("start"), dtype)
    instances = _checked_instances(instances, len(seeds))
    job = Job(problem, algorithm, seeds, budget, population, dtype, start, instances, shared=True)
    with snapshots.precision(dtype), jax.set_mesh(None):
        job = _with_engine(job, conduct)
        job = _with_gradients(job) if isinstance(algorithm, GradientPhases) else job
        job = dataclasses.replace(job, known=_checked_known(job, options.get("known")))
    if len(start) > job.search_budget:
        raise ValueError(f"start has {len(start)} points, too many for evaluations = {budget}")
    if not isinstance(conduct.history, bool):
        records = budget // max(conduct.history, population) * len(seeds)
        needed = 3 * records * algorithm.archive_size(2) * 2 * dtype.itemsize
        memory.require(needed, memory.host_bytes(), "seeds, or raise the interval of history")
    if conduct.log:
        needed = 3 * budget * len(seeds) * (300 + len(problem.lower) * dtype.itemsize)
        memory.require(needed, memory.host_bytes(), "seeds or evaluations, or leave out log=True")
    return job


def _stored_population(path: Any) -> int:
    # Format 1 has it only as a shape.
    return store.read(path, "checkpoint")[1]["trials"].shape[1]


def checked_seeds(seeds: int | Iterable[int]) -> tuple[int, ...]:
    """Return the seeds that a count or a sequence stands for."""
    if not np.iterable(seeds):
        return tuple(range(checks.whole_number("seeds", seeds, 1, checks.MAX_SEEDS)))
    listed = seeds if isinstance(seeds, range) else list(seeds)
    checks.whole_number("the number of seeds", len(listed), 1, checks.MAX_SEEDS)
    return tuple(checks.whole_number("a seed in seeds", s, 0, checks.MAX_SEED) for s in listed)


def _checked_instances(instances: Any, runs: int) -> Any:
    instances = jax.tree.map(lambda v: v if isinstance(v, jax.Array) else np.asarray(v), instances)
    for shape in {leaf.shape[:1] for leaf in jax.tree.leaves(instances)} - {(runs,)}:
        raise ValueError(f"instances has a leading axis {shape}, but there are {runs} seeds")
    return instances


def _with_engine(job: Job, conduct: Conduct) -> Job:
    """Decide where the functions are called, and trace those that are to be compiled."""
    problem = job.problem
    problem.check_precision(job.dtype)
    if conduct.workers:
        workers.packed(job.problem_of(0).caller())
    if conduct.elsewhere or not problem.traceable:
        return dataclasses.replace(job, problem=problem.redefined(traceable=False), hosted=True)
    problem = job.problem_of(0).snapshot(job.population, job.dtype, True).with_data(problem.data)
    hosted = conduct.log or (problem.calls_back and (conduct.tolerant or conduct.retries > 0))
    job = dataclasses.replace(job, problem=problem, hosted=bool(hosted))
    values = shapes_of(job)
    problem.labelled(values.labels).maximized(values.f.shape[1])
    problem.all_constraints(*(np.zeros(part.shape) for part in values[1:3]))
    if problem.definition.functions.repair:
        # A compiled repair cannot raise, so try it on random candidates first.
        core, key = problem.outline(job.dtype), jax.random.key(0)
        x = generation.blank(core, job.algorithm, key, job.start[:0], job.population).trials
        with problem.precision(job.dtype):
            mending.check_repaired(problem, np.asarray(_tried(job.problem_of(0), x)))
    return job


def _with_gradients(job: Job) -> Job:
    if job.hosted and job.problem.definition.functions.written_for_jax:
        raise ValueError(
            "gradients=True runs compiled, so it cannot go with workers, an executor, timeout or "
            "log=True, nor with a way to handle errors that the function raises; leave one out"
        )
    problem = derivatives.differentiable(job.problem_of(0), job.population, job.dtype)
    return dataclasses.replace(job, problem=problem.with_data(job.problem.data))


@jax.jit
def _tried(problem: Problem, x: jax.Array) -> jax.Array:
    return problem.batched().repaired(x, problem.data)


def _checked_known(job: Job, given: Any) -> Known | None:
    problem = job.problem
    values = shapes_of(job) if problem.traceable else None
    known = known_points(problem.labelled(values and values.labels), given)
    if known is None:
        return None
    functions = problem.definition.functions
    check_constraints(known, bool(functions.constraints or functions.equalities))
    if job.instances is not None:
        raise ValueError("known holds the values of one problem, so it cannot go with instances")
    known = known._replace(x=starts.start_points(problem, known.x, job.dtype, "known"))
    if values is not None:
        wanted = generation.columns_of(values)[:2]
        if (found := (known.f.shape[1], known.g.shape[1])) != wanted:
            raise ValueError(
                f"known has {found} objectives and constraints, but the problem has {wanted}"
            )
    return known
