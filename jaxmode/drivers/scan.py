"""The scan driver: `scan` over generations of `vmap` over seeds of the step, on all devices."""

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
from jaxmode.drivers import batches, devices, resources, spreading
from jaxmode.drivers.driver import Driver, raw_key, row, stacked, typed_key
from jaxmode.drivers.first_states import FirstStates, with_known
from jaxmode.drivers.job import Job
from jaxmode.kernels.fusion import compile_for
from jaxmode.kernels.matrices import WAITING
from jaxmode.modelling import compiling, repair
from jaxmode.modelling.evaluators import JaxEvaluator
from jaxmode.modelling.outputs import Columns
from jaxmode.state import State, first_trials

# Generations per call. A shorter call skips the rest, so one compilation serves every budget.
SCAN_LENGTH = 128
# More seeds than this per CPU device save no overhead, and crowd each other out of the cache.
CPU_LANES = 16
CPU_LANE_BYTES = 8_000_000
BY_SEED, EVERYWHERE = PartitionSpec("seeds"), PartitionSpec()


def _scan_generations(
    evaluator: JaxEvaluator,
    algorithm: Algorithm,
    states: State,
    instances: Any,
    spent: Array,
    count: Array,
) -> State:
    def one_seed(state: State, data: Any, spent: Array) -> State:
        own = evaluator if instances is None else evaluator.with_data(data)
        queued = first_trials(state.population, spent)
        state = typed_key(state._replace(evaluations=spent, queued=queued))
        return raw_key(generation.run_generation(own, algorithm, state))._replace(queued=None)

    def generation_or_skip(states: State, turn: Array) -> tuple[State, None]:
        # All seeds share one counter. A batched one would make `cond` run both donor pools.
        now = spent + turn * states.trials.shape[1]
        every_seed = jax.vmap(one_seed, in_axes=(0, 0, None))
        return lax.cond(
            turn < count, lambda s: every_seed(s, instances, now), lambda s: s, states
        ), None

    # Carrying `queued` along would cost a GPU up to three kernels in every generation.
    turns = jnp.arange(SCAN_LENGTH, dtype=jnp.int32)
    last = lax.scan(generation_or_skip, states._replace(queued=None), turns)[0]
    return last._replace(queued=first_trials(last.population, last.evaluations))


def _on_every_device(*arguments: Any, mesh: Any) -> list[Array]:
    if "candidates" in mesh.axis_names:  # There is one seed, and the evaluator does the sharing.
        return jax.tree.leaves(_scan_generations(*arguments))
    specs = (EVERYWHERE, EVERYWHERE, BY_SEED, BY_SEED, EVERYWHERE, EVERYWHERE)
    sharded = jax.shard_map(
        _scan_generations, mesh=mesh, in_specs=specs, out_specs=BY_SEED, check_vma=False
    )
    return jax.tree.leaves(sharded(*arguments))


def sweep_program(job: Job, mesh: Any, width: int, one_state: State) -> tuple[Any, list[Any]]:
    """Return the jitted generations of `width` seeds over a mesh, and its arguments' shapes.

    It takes the leaves of the evaluator, the algorithm, the states, the instances, the evaluations
    so far and the number of generations. It returns the leaves of the states.
    """

    def placed(tree: Any, spec: PartitionSpec, *batch: int) -> Any:
        def shape(leaf: Any) -> jax.ShapeDtypeStruct:
            own = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
            dtype = jax.dtypes.canonicalize_dtype(own.dtype, allow_extended_dtype=True)
            sharding = NamedSharding(mesh, spec)
            return jax.ShapeDtypeStruct((*batch, *own.shape), dtype, sharding=sharding)

        return jax.tree.map(shape, tree)

    arguments = (
        *placed((spreading.evaluator_of(job), job.algorithm), EVERYWHERE),
        *placed((one_state, _row_shapes(job.instances)), BY_SEED, width),
        *[jax.ShapeDtypeStruct((), np.int32)] * 2,
    )
    options = {"out_shardings": NamedSharding(mesh, BY_SEED)}
    jitted = compiling.jit_of_leaves(_on_every_device, arguments, {"mesh": mesh}, **options)
    return jitted, jax.tree.leaves(arguments)


def _mesh_of_seeds(job: Job) -> Mesh:
    everywhere = job.shared and jax.process_count() > 1
    chosen = jax.devices() if everywhere else devices.local_devices()[: len(job.seeds)]
    if chosen[0].platform == "cpu" and any(p.operations & WAITING for p in job.evaluator.programs):
        processes = [device.process_index for device in chosen]
        chosen = [chosen[processes.index(process)] for process in dict.fromkeys(processes)]
    return Mesh(np.array(chosen), ("seeds",))


def _conformed(job: Job, states: State) -> State:
    """Give a batch of states the job's labels, start points, budget and model of the equalities."""
    runs, model = len(states.trials), states.equality_model
    if job.algorithm.refines_trials:
        needed = repair.equality_model(job.evaluator, job.evaluator.shapes.h.shape[1], None)
        model = needed and (model or stacked([needed] * runs))
    start: Any = np.broadcast_to(job.padded_start, (runs, *job.padded_start.shape))
    budget = np.full(runs, job.budget_in_state)
    return states._replace(labels=job.labels, equality_model=model, start=start, budget=budget)


def state_shapes(job: Job) -> State:
    """Return the shapes and dtypes of one run's state, without making it."""
    first = FirstStates(job, Columns.of(job.evaluator.shapes), 1)
    return _row_shapes(_conformed(job, first.shapes()))


class ScanDriver(Driver):
    """Runs the seeds in equal batches, each as large as is fast and as fits."""

    def __init__(self, job: Job, states: State | None) -> None:
        self.job, runs = job, len(job.seeds)
        self.spent = 0 if states is None else int(states.evaluations.max())
        self.exhausted = np.zeros(runs, bool)
        self.mesh = job.spread_over or _mesh_of_seeds(job)
        self.on_cpu = self.mesh.devices.flat[0].platform == "cpu"
        one_state = state_shapes(job)
        # The states, their copy on the host, and the results.
        resources.require_for_states(3 * runs * resources.size_of(one_state))
        self.settings = jax.tree.leaves(self._place((job.evaluator, job.algorithm), EVERYWHERE))
        width, self.run_generations, first_states = self._fit(one_state)

        def states_of(batch: np.ndarray) -> State:
            if states is not None:
                return row(states, batch)
            first = devices.to_host(first_states(batch))
            if job.known is None:
                return first
            return stacked(with_known(job, run, row(first, at)) for at, run in enumerate(batch))

        # The last batch is filled up with repeats, so that all share one compilation.
        indices = np.arange(math.ceil(runs / width) * width).reshape(-1, width) % runs
        self.batch_count = len(indices)
        self.parked = self._must_park(runs * resources.size_of(one_state))
        self.instances = [self._keep(row(job.instances, batch)) for batch in indices]
        self.batches = [self._keep(_conformed(job, states_of(batch))) for batch in indices]

    def advance(self, generations: int, running: np.ndarray) -> None:
        """Run the generations for every seed."""
        try:
            self._advance(generations)
        except batches.RUN_TIME_ERRORS:
            if not self.job.evaluator.calls_back or jax.process_count() > 1:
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
            state = typed_key(row(states, run))
            state = generation.propose(job.evaluator_of(run), job.algorithm, state)
            keys = generation.evaluation_keys(job.algorithm, state) if job.stochastic else None
            batches.raise_for_the_culprit(job, run, state.trials, keys)

    def measure(self, run: int, x: np.ndarray, keys: np.ndarray) -> tuple[Any, Any, Any]:
        """Evaluate the points in batches the size of a generation."""
        return batches.measured(self.job, run, x, keys)

    def _advance(self, generations: int) -> None:
        advanced = []
        for states, instances in zip(self.batches, self.instances, strict=True):
            if self.parked:
                states, instances = self._place((states, instances), BY_SEED)
            (leaves, structure), data = jax.tree.flatten(states), jax.tree.leaves(instances)
            for done in range(0, generations, SCAN_LENGTH):
                spent = np.int32(self.spent + done * self.job.population)
                count = np.int32(min(SCAN_LENGTH, generations - done))
                leaves = self.run_generations(*self.settings, *leaves, *data, spent, count)
                # Waiting keeps calls from queueing up, each with a state of its own.
                jax.block_until_ready(leaves)
            states = jax.tree.unflatten(structure, leaves)
            advanced.append(devices.to_host(states) if self.parked else states)
        self.batches, self.spent = advanced, self.spent + generations * self.job.population

    def fetch(self, part: Callable[[State], Any]) -> Any:
        """Return a part of the states."""
        parts = [devices.to_host(part(states)) for states in self.batches]
        return jax.tree.map(lambda *rows: np.concatenate(rows)[: len(self.job.seeds)], *parts)

    def _must_park(self, state_bytes: int) -> bool:
        """Tell whether the batches must wait on the host for their turn on the devices."""
        return not self.on_cpu and state_bytes > self.mesh.size * resources.device_bytes() / 4

    def _place(self, tree: Any, spec: PartitionSpec) -> Any:
        def put(leaf: Any) -> Array:
            if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
                return jax.random.wrap_key_data(
                    put(jax.random.key_data(leaf)), impl=jax.random.key_impl(leaf)
                )
            whole = np.asarray(leaf)
            dtype = jax.dtypes.canonicalize_dtype(whole.dtype)
            whole, sharding = whole.astype(dtype, copy=False), NamedSharding(self.mesh, spec)
            return jax.make_array_from_callback(whole.shape, sharding, lambda part: whole[part])

        return jax.tree.map(put, tree)

    def _keep(self, tree: Any) -> Any:
        return tree if self.parked else self._place(tree, BY_SEED)

    def _fit(self, one_state: State) -> tuple[int, Any, Any]:
        """Return the number of seeds in a batch, and its compiled generations and first states."""
        per_device = math.ceil(len(self.job.seeds) / self.mesh.shape["seeds"])
        lane_bytes = resources.size_of(one_state) + self.job.population**2
        # The limits are fixed shares, not what is free now, so that a call always batches alike.
        room = min(resources.device_bytes() // 2, 10**9 if self.on_cpu else math.inf)
        most = (
            min(CPU_LANES, CPU_LANE_BYTES // lane_bytes)
            if self.on_cpu
            else room // (8 * lane_bytes)
        )
        while True:
            lanes = math.ceil(per_device / math.ceil(per_device / max(most, 1)))
            width = lanes * self.mesh.shape["seeds"]
            # Tracing the generations takes one core, so another compiles the first states.
            with ThreadPoolExecutor(1) as pool:
                columns = Columns.of(self.job.evaluator.shapes)
                first = pool.submit(FirstStates(self.job, columns, width).compiler())
                jitted, shapes = sweep_program(self.job, self.mesh, width, one_state)
                compiled = compile_for(jitted.lower(*shapes), self.on_cpu)
            needed = resources.bytes_of_call(compiled)
            if lanes == 1:
                resources.require_for_one_seed(needed, len(self.mesh.local_devices))
            if lanes == 1 or needed <= room:
                return width, compiled, first.result()
            most = lanes * room // needed


def _row_shapes(tree: Any) -> Any:
    """Return the shapes of one row of every leaf."""
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), tree)
