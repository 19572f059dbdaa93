"""The engine for one short run of a traceable problem: the host takes each generation's steps.

The algorithm's two halves compile apart from the user's functions, so a changed function costs
only its own compilation. The results are those of the compiled engine.
"""

import functools
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import PartitionSpec, Sharding, SingleDeviceSharding

from jaxmode import generation
from jaxmode.algorithms.base import Algorithm
from jaxmode.algorithms.declaring import is_built_in
from jaxmode.algorithms.descending import Descending
from jaxmode.drivers import traces
from jaxmode.drivers.batches import shapes_of
from jaxmode.drivers.compiled import (
    CompiledEngine,
    lowered_first_states,
    memory_needed,
    row_shapes,
    tuned_compilation,
)
from jaxmode.drivers.job import Job, raw_key, typed_key
from jaxmode.drivers.packing import Packed, packed
from jaxmode.kernels import platforms
from jaxmode.kernels.fusion import materialise
from jaxmode.modelling.outputs import Values
from jaxmode.modelling.problem import Problem, traced_values
from jaxmode.state import State

# Beyond this, the host's calls would cost more time than they save in compilation.
MOST_GENERATIONS = 2500
_pack = functools.partial(packed, xp=jnp)


def suits(job: Job) -> bool:
    """Tell whether the job is short, and its functions play no part in making trials."""
    functions = job.problem.definition.functions
    return (
        len(job.seeds) == 1
        and job.budget <= MOST_GENERATIONS * job.population
        and not (functions.equalities or functions.repair or isinstance(job.algorithm, Descending))
        and job.problem.is_steady
        and platforms.for_cpu()
        and not (job.shared and jax.process_count() > 1)
    )


def _for_each_seed(function: Callable[..., Any], states: Packed, spent: Array, *more: Any) -> Any:
    """Call a function of one state, batched as in the compiled engine so that it rounds alike."""

    def one_seed(state: State, *more: Any) -> Any:
        return function(typed_key(state._replace(evaluations=spent)), *more)

    return materialise(jax.vmap(one_seed)(states.unpacked(), *more))


def _ask(problem: Problem, algorithm: Algorithm, states: Packed, spent: Array) -> Packed:
    def ask(state: State) -> State:
        return raw_key(generation.ask(problem, algorithm, state)[0])

    return _pack(_for_each_seed(ask, states, spent))


def _evaluate(
    problem: Problem, instances: Any, start: Array, states: Packed, spent: Array
) -> tuple[Array, Values]:
    def evaluate(state: State, data: Any, start: Array) -> tuple[Array, Values]:
        own = problem if instances is None else problem.with_data(data)
        x = materialise(generation.with_start(state._replace(start=start), state.trials))
        return x, traced_values(own, x, generation.evaluation_keys(own, state))

    return _for_each_seed(evaluate, states, spent, instances, start)


def _tell(
    problem: Problem, algorithm: Algorithm, states: Packed, spent: Array, x: Array, values: Values
) -> Packed:
    def tell(state: State, x: Array, values: Values) -> State:
        return raw_key(generation.take_values(problem, algorithm, state._replace(trials=x), values))

    return _pack(_for_each_seed(tell, states, spent, x, values))


@functools.lru_cache(32)
def _flat(part: Callable[..., Any], structure: Any, shapes: tuple) -> Callable[..., Any]:
    """Return the function from the leaves of a part's arguments to those of its result."""

    def flat(*leaves: Array) -> list[Array]:
        return jax.tree.leaves(part(*structure.unflatten(leaves)))

    problem, algorithm, *others = structure.unflatten(shapes)
    if part is _evaluate or not is_built_in(type(algorithm)):
        return flat
    definition = problem.definition
    described = definition.variables.to_json(), definition.maximize, definition.functions.stochastic
    identity = part.__name__, described, jax.tree.structure((algorithm, others))
    return traces.traced_once(flat, shapes, repr(identity))


def _compiling(pool: ThreadPoolExecutor, part: Callable[..., Any], *arguments: Any) -> Future:
    """Trace a part, and leave its compilation to another thread."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    return pool.submit(tuned_compilation, jax.jit(_flat(part, structure, shapes)).lower(*shapes))


class SteppingEngine(CompiledEngine):
    """Holds one batch of one seed. The halves see neither its labels nor its start points."""

    def _sharding(self, spec: PartitionSpec) -> Sharding:
        return SingleDeviceSharding(self.mesh.devices[0])

    def _fit(self, one_state: State) -> tuple[int, Any, Any]:
        job, (problem, algorithm), values = self.job, self.settings, shapes_of(self.job)
        self.core = generation.signed_outline(problem.labelled(values.labels), values.f), algorithm
        none = jax.ShapeDtypeStruct((0, len(problem.lower)), job.dtype)
        bare = one_state._replace(labels=None, start=none), values._replace(labels=None)  # type: ignore[arg-type]
        states, values, instances, start = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(
                (1, *leaf.shape), jax.dtypes.canonicalize_dtype(leaf.dtype, True)
            ),
            (*bare, row_shapes(job.instances), one_state.start),
        )
        spent, x = np.int32(0), states.trials
        states = jax.eval_shape(_pack, states)
        with ThreadPoolExecutor(2) as pool:
            tell = _compiling(pool, _tell, *self.core, states, spent, x, values)
            ask = _compiling(pool, _ask, *self.core, states, spent)
            evaluate = _compiling(pool, _evaluate, problem, instances, start, states, spent)
            first = pool.submit(lowered_first_states(job, 1).compile)
        parts = [future.result() for future in (ask, evaluate, tell)]
        self._require(max(map(memory_needed, parts)))
        return 1, functools.partial(self._generations, *parts), first.result()

    def _generations(
        self,
        ask: Any,
        evaluate: Any,
        tell: Any,
        problem: Problem,
        algorithm: Algorithm,
        states: State,
        instances: Any,
        spent: np.int32,
        count: np.int32,
    ) -> State:
        none: Any = np.zeros((1, 0, states.start.shape[2]), states.start.dtype)
        # Taking pytrees apart would cost as much as the generations themselves.
        vectors, structure = jax.tree.flatten(packed(states._replace(labels=None, start=none)))
        core, own = jax.tree.leaves(self.core), jax.tree.leaves((problem, instances, states.start))
        for _ in range(count):
            vectors = ask(*core, *vectors, spent)
            vectors = tell(*core, *vectors, spent, *evaluate(*own, *vectors, spent))
            spent += np.int32(self.job.population)
        advanced = jax.tree.unflatten(structure, map(np.asarray, vectors)).unpacked()
        return advanced._replace(labels=states.labels, start=states.start)
