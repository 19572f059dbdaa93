"""States in files, with a description of the problem and algorithm that they belong to."""

import hashlib
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmode.algorithms.base import Algorithm
from jaxmode.algorithms.fingerprint import PREFIX
from jaxmode.files import store
from jaxmode.files.atomic import FilePath
from jaxmode.generation import check_arguments
from jaxmode.modelling.outputs import Labels
from jaxmode.modelling.problem import Problem
from jaxmode.operators.archive import Archive
from jaxmode.operators.points import Points
from jaxmode.state import State

_SWITCHES = ("stochastic", "has_aux", "screen", "repair")


def save_state(path: FilePath, problem: Problem, algorithm: Algorithm, state: State) -> None:
    """Store a state of the pure core, also between `ask` and `tell`."""
    typed = jnp.issubdtype(state.key.dtype, jax.dtypes.prng_key)
    header = {
        "settings": describe(problem, algorithm),
        "key": str(jax.random.key_impl(state.key)) if typed else None,
        "labels": state.labels and state.labels.to_json(),
    }
    store.write(
        path, "state", header, to_arrays(state._replace(key=jax.random.key_data(state.key)))
    )


def load_state(path: FilePath, problem: Problem, algorithm: Algorithm) -> State:
    """Return the state that `save_state` stored for this problem and algorithm."""
    header, arrays = store.read(path, "state")
    check_settings(path, header, describe(problem, algorithm))
    state = from_arrays(header, arrays, algorithm)
    if jax.dtypes.canonicalize_dtype(state.trials.dtype) != state.trials.dtype:
        raise ValueError(
            f"{path} is in float64; load and use it under `with jax.enable_x64(True):`"
        )
    state = jax.tree.map(jnp.asarray, state)
    if header["key"] is None:
        return state
    return state._replace(key=jax.random.wrap_key_data(state.key, impl=header["key"]))


def describe(problem: Problem, algorithm: Algorithm) -> dict[str, Any]:
    """Return what must not change between storing a run and going on with it."""
    check_arguments(problem, algorithm)
    return {"problem": describe_problem(problem), "algorithm": algorithm.settings()}


def describe_problem(problem: Problem) -> dict[str, Any]:
    """Return all that identifies a problem, short of its code, which a user may be mending."""
    definition, functions = problem.definition, problem.definition.functions
    maximize = definition.maximize
    return {
        "name": definition.name,
        "number of variables": len(problem.lower),
        "bounds": digest((problem.lower, problem.upper)),
        "variables": definition.variables.to_json(),
        "maximize": sorted(maximize) if isinstance(maximize, frozenset) else maximize,
        "constraints": bool(functions.constraints),
        "equalities": bool(functions.equalities),
        "tolerance": np.asarray(problem.tolerance, float).tolist(),
        "data": digest(problem.data),
        "objective_names": definition.objective_names,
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
    """Return an algorithm's settings, less a fingerprint that the stored one cannot be held to."""
    code = stored.get("code")
    return {**wanted} if str(code).startswith(PREFIX) else {**wanted, "code": code}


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


def check_values(
    path: FilePath, problem: Problem, x: np.ndarray, f: np.ndarray, g: np.ndarray
) -> None:
    """Refuse stored points that a traceable problem's functions do not map to the stored values."""
    finite = np.isfinite(f).all(1)
    if not problem.traceable or problem.definition.functions.stochastic or not finite.any():
        return
    stored = np.hstack([f, g])[finite]
    now = np.hstack(problem.all_values(x[finite]))
    if now.shape == stored.shape:
        # Another compilation may round differently, which a step in the function can magnify.
        slack = np.finfo(x.dtype).eps ** 0.5
        typical = np.abs(np.where(np.isfinite(stored), stored, 0)).mean(0)
        if np.isclose(now, stored, slack, slack * typical, equal_nan=True).all(1).mean() >= 0.5:
            return
    raise ValueError(
        f"{path} belongs to another problem: its points have other values under this one's "
        "functions. It is left as it is; use another path"
    )


def to_arrays(state: State) -> dict[str, np.ndarray]:
    """Name each array of a state whose key is raw data."""
    leaves, _ = jax.tree.flatten_with_path(state)
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): np.asarray(v) for path, v in leaves
    }


def from_arrays(
    header: Mapping[str, Any], arrays: Mapping[str, Any], algorithm: Algorithm
) -> State:
    """Invert `to_arrays`."""

    def part(prefix: str) -> dict[str, Any]:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    def points(prefix: str) -> dict[str, Any]:
        own = {name: array for name, array in part(prefix).items() if "." not in name}
        return own | {"aux": part(f"{prefix}aux.") or None}

    # Formats 1 and 2 also hold the archive's sorted values, which follow from the rest.
    archive = {name: array for name, array in points("archive.").items() if name != "ladder"}
    state = State(
        population=Points(**points("population.")),
        archive=Archive(**archive),
        planes=part("planes.") or None,
        labels=Labels.from_json(header["labels"]) if header.get("labels") else None,
        memory=part("memory."),
        **{name: arrays[name] for name in State._fields if name in arrays},
    )
    return state._replace(memory=algorithm.restored(state))
