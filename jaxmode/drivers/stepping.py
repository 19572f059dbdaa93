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

from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers.batches import shapes_of
from jaxmode.drivers.beginnings import FirstStates
from jaxmode.drivers.compiled import (
    CompiledEngine,
    memory_needed,
    row_shapes,
)
from jaxmode.drivers.halves import (
    Advanced,
    Held,
    ask_part,
    bare,
    can_split,
    compiling,
    core_of,
    evaluate_part,
    pack,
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

    longest_call = MOST_GENERATIONS

    def _put(self, whole: np.ndarray, spec: PartitionSpec) -> jax.Array:
        return jax.device_put(whole, self.mesh.devices[0])

    def _fit(self, one_state: State) -> tuple[int, Any, Any]:
        job, problem, values = self.job, self.settings[0], shapes_of(self.job)
        self.core = core_of(job, values.labels, values.f)
        none: Any = jax.ShapeDtypeStruct((0, len(problem.lower)), job.dtype)
        seen = one_state._replace(labels=None, start=none), bare(*values[:4])
        states, values, instances, start = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(
                (1, *leaf.shape), jax.dtypes.canonicalize_dtype(leaf.dtype, True)
            ),
            (*seen, row_shapes(job.instances), one_state.start),
        )
        spent, x = np.int32(0), states.trials
        states = jax.eval_shape(pack, states)
        with ThreadPoolExecutor(4) as pool:
            # As a rule only the user's part is new, so it compiles while the others are loaded.
            evaluate = compiling(pool, evaluate_part, problem, instances, start, states, spent)
            tell = compiling(pool, tell_part, *self.core, states, spent, x, values)
            ask = compiling(pool, ask_part, *self.core, states, spent)
            first = pool.submit(FirstStates(job, 1).compiler())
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
        held = Held(states)
        vectors = held.packed.vectors
        core, own = jax.tree.leaves(self.core), jax.tree.leaves((problem, instances, states.start))
        for _ in range(count):
            vectors = ask(*core, *vectors, spent)
            vectors = tell(*core, *vectors, spent, *evaluate(*own, *vectors, spent))
            spent += np.int32(self.job.population)
        return Advanced(held, vectors, states.labels).state
