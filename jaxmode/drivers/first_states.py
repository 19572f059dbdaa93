"""The states from which a job's runs begin."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxmode import initial_state
from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers import forbidden, traces
from jaxmode.drivers.batches import in_batches
from jaxmode.drivers.driver import raw_key
from jaxmode.drivers.job import Job
from jaxmode.drivers.known import Known
from jaxmode.modelling import extras
from jaxmode.modelling.outputs import Columns
from jaxmode.modelling.space import Space
from jaxmode.operators.archive import Archive
from jaxmode.operators.points import Points
from jaxmode.state import KEY_KIND, State


def _first_states(
    space: Space, algorithm: Algorithm, keys: Any, *, size: int, columns: Columns
) -> tuple:
    """Return a state for each raw key, in the plain tuples that a stored trace can return."""

    def first(key_data: jax.Array) -> tuple:
        key, no_start = jax.random.wrap_key_data(key_data, impl=KEY_KIND), space.lower[None][:0]
        state = raw_key(initial_state.initial_state(space, algorithm, key, no_start, size, columns))
        return tuple(state.population), tuple(state.archive), *state[2:]

    return jax.vmap(first)(keys)


def _as_state(parts: tuple) -> State:
    return State(Points(*parts[0]), Archive(*parts[1]), *parts[2:])


class FirstStates:
    """The runs' first states, `width` at a time, without start points or known points."""

    def __init__(self, job: Job, columns: Columns, width: int) -> None:
        self.job = job
        arguments = self._arguments(np.zeros(width, int))
        self.traced = traces.traced(_first_states, *arguments, size=job.population, columns=columns)

    def _arguments(self, runs: Any) -> tuple:
        return self.job.evaluator.space, self.job.algorithm, self.job.key_data(runs)

    def shapes(self) -> State:
        """Return their shapes and dtypes."""
        return _as_state(self.traced.out_info)

    def compiler(self) -> Callable[[], Callable[[Any], State]]:
        """Return what any thread can call to get the function from runs to their states."""
        lowered = self.traced.lower()

        def compiled() -> Callable[[Any], State]:
            program = lowered.compile()
            return lambda runs: _as_state(program(*jax.tree.leaves(self._arguments(runs))))

        return compiled


def with_known(job: Job, run: int, state: State) -> State:
    """Return a run's first state with the job's known points in it."""
    if job.known is None:
        return state
    maximize = job.evaluator.objectives.maximized(job.known.f.shape[1], job.labels)
    allowed = job.problem.allows(job.known.x)
    if not allowed.all():
        others = job.known.rows(~allowed)
        state = forbidden.with_lessons(job.problem, job.algorithm, state, others, maximize)
    if not allowed.any():
        return state
    known = job.known.rows(allowed)
    x, f, g = (part.astype(job.dtype) for part in known[:3])
    aux = _known_outputs(job, run, known) if state.population.aux else None
    return initial_state.with_points(job.algorithm, state, (x, f, g, aux), maximize)


def _known_outputs(job: Job, run: int, known: Known) -> dict[str, np.ndarray]:
    """Return the known points' extra outputs. Those that came without them are asked again."""
    shapes = job.evaluator.shapes.aux
    if all(aux is not None for aux in known.aux):
        leaves, _ = extras.named_leaves(extras.stacked(known.aux))
        if leaves.keys() == shapes.keys():
            return {name: leaves[name].astype(shape.dtype) for name, shape in shapes.items()}
    keys = np.zeros((len(known.x), 2), np.uint32) if job.stochastic else None
    return in_batches(job, run, known.x.astype(job.dtype), keys).aux or {}
