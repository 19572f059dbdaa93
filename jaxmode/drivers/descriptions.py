"""What a stored run says of its problem and algorithm, and whether those are still the same."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmode import generation, initial_state
from jaxmode.algorithms.base import Algorithm
from jaxmode.algorithms.pytrees import is_built_in
from jaxmode.drivers import batches, traces
from jaxmode.drivers.job import Job
from jaxmode.drivers.log import digests
from jaxmode.files import store
from jaxmode.files.atomic import FilePath
from jaxmode.kernels import loading
from jaxmode.modelling.outputs import Columns
from jaxmode.modelling.problem import Problem
from jaxmode.modelling.programs import Program
from jaxmode.modelling.space import Space
from jaxmode.modelling.staleness import agreeing_rows
from jaxmode.modelling.suitability import check_arguments
from jaxmode.modelling.variables import Variables
from jaxmode.state import KEY_KIND

_SWITCHES = ("stochastic", "has_aux", "screen", "repair")
# Formats 1 and 2 describe a user's code by a hash of its bytecode.
_BYTECODE_HASH = re.compile(r"py\d+\.\d+#\w+")


def describe(problem: Problem, algorithm: Algorithm) -> dict[str, Any]:
    """Return what must not change between storing a run and going on with it."""
    check_arguments(problem, algorithm)
    return {"problem": describe_problem(problem), "algorithm": algorithm.settings()}


def describe_problem(problem: Problem) -> dict[str, Any]:
    """Return all that identifies a problem, short of its code, which a user may be mending."""
    definition, functions = problem.definition, problem.definition.functions
    maximize = definition.objectives.maximize
    return {
        "name": definition.name,
        "number of variables": len(problem.lower),
        "bounds": digest((problem.lower, problem.upper)),
        "center and scale": None
        if problem.center is None
        else digest((problem.center, problem.scale)),
        "variables": definition.variables.to_json(),
        "maximize": sorted(maximize) if isinstance(maximize, frozenset) else maximize,
        "constraints": bool(functions.constraints),
        "equalities": bool(functions.equalities),
        "tolerance": np.asarray(problem.tolerance, float).tolist(),
        "data": digest(problem.data),
        "objective_names": definition.objectives.names,
        **{name: bool(getattr(functions, name)) or None for name in _SWITCHES},
    }


def digest(tree: Any) -> str:
    """Return a fingerprint of the numbers and strings in a pytree."""
    total = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        if np.isscalar(leaf) or hasattr(leaf, "__array__"):
            array = np.asarray(leaf)
            if array.dtype != object:
                total.update(repr(array.shape).encode() + array.tobytes())
    return f"#{total.hexdigest()[:16]}"


def comparable(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, Any]:
    """Return a problem's description, less what may differ from the stored one."""
    own, names = dict(wanted), stored.get("objective_names")
    # An objective may be renamed, but the stored values would not follow two that change places.
    pairs = zip(names or (), own["objective_names"] or (), strict=False)
    if not any(new != old and new in (names or ()) for old, new in pairs):
        own["objective_names"] = names
    if "objective_names" not in stored:
        # Format 1 knew less of a wrapped problem: not its kinds, extra outputs or tolerances.
        if not own["variables"].get("named"):
            own["variables"] = own["variables"] | {"blocks": None, "named": None}
        own["has_aux"] = None
        if np.ndim(own["tolerance"]) and min(own["tolerance"]) >= stored["tolerance"]:
            own["tolerance"] = stored["tolerance"]
    return own


def comparable_algorithm(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, Any]:
    """Return an algorithm's settings, less the code that an earlier release described."""
    hashed = {name: value for name, value in stored.items() if _BYTECODE_HASH.search(str(value))}
    return {**wanted, **hashed}


def check_settings(path: FilePath, header: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    """Refuse a file made with other settings."""
    stored = header["settings"]
    wanted = {**wanted, "problem": comparable(stored["problem"], wanted["problem"])}
    wanted["algorithm"] = comparable_algorithm(stored["algorithm"], wanted["algorithm"])
    if difference := store.first_difference(stored, wanted):
        raise ValueError(
            f"{path} belongs to another problem or setting: {difference}. "
            "It is left as it is; restore the setting, or use another path"
        )


def _trace_digest(program: Program) -> str:
    """Return what identifies a trace in a file, after the versions that it depends on."""
    return f"{traces.code_version()}#{program.digest[:16]}"


def is_same_trace(stored: str | None, now: str | None) -> bool | None:
    """Compare two traces' digests. Return None if other versions made them, or one is missing."""
    if not (stored and now) or stored.partition("#")[0] != now.partition("#")[0]:
        return None
    return stored == now


def algorithm_trace(
    algorithm: Algorithm, variables: Variables, noisy: bool, size: int, f: Any, g: Any
) -> str | None:
    """Return the digest of a user's algorithm, for `size` points with values like these."""
    if is_built_in(type(algorithm)) or not f.shape[-1]:
        return None
    columns, bounds = Columns(f.shape[-1], g.shape[-1]), np.zeros(len(variables.names), f.dtype)

    def first_generation(space: Space, algorithm: Algorithm) -> Any:
        key, no_start = jax.random.key(0, impl=KEY_KIND), space.lower[None][:0]
        state = initial_state.initial_state(space, algorithm, key, no_start, size, columns)
        state = generation.vary(space, algorithm, state, None)
        f, g, minimised = state.population.f, state.population.g, (False,) * columns.objectives
        return generation.select(space, algorithm, state, f, g, g[:, :0], None, maximize=minimised)

    space = Space(bounds, bounds, np.zeros((), f.dtype), variables, noisy)
    # The plain kernels are the same on every machine.
    with jax.enable_x64(f.dtype == np.float64), jax.set_mesh(None), loading.using(loading.PLAIN):
        try:
            return _trace_digest(Program(first_generation, space, algorithm))
        except ValueError:  # A faulty hook is reported where it runs.
            return None


def check_algorithm_trace(path: FilePath, stored: str | None, now: str | None) -> None:
    """Refuse a file that the user's algorithm made while it computed something else."""
    if is_same_trace(stored, now) is False:
        raise ValueError(
            f"{path} belongs to another setting: the algorithm code, or a value that it reads, has "
            "changed. It is left as it is; undo the change, or use another path"
        )


def check_values(path: FilePath, stored: np.ndarray, now: np.ndarray, strict: bool = False) -> None:
    """Refuse stored rows of values that the problem's functions do not give any more.

    Another compilation may round differently, which a step in the function can magnify. So half of
    the rows may differ, unless the check is `strict` because the function is known to have changed.
    """
    if agreeing_rows(stored, now).mean() >= (1 if strict else 0.5):
        return
    raise ValueError(
        f"{path} belongs to another problem: its points have other values under this one's "
        "functions. It is left as it is; use another path"
    )


def check_points(path: FilePath, job: Job, points: tuple, trace: str | None) -> None:
    """Refuse stored (x, f) or (x, f, g) that a compiled function does not give any more."""
    is_same = is_same_trace(trace, problem_trace(job))
    if not job.compiled or job.stochastic or is_same:
        return
    x, *values = points
    usable = np.isfinite(values[0]).all(1)
    if job.known is not None:  # Those values are the user's word, and may come from elsewhere.
        known = set(digests(job.known.x.astype(job.dtype)))
        usable &= [key not in known for key in digests(x)]
    if usable.any():
        with job.evaluator.precision():
            now = batches.measured(job, 0, x[usable], None)[: len(values)]
        check_values(path, np.hstack(values)[usable], np.hstack(now), strict=is_same is False)


def problem_trace(job: Job) -> str | None:
    """Return the digest of a compiled problem, unless a callback hides part of it."""
    is_visible = job.compiled and not job.evaluator.calls_back
    return _trace_digest(job.evaluator.calls.values) if is_visible else None
