"""A generation's two halves, `ask` and `tell`, compiled apart from the user's functions.

They serve every problem of the same shapes, in this process and in later ones.
"""

import dataclasses
import functools
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import generation
from jaxmode.algorithms.base import Algorithm
from jaxmode.algorithms.declaring import is_built_in
from jaxmode.algorithms.descending import Descending
from jaxmode.drivers import traces
from jaxmode.drivers.job import Job, raw_key, typed_key
from jaxmode.drivers.packing import Packed, packed
from jaxmode.kernels import platforms
from jaxmode.kernels.fusion import materialise, tuned_compilation
from jaxmode.modelling.outputs import Values
from jaxmode.modelling.problem import Problem, traced_values
from jaxmode.state import State

pack = functools.partial(packed, xp=jnp)


def can_split(job: Job) -> bool:
    """Tell whether the job runs on a CPU, and its functions play no part in making trials."""
    functions = job.problem.definition.functions
    involved = functions.equalities or functions.repair or isinstance(job.algorithm, Descending)
    return not involved and platforms.for_cpu()


def _for_each_seed(function: Callable[..., Any], states: Packed, spent: Array, *more: Any) -> Any:
    """Call a function of one state, batched as in the compiled engine so that it rounds alike."""

    def one_seed(state: State, *more: Any) -> Any:
        return function(typed_key(state._replace(evaluations=spent)), *more)

    return materialise(jax.vmap(one_seed)(states.unpacked(), *more))


def ask_part(problem: Problem, algorithm: Algorithm, states: Packed, spent: Array) -> Packed:
    """Make the trials."""

    def ask(state: State) -> State:
        return raw_key(generation.ask(problem, algorithm, state)[0])

    return pack(_for_each_seed(ask, states, spent))


def evaluate_part(
    problem: Problem, instances: Any, start: Array, states: Packed, spent: Array
) -> tuple[Array, Values]:
    """Return the trials, with any start points among them, and their values."""

    def evaluate(state: State, data: Any, start: Array) -> tuple[Array, Values]:
        own = problem if instances is None else problem.with_data(data)
        x = materialise(generation.with_start(state._replace(start=start), state.trials))
        return x, traced_values(own, x, generation.evaluation_keys(own, state))

    return _for_each_seed(evaluate, states, spent, instances, start)


def tell_part(
    problem: Problem, algorithm: Algorithm, states: Packed, spent: Array, x: Array, values: Values
) -> Packed:
    """Finish the generation."""

    def tell(state: State, x: Array, values: Values) -> State:
        return raw_key(generation.take_values(problem, algorithm, state._replace(trials=x), values))

    return pack(_for_each_seed(tell, states, spent, x, values))


@functools.lru_cache(32)
def _flat(part: Callable[..., Any], structure: Any, shapes: tuple) -> Callable[..., Any]:
    """Return the function from the leaves of a part's arguments to those of its result."""

    def flat(*leaves: Array) -> list[Array]:
        return jax.tree.leaves(part(*structure.unflatten(leaves)))

    problem, algorithm, *others = structure.unflatten(shapes)
    if part is evaluate_part or not is_built_in(type(algorithm)):
        return flat
    definition = problem.definition
    described = definition.variables.to_json(), definition.maximize, definition.functions.stochastic
    identity = part.__name__, described, jax.tree.structure((algorithm, others))
    return traces.traced_once(flat, shapes, repr(identity))


def compiling(pool: ThreadPoolExecutor, part: Callable[..., Any], *arguments: Any) -> Future:
    """Trace a part, and leave its compilation to another thread."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    return pool.submit(tuned_compilation, jax.jit(_flat(part, structure, shapes)).lower(*shapes))


def packed_bare(state: State) -> Packed:
    """Pack a state, or a batch of them, without its labels and start points."""
    none: Any = np.asarray(state.start)[..., :0, :]
    return packed(state._replace(labels=None, start=none))


class Halves:
    """`generation.ask` and `take_values` for states with raw keys, by halves if they suit."""

    def __init__(self, job: Job) -> None:
        self.job, self.suit = job, can_split(job)
        self.programs: dict[Any, Callable[..., list[Array]]] = {}

    def ask(self, problem: Problem, state: State) -> State:
        """Return the state with its trials."""
        if not (self.suit and state.population.f.shape[1]):
            return raw_key(generation.ask(problem, self.job.algorithm, typed_key(state))[0])
        state = self._run(ask_part, state)
        if state.evaluations >= len(state.start):
            return state
        given = state._replace(start=jnp.asarray(state.start))
        return state._replace(trials=generation.with_start(given, state.trials))

    def tell(self, problem: Problem, state: State, values: Values) -> State:
        """Finish the generation of a state that has its columns."""
        if not self.suit:
            told = generation.take_values(problem, self.job.algorithm, typed_key(state), values)
            return raw_key(told)
        bare = values._replace(labels=None)  # type: ignore[arg-type]
        return self._run(tell_part, state._replace(labels=values.labels), state.trials, bare)

    def _run(self, part: Callable[..., Packed], state: State, *more: Any) -> State:
        own, spent = packed_bare(state), np.int32(state.evaluations)
        more = jax.tree.map(lambda leaf: leaf[None], more)
        vectors, leaves = jax.tree.leaves(own.vectors), jax.tree.leaves(more)
        key = part, state.labels, own.layout, *(leaf.shape for leaf in leaves)
        if key not in self.programs:
            self.programs[key] = self._compiled(part, state, own, spent, *more)
        found = map(np.asarray, self.programs[key](*vectors, spent, *leaves))
        own = dataclasses.replace(own, vectors=dict(zip(sorted(own.vectors), found, strict=True)))
        return own.unpacked()._replace(labels=state.labels, start=state.start)

    def _compiled(self, part: Callable[..., Packed], state: State, own: Packed, *more: Any) -> Any:
        job, f = self.job, state.population.f
        core = generation.signed_outline(job.problem.labelled(state.labels), f), job.algorithm
        core = jax.tree.map(lambda leaf: jax.device_put(np.asarray(leaf)), core)
        # A batch of one has the same vectors.
        batch = packed(jax.tree.map(lambda leaf: leaf[None], own.unpacked()))
        with ThreadPoolExecutor(1) as pool:
            program = compiling(pool, part, *core, batch, *more).result()
        return functools.partial(program, *jax.tree.leaves(core))
