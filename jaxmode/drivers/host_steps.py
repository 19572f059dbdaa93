"""The steps of a generation as the host driver calls them, each compiled on its own.

`ask` and `tell` hold none of the user's functions, so they serve every problem of the same shapes,
in this process and in later ones. States are packed, and have no labels and no start points.
"""

import functools
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import generation, initial_state
from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers import devices, resources, traces
from jaxmode.drivers.driver import raw_key, row, typed_key
from jaxmode.drivers.job import Job
from jaxmode.drivers.packing import Packed, packed
from jaxmode.kernels.fusion import compile_for, default_is_cpu, materialise
from jaxmode.modelling.evaluators import JaxEvaluator
from jaxmode.modelling.outputs import Values
from jaxmode.modelling.space import Space
from jaxmode.state import KEY_KIND, State


def _batched(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function under `vmap`, as the scan driver does, so that both round alike."""
    return row(materialise(jax.vmap(function)(*row(arguments, None))), 0)


def _sample(space: Space, algorithm: Algorithm, key_data: Array, *, size: int) -> tuple:
    def sample(key_data: Array) -> tuple:
        key, no_start = jax.random.wrap_key_data(key_data, impl=KEY_KIND), space.lower[None][:0]
        state = initial_state.without_columns(space, key, no_start, size=size)
        return _trials(space, algorithm, generation.vary(space, algorithm, state, None))

    return _batched(sample, key_data)


def _trials(space: Space, algorithm: Algorithm, state: State) -> tuple[Array, Array | None]:
    return state.trials, generation.evaluation_keys(algorithm, state) if space.noisy else None


def _ask(space: Space, algorithm: Algorithm, guide: Any, held: Packed) -> tuple:
    whole = typed_key(held.unpacked(jnp))

    def ask(state: State) -> tuple:
        state = state._replace(evaluations=whole.evaluations)
        state = generation.vary(space, algorithm, state, guide)
        return raw_key(state), *_trials(space, algorithm, state)

    state, x, keys = _batched(ask, whole)
    return packed(state, jnp).vectors, x, keys


def _evaluate(evaluator: JaxEvaluator, x: Array, keys: Array | None) -> tuple:
    return _batched(lambda x, keys: tuple(evaluator.values(x, keys)[:4]), x, keys)


def _tell(
    space: Space, algorithm: Algorithm, held: Packed, x: Array, values: tuple, *, maximize: tuple
) -> tuple:
    whole = typed_key(held.unpacked(jnp))._replace(trials=x)

    def tell(state: State, values: tuple) -> State:
        state = state._replace(evaluations=whole.evaluations)
        return raw_key(generation.select(space, algorithm, state, *values, maximize=maximize))

    return packed(_batched(tell, whole, values), jnp).vectors


def first_sampler(job: Job) -> Callable[[int], tuple]:
    """Return the function from a run to its first trials and their keys, which needs no state."""
    fixed = job.evaluator.space, job.algorithm
    traced = traces.traced(_sample, *fixed, job.key_data([0])[0], size=job.population)
    program = traced.lower().compile()
    return lambda run: program(*jax.tree.leaves(fixed), job.key_data([run])[0])


class Steps:
    """One job's programs. They are called with leaves, since pytrees would slow a generation."""

    def __init__(self, job: Job) -> None:
        self.job, self.guide = job, generation.equality_guide(job.evaluator, job.algorithm)
        self.fixed = _on_device((job.evaluator.space, job.algorithm))
        self.evaluator_leaves = functools.cache(lambda run: _on_device(job.evaluator_of(run)))
        self.programs: dict[tuple, Any] = {}

    def prepare(self, held: Packed, values: Values | None = None) -> None:
        """Compile `ask` for states like this, and beside it the other steps for these values."""
        job, space, algorithm = self.job, self.job.evaluator.space, self.job.algorithm
        x = jax.ShapeDtypeStruct((job.population, len(space.lower)), job.dtype)
        keys = jax.ShapeDtypeStruct((job.population, 2), np.uint32) if job.stochastic else None
        futures = {}
        # As a rule only the user's part is new, so it compiles while the others are loaded.
        with ThreadPoolExecutor(3) as pool:
            if not job.logged:
                futures[(_evaluate,)] = _compiling(pool, _evaluate, job.evaluator, x, keys)
            if values is not None:
                maximize = job.evaluator.objectives.maximized(values.f.shape[1], values.labels)
                arguments = space, algorithm, held, x, values[:4]
                futures[_key(held, values)] = _compiling(pool, _tell, *arguments, maximize=maximize)
            futures[_key(held)] = _compiling(pool, _ask, space, algorithm, self.guide, held)
        self.programs |= {key: future.result() for key, future in futures.items()}
        if not job.logged:  # The user's function may need more than all the rest.
            resources.require_for_one_seed(
                max(map(resources.bytes_of_call, self.programs.values()))
            )

    def ask(self, run: int, held: Packed) -> tuple[Packed, Array, Array | None]:
        """Return the state, the trials and their keys."""
        guide = () if self.guide is None else self.evaluator_leaves(run)
        vectors, x, keys = self._program(held)(*self.fixed, *guide, *held.vectors)
        return held.with_vectors(vectors), x, keys

    def evaluate(self, run: int, x: Any, keys: Any) -> Values:
        """Return the values of a compiled function."""
        leaves = *self.evaluator_leaves(run), x, *(() if keys is None else (keys,))
        f, g, h, aux = self.programs[(_evaluate,)](*leaves)
        return Values(f, g, h, aux, self.job.evaluator.shapes.labels)

    def tell(self, held: Packed, x: Any, values: Values) -> Packed:
        """Return the state after the generation."""
        leaves = *held.vectors, x, *values[:3], *(jax.tree.leaves(values.aux) if values.aux else ())
        return held.with_vectors(self._program(held, values)(*self.fixed, *leaves))

    def _program(self, held: Packed, values: Values | None = None) -> Any:
        key = _key(held, values)
        if (program := self.programs.get(key)) is None:
            self.prepare(held, values)
        return program or self.programs[key]


def _key(held: Packed, values: Values | None = None) -> tuple:
    if values is None:
        return _ask, held.layout
    return _tell, held.layout, values.f.shape, values.g.shape, values.h.shape, values.labels


def _on_device(tree: Any) -> list[Array]:
    """Return the leaves on the default device, for which the steps are compiled."""
    leaves = devices.to_host(jax.tree.leaves(tree))
    return jax.device_put([v if isinstance(v, jax.Array) else np.asarray(v) for v in leaves])


def _compiling(pool: ThreadPoolExecutor, step: Any, *arguments: Any, **settings: Any) -> Future:
    """Trace a step, and leave its compilation to another thread."""
    lowered = traces.traced(step, *arguments, **settings).lower()
    return pool.submit(compile_for, lowered, default_is_cpu())
