"""The engine for one short run of a traceable problem: the host takes each generation's steps.

The algorithm's two halves compile apart from the user's functions, so a changed function costs
only its own compilation. The results are those of the compiled engine.
"""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import PartitionSpec

from jaxmode import generation
from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers.batches import shapes_of
from jaxmode.drivers.compiled import (
    CompiledEngine,
    lowered_first_states,
    memory_needed,
    row_shapes,
)
from jaxmode.drivers.halves import (
    ask_part,
    can_split,
    compiling,
    evaluate_part,
    pack,
    packed_bare,
    tell_part,
)
from jaxmode.drivers.job import Job
from jaxmode.modelling.problem import Problem
from jaxmode.state import State

# Beyond this, the host's calls would cost more time than they save in compilation.
MOST_GENERATIONS = 2500


def suits(job: Job) -> bool:
    """Tell whether the job is one short run that can be split."""
    return (
        len(job.seeds) == 1
        and job.budget <= MOST_GENERATIONS * job.population
        and can_split(job)
        and job.problem.is_steady
        and not (job.shared and jax.process_count() > 1)
    )


class SteppingEngine(CompiledEngine):
    """Holds one batch of one seed. The halves see neither its labels nor its start points."""

    def _put(self, whole: np.ndarray, spec: PartitionSpec) -> jax.Array:
        return jax.device_put(whole, self.mesh.devices[0])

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
        states = jax.eval_shape(pack, states)
        with ThreadPoolExecutor(2) as pool:
            tell = compiling(pool, tell_part, *self.core, states, spent, x, values)
            ask = compiling(pool, ask_part, *self.core, states, spent)
            evaluate = compiling(pool, evaluate_part, problem, instances, start, states, spent)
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
        # Taking pytrees apart would cost as much as the generations themselves.
        vectors, structure = jax.tree.flatten(packed_bare(states))
        core, own = jax.tree.leaves(self.core), jax.tree.leaves((problem, instances, states.start))
        for _ in range(count):
            vectors = ask(*core, *vectors, spent)
            vectors = tell(*core, *vectors, spent, *evaluate(*own, *vectors, spent))
            spent += np.int32(self.job.population)
        advanced = jax.tree.unflatten(structure, map(np.asarray, vectors)).unpacked()
        return advanced._replace(labels=states.labels, start=states.start)
