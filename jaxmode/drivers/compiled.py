"""The engine for traceable problems: `scan` over generations, `vmap` over seeds, on all devices."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmode import generation
from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers import devices, memory
from jaxmode.drivers.batches import RUN_TIME_ERRORS, in_batches, one_by_one, shapes_of
from jaxmode.drivers.beginnings import FirstStates, first_state
from jaxmode.drivers.job import Engine, Job, raw_key, row, stacked, typed_key
from jaxmode.kernels.fusion import tuned_compilation
from jaxmode.kernels.matrices import WAITING
from jaxmode.modelling.hosting import EvaluationError
from jaxmode.modelling.problem import Problem
from jaxmode.state import State

# Generations per call. A shorter call skips the rest, so one compilation serves every budget.
SCAN_LENGTH = 128
# More seeds than this per CPU device save no overhead, and crowd each other out of the cache.
CPU_LANES = 16
CPU_LANE_BYTES = 8_000_000
BY_SEED, EVERYWHERE = PartitionSpec("seeds"), PartitionSpec()


def _scan_generations(
    problem: Problem,
    algorithm: Algorithm,
    states: State,
    instances: Any,
    spent: Array,
    count: Array,
) -> State:
    def one_seed(state: State, data: Any, spent: Array) -> State:
        own = problem if instances is None else problem.with_data(data)
        return raw_key(
            generation.step(own, algorithm, typed_key(state._replace(evaluations=spent)))
        )

    def generation_or_skip(states: State, turn: Array) -> tuple[State, None]:
        # All seeds share one counter. A batched one would make `cond` run both donor pools.
        now = spent + turn * states.trials.shape[1]
        every_seed = jax.vmap(one_seed, in_axes=(0, 0, None))
        return lax.cond(
            turn < count, lambda s: every_seed(s, instances, now), lambda s: s, states
        ), None

    return lax.scan(generation_or_skip, states, jnp.arange(SCAN_LENGTH, dtype=jnp.int32))[0]


@functools.cache
def sweep_function(mesh: Any) -> Any:
    """Return the jitted generations, with seeds sharded over the mesh."""
    specs = (EVERYWHERE, EVERYWHERE, BY_SEED, BY_SEED, EVERYWHERE, EVERYWHERE)
    sharded = jax.shard_map(
        _scan_generations, mesh=mesh, in_specs=specs, out_specs=BY_SEED, check_vma=False
    )
    return jax.jit(sharded, out_shardings=NamedSharding(mesh, BY_SEED))


def _conformed(job: Job, states: State) -> State:
    """Give a batch of states the labels, start points and model of the equalities of a step."""
    values, runs = shapes_of(job), len(states.trials)
    x: Any = np.zeros(states.trials.shape[1:], job.dtype)
    one = states._replace(trials=x, planes=None)
    planes = generation.with_planes(job.problem_of(0), job.algorithm, one, values.h.shape[1]).planes
    planes = planes and (states.planes or stacked([planes] * runs))
    start: Any = np.broadcast_to(job.padded_start, (runs, *job.padded_start.shape))
    return states._replace(labels=values.labels, planes=planes, start=start)


def state_shapes(job: Job) -> State:
    """Return the shapes and dtypes of one run's state, without making it."""
    return row_shapes(_conformed(job, FirstStates(job, 1).shapes()))


class CompiledEngine(Engine):
    """Runs the seeds in equal batches, each as large as is fast and as fits."""

    longest_stride, longest_call = 2**20, SCAN_LENGTH

    def __init__(self, job: Job, states: State | None) -> None:
        self.job, runs = job, len(job.seeds)
        self.spent = 0 if states is None else int(states.evaluations.max())
        self.exhausted = np.zeros(runs, bool)
        everywhere = job.shared and jax.process_count() > 1
        chosen = jax.devices() if everywhere else devices.local_devices()[:runs]
        self.on_cpu = chosen[0].platform == "cpu"
        snapshot = job.problem.definition.functions.snapshot
        if self.on_cpu and snapshot and any(p.operations & WAITING for p in snapshot.programs):
            processes = [device.process_index for device in chosen]
            chosen = [chosen[processes.index(process)] for process in dict.fromkeys(processes)]
        self.mesh = Mesh(np.array(chosen), ("seeds",))
        one_state = state_shapes(job)
        # The states, their copy on the host, and the results.
        memory.require(
            3 * runs * memory.size_of(one_state),
            memory.host_bytes(),
            "seeds, population, archive or the number of variables",
        )
        self.settings = self._place(
            (job.problem.in_precision(job.dtype), job.algorithm), EVERYWHERE
        )
        width, self.run_generations, first_states = self._fit(one_state)
        if states is None and job.known is not None:
            states = stacked(raw_key(first_state(job, run)) for run in range(runs))
        # The last batch is filled up with repeats, so that all share one compilation.
        indices = np.arange(math.ceil(runs / width) * width).reshape(-1, width) % runs
        self.batch_count = len(indices)
        self.parked = self._must_park(runs * memory.size_of(one_state))
        self.instances = [self._keep(row(job.instances, batch)) for batch in indices]
        self.batches = [
            self._keep(
                _conformed(
                    job,
                    devices.to_host(first_states(batch)) if states is None else row(states, batch),
                )
            )
            for batch in indices
        ]

    def advance(self, generations: int, running: np.ndarray) -> None:
        """Run the generations for every seed."""
        try:
            self._advance(generations)
        except RUN_TIME_ERRORS:
            if not self.job.problem.calls_back or jax.process_count() > 1:
                raise
            if generations == 1:
                self._blame()
                raise
            for _ in range(generations):
                self.advance(1, running)

    def _blame(self) -> None:
        """Find the candidate of the next generation on which a callback raises."""
        job, states = self.job, self.resumable()
        for run in range(len(job.seeds)):
            state, x = generation.propose(
                job.problem_of(run), job.algorithm, typed_key(row(states, run))
            )
            keys = generation.evaluation_keys(job.problem, state)
            for outcome in one_by_one(job, run, np.asarray(x), keys):
                if isinstance(outcome, EvaluationError):
                    raise outcome from outcome.__cause__

    def measure(self, run: int, x: np.ndarray, keys: np.ndarray) -> tuple[Any, Any, Any]:
        """Evaluate the points in batches the size of a generation."""
        try:
            f, g, h, aux, seen = in_batches(self.job, run, x, keys)
        except RUN_TIME_ERRORS:
            errors = (o for o in one_by_one(self.job, run, x, keys) if isinstance(o, Exception))
            for error in errors:
                raise error from error.__cause__
            raise
        return f, self.job.problem.all_constraints(g, h), seen.aux and seen.aux.build(aux or {})

    def _advance(self, generations: int) -> None:
        advanced = []
        for states, instances in zip(self.batches, self.instances, strict=True):
            if self.parked:
                states, instances = self._place((states, instances), BY_SEED)
            for done in range(0, generations, self.longest_call):
                spent = np.int32(self.spent + done * self.job.population)
                count = np.int32(min(self.longest_call, generations - done))
                # Waiting keeps calls from queueing up, each with a state of its own.
                states = jax.block_until_ready(
                    self.run_generations(*self.settings, states, instances, spent, count)
                )
            advanced.append(devices.to_host(states) if self.parked else states)
        self.batches, self.spent = advanced, self.spent + generations * self.job.population

    def fetch(self, part: Callable[[State], Any]) -> Any:
        """Return a part of the states."""
        parts = [devices.to_host(part(states)) for states in self.batches]
        return jax.tree.map(lambda *rows: np.concatenate(rows)[: len(self.job.seeds)], *parts)

    def _must_park(self, state_bytes: int) -> bool:
        """Tell whether the batches must wait on the host for their turn on the devices."""
        return not self.on_cpu and state_bytes > self.mesh.size * memory.device_bytes() / 4

    def _place(self, tree: Any, spec: PartitionSpec) -> Any:
        def put(leaf: Any) -> Array:
            if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
                return jax.random.wrap_key_data(
                    put(jax.random.key_data(leaf)), impl=jax.random.key_impl(leaf)
                )
            whole = np.asarray(leaf)
            dtype = jax.dtypes.canonicalize_dtype(whole.dtype)
            return self._put(whole.astype(dtype, copy=False), spec)

        return jax.tree.map(put, tree)

    def _put(self, whole: np.ndarray, spec: PartitionSpec) -> Array:
        sharding = NamedSharding(self.mesh, spec)
        return jax.make_array_from_callback(whole.shape, sharding, lambda part: whole[part])

    def _require(self, needed: int) -> None:
        """Refuse a run of which one seed does not fit."""
        lower = "population, archive, the number of variables or the objective's own memory"
        share = jax.local_device_count() / len(self.mesh.local_devices) if self.on_cpu else 1
        memory.require(needed, memory.device_bytes() * share, lower)

    def _keep(self, tree: Any) -> Any:
        return tree if self.parked else self._place(tree, BY_SEED)

    def _fit(self, one_state: State) -> tuple[int, Any, Any]:
        """Return the number of seeds in a batch, and its compiled generations and first states."""
        per_device = math.ceil(len(self.job.seeds) / self.mesh.size)
        lane_bytes = memory.size_of(one_state) + self.job.population**2
        # The limits are fixed shares, not what is free now, so that a call always batches alike.
        room = min(memory.device_bytes() // 2, 10**9 if self.on_cpu else math.inf)
        most = (
            min(CPU_LANES, CPU_LANE_BYTES // lane_bytes)
            if self.on_cpu
            else room // (8 * lane_bytes)
        )
        while True:
            lanes = math.ceil(per_device / math.ceil(per_device / max(most, 1)))
            width = lanes * self.mesh.size
            # Tracing the generations takes one core, so another compiles the first states.
            with ThreadPoolExecutor(1) as pool:
                first = pool.submit(FirstStates(self.job, width).compiler())
                compiled = self._compile(one_state, width)
            needed = memory_needed(compiled)
            if lanes == 1:
                self._require(needed)
            if lanes == 1 or needed <= room:
                return width, compiled, first.result()
            most = lanes * room // needed

    def _compile(self, one_state: State, width: int) -> Any:
        def batched(leaf: Any) -> jax.ShapeDtypeStruct:
            sharding = NamedSharding(self.mesh, BY_SEED)
            dtype = jax.dtypes.canonicalize_dtype(leaf.dtype, allow_extended_dtype=True)
            return jax.ShapeDtypeStruct((width, *leaf.shape), dtype, sharding=sharding)

        shapes = jax.tree.map(batched, (one_state, row_shapes(self.job.instances)))
        arguments = (*self.settings, *shapes, np.int32(0), np.int32(0))
        lowered = sweep_function(self.mesh).lower(*arguments)
        return tuned_compilation(lowered) if self.on_cpu else lowered.compile()


def memory_needed(compiled: Any) -> int:
    """Return the bytes that a call takes."""
    analysis = compiled.memory_analysis()
    return analysis.temp_size_in_bytes + 2 * analysis.output_size_in_bytes if analysis else 0


def row_shapes(tree: Any) -> Any:
    """Return the shapes of one row of every leaf."""
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), tree)
