"""States in files, with a description of the problem and algorithm that they belong to."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers import descriptions
from jaxmode.files import store
from jaxmode.files.atomic import FilePath
from jaxmode.modelling import staleness
from jaxmode.modelling.jax_settings import without_debugging
from jaxmode.modelling.outputs import Labels
from jaxmode.modelling.problem import Problem
from jaxmode.operators.archive import Archive
from jaxmode.operators.points import Points
from jaxmode.state import State, first_trials, ready_for_step


@without_debugging()
def save_state(path: FilePath, problem: Problem, algorithm: Algorithm, state: State) -> None:
    """Store a state from `init`, `step`, `ask` or `tell` in a file, for `load_state`."""
    typed = jnp.issubdtype(state.key.dtype, jax.dtypes.prng_key)
    header = {
        "settings": descriptions.describe(problem, algorithm),
        "algorithm trace": algorithm_trace(problem, algorithm, state),
        "key": str(jax.random.key_impl(state.key)) if typed else None,
        "labels": state.labels and state.labels.to_json(),
    }
    store.write(
        path, "state", header, to_arrays(state._replace(key=jax.random.key_data(state.key)))
    )


@without_debugging()
def load_state(path: FilePath, problem: Problem, algorithm: Algorithm) -> State:
    """Return the state that `save_state` stored for this problem and algorithm.

    A checkpoint gives the state after its last whole generation, or a batch with one per seed.
    """
    header, arrays = store.read(path, "state", or_kind="checkpoint")
    wanted = header["settings"] | descriptions.describe(problem, algorithm)
    descriptions.check_settings(path, header, wanted)
    if "trials" not in arrays:
        raise ValueError(f"{path} holds no whole generation yet; go on with minimize or sweep")
    state = from_arrays(header, arrays, algorithm)
    now = algorithm_trace(problem, algorithm, state)
    descriptions.check_algorithm_trace(path, header.get("algorithm trace"), now)
    if jax.dtypes.canonicalize_dtype(state.trials.dtype) != state.trials.dtype:
        raise ValueError(
            f"{path} is in float64; load and use it under `with jax.enable_x64(True):`"
        )
    if header["kind"] == "checkpoint":
        if len(state.trials) == 1:
            state = jax.tree.map(lambda leaf: leaf[0], state)
            staleness.warn_if_stale(problem, state)
        return ready_for_step(state)
    state = jax.tree.map(jnp.asarray, state)
    if header["key"] is None:
        return state
    return state._replace(key=jax.random.wrap_key_data(state.key, impl=header["key"]))


def algorithm_trace(problem: Problem, algorithm: Algorithm, state: State) -> str | None:
    """Return the digest of a user's algorithm, for a state or a batch of them."""
    variables, noisy = problem.definition.variables, problem.definition.functions.stochastic
    size, points = state.trials.shape[-2], state.population
    return descriptions.algorithm_trace(algorithm, variables, noisy, size, points.f, points.g)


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
        return {"g": None} | own | {"aux": part(f"{prefix}aux.") or None}

    # Formats 1 and 2 also hold the archive's sorted values, which follow from the rest.
    archive = {name: array for name, array in points("archive.").items() if name != "ladder"}
    population, spent = Points(**points("population.")), arrays["evaluations"]
    unsaved: dict[str, Any] = {"start": None, "budget": np.zeros_like(spent)}
    unsaved["queued"] = first_trials(population, spent)
    state = State(
        population=population,
        archive=Archive(**archive),
        equality_model=part("equality_model.") or part("planes.") or None,  # as format 2 calls it
        labels=Labels.from_json(header["labels"]) if header.get("labels") else None,
        memory=part("memory."),
        **unsaved | {name: arrays[name] for name in State._fields if name in arrays},
    )
    return state._replace(memory=algorithm.restored(state))
