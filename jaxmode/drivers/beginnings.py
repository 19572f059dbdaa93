"""The states from which runs begin."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxmode import generation
from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers import traces
from jaxmode.drivers.batches import in_batches, shapes_of
from jaxmode.drivers.job import Job, raw_key
from jaxmode.modelling import extras
from jaxmode.modelling.outputs import Labels
from jaxmode.modelling.problem import Problem
from jaxmode.modelling.tracing import KEY_KIND
from jaxmode.operators.archive import Archive
from jaxmode.operators.points import Points
from jaxmode.state import State


def first_part(
    problem: Problem, algorithm: Algorithm, keys: Any, start: Any, size: int, columns: tuple
) -> tuple:
    """Return a state for each raw key, as plain tuples."""

    def first(key_data: jax.Array) -> tuple:
        key = jax.random.wrap_key_data(key_data, impl=KEY_KIND)
        state = generation.blank(problem, algorithm, key, start, size)
        state = raw_key(generation.with_columns(problem, algorithm, state, columns))
        return tuple(state.population), tuple(state.archive), *state[2:]

    return jax.vmap(first)(keys)


def _as_state(parts: tuple) -> State:
    return State(Points(*parts[0]), Archive(*parts[1]), *parts[2:])


class FirstStates:
    """The first states of a traceable problem's runs, `width` at a time, without known points."""

    def __init__(self, job: Job, width: int) -> None:
        self.job, columns = job, generation.columns_of(shapes_of(job))
        arguments = self._arguments(np.zeros(width, int))
        self.traced = traces.traced(
            first_part, *arguments, keep=width == 1, size=job.population, columns=columns
        )

    def _arguments(self, runs: np.ndarray) -> tuple:
        job = self.job
        return job.problem.outline(job.dtype), job.algorithm, job.key_data(runs), job.padded_start

    def shapes(self) -> State:
        """Return their shapes and dtypes."""
        return _as_state(self.traced.out_info)

    def compiler(self) -> Callable[[], Callable[[np.ndarray], State]]:
        """Return what any thread can call to get the function from runs to their states."""
        lowered = self.traced.lower()

        def compiled() -> Callable[[np.ndarray], State]:
            program = lowered.compile()
            return lambda runs: _as_state(program(*jax.tree.leaves(self._arguments(runs))))

        return compiled


def first_state(job: Job, run: int) -> State:
    """Return a run's state before its first generation, with the known points in it."""
    key = jax.random.wrap_key_data(job.key_data([run])[0], impl=KEY_KIND)
    core = job.problem.outline(job.dtype)
    state = generation.blank(core, job.algorithm, key, job.padded_start, job.population)
    if job.known is None:
        return state
    x, f, g = (part.astype(job.dtype) for part in job.known[:3])
    columns, aux = generation.Columns(f.shape[1], g.shape[1]), None
    seen = job.problem.declared_labels() if job.hosted else shapes_of(job).labels
    if job.known.names and not seen.objective:
        seen = Labels(job.known.names, are_names=True)
    if not job.hosted and (columns := generation.columns_of(shapes_of(job))).aux:
        aux = _known_outputs(job, run)
    state = generation.with_columns(core, job.algorithm, state, columns)
    return absorbed(job.problem.labelled(seen), job.algorithm, state, x, f, g, aux)._replace(
        labels=seen
    )


def absorbed(
    problem: Problem, algorithm: Algorithm, state: State, x: Any, f: Any, g: Any, aux: Any = None
) -> State:
    """Return the state with any number of evaluated points in it."""
    core, size = generation.signed_outline(problem, f), len(state.trials)
    for first in range(0, max(len(x), 1), size):
        batch = jax.tree.map(lambda v, at=first: filled(v[at:], size), (x, f, g, aux))
        state = generation.absorb(core, algorithm, state, *batch)
    return state


def filled(rows: np.ndarray, size: int) -> np.ndarray:
    """Return `size` rows: the first of these, then NaN."""
    batch = np.full((size, *rows.shape[1:]), np.nan if rows.dtype.kind == "f" else 0, rows.dtype)
    batch[: len(rows)] = rows[:size]
    return batch


def _known_outputs(job: Job, run: int) -> dict[str, np.ndarray]:
    """Return the known points' extra outputs. Those that came without them are asked again."""
    assert job.known is not None
    shapes = shapes_of(job).aux or {}
    if all(aux is not None for aux in job.known.aux):
        leaves, _ = extras.named_leaves(extras.stacked(job.known.aux))
        if leaves.keys() == shapes.keys():
            return {name: leaves[name].astype(shape.dtype) for name, shape in shapes.items()}
    keys = np.zeros((len(job.known.x), 2), np.uint32) if job.stochastic else None
    return in_batches(job, run, job.known.x.astype(job.dtype), keys).aux or {}
