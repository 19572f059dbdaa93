"""One run's evaluations, spread over several devices."""

import dataclasses
import math
import time
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmode.drivers import devices
from jaxmode.drivers.job import Job
from jaxmode.kernels.fusion import compile_for
from jaxmode.kernels.matrices import WAITING
from jaxmode.modelling import compiling
from jaxmode.modelling.evaluators import JaxEvaluator
from jaxmode.modelling.outputs import Values
from jaxmode.modelling.programs import Program

# A run with less to go would not win back the compilation for several devices, or the trial.
LEAST_SECONDS, LEAST_GENERATIONS = 15, 20
# Devices take about a tenth of this to exchange a generation's values.
LEAST_PACE = 1e-3
# The share of a generation's time that spreading must save.
LEAST_SAVING = 0.25
BY_CANDIDATE, EVERYWHERE = PartitionSpec("candidates"), PartitionSpec()


def obstacle(job: Job, chosen: Sequence[Any]) -> str | None:
    """Say why the job's evaluations cannot be spread over these devices, if they cannot."""
    if job.logged:
        return "it needs a traceable function without a mesh of its own, and no workers or log"
    on_cpus = sum(
        d.platform == "cpu" and d.process_index == chosen[0].process_index for d in chosen
    )
    if on_cpus > 1 and any(program.operations & WAITING for program in job.evaluator.programs):
        return "the function factorises matrices or takes Fourier transforms, on all cores already"
    return None


def over(job: Job, chosen: Any) -> Job:
    """Return the one-run job with its evaluations spread over the devices that the user named."""
    chosen = list(chosen) if np.iterable(chosen) else []
    if not chosen or not set(chosen) <= {*jax.devices(), *jax.local_devices(backend="cpu")}:
        raise ValueError("devices must be a list of JAX's devices, such as jax.devices()")
    processes = {device.process_index for device in chosen}
    if processes not in ({jax.process_index()}, set(range(jax.process_count()))):
        raise ValueError("devices must be this process's alone, or include some of every process's")
    if cause := obstacle(job, chosen):
        raise ValueError(f"devices= cannot go with this run: {cause}; leave it out")
    mesh = Mesh(np.array([list(dict.fromkeys(chosen))]), ("seeds", "candidates"))
    return dataclasses.replace(job, spread_over=mesh, shared=len(processes) > 1)


def may_pay(job: Job) -> bool:
    """Tell whether the job is one whose evaluations could be spread without being asked to."""
    is_distributed = job.shared and jax.process_count() > 1
    if len(job.seeds) > 1 or job.spread_over or is_distributed or job.instances is not None:
        return False
    chosen = devices.local_devices()
    # The order of a callback's calls, and whether they may overlap, are the user's to decide.
    return len(chosen) > 1 and not obstacle(job, chosen) and not job.evaluator.calls_back


def if_faster(job: Job, x: np.ndarray, pace: float, generations: int) -> Job | None:
    """Return the job spread over the local devices, if that is faster for so many generations.

    One takes `pace` seconds now. The points `x` must get the same bits, so that timing has no say
    in a result.
    """
    if pace < LEAST_PACE or generations < max(LEAST_GENERATIONS, LEAST_SECONDS / pace):
        return None
    alone, expected = _timed(job.evaluator, x)
    if alone < 2 * LEAST_SAVING * pace:
        return None
    spread = over(job, devices.local_devices())
    together, found = _timed(evaluator_of(spread), x, NamedSharding(spread.spread_over, EVERYWHERE))
    return spread if found == expected and alone - together > LEAST_SAVING * pace else None


def _timed(evaluator: JaxEvaluator, x: np.ndarray, sharding: Any = None) -> tuple[float, list]:
    """Return the time that the evaluation takes once it is compiled, and the values' bytes."""
    keys = np.arange(2 * len(x), dtype=np.uint32).reshape(-1, 2) if evaluator.space.noisy else None
    arguments = evaluator, x, keys
    leaves = jax.device_put(jax.tree.leaves(arguments), sharding)
    lowered = compiling.jit_of_leaves(JaxEvaluator.values, arguments, {}).lower(*leaves)
    program = compile_for(lowered, devices.local_devices()[0].platform == "cpu")
    seconds = []
    for _ in range(2):  # The first call also sets threads and memory up.
        started = time.perf_counter()
        values = jax.block_until_ready(program(*leaves))
        seconds.append(time.perf_counter() - started)
    return min(seconds), [np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(values)]


def evaluator_of(job: Job) -> JaxEvaluator:
    """Return the evaluator in which each device of the job's mesh, if any, takes its share."""
    evaluator, mesh, size = job.evaluator, job.spread_over, job.population
    if mesh is None:
        return evaluator
    share = math.ceil(size / mesh.size)

    def placed(tree: Any, spec: PartitionSpec) -> Any:
        return lax.with_sharding_constraint(tree, NamedSharding(mesh, spec))

    def whole_batch(x: Array, data: Any, keys: Any, tolerance: Any) -> Values:
        # The function may look across its rows, so the compiler has to do the splitting.
        x = placed(placed(x, EVERYWHERE), BY_CANDIDATE)
        return placed(evaluator.calls.values(x, data, keys, tolerance), EVERYWHERE)

    def in_shares(x: Array, data: Any, keys: Any, tolerance: Any) -> Values:
        rows = placed((x, keys), EVERYWHERE)
        x, keys = jax.tree.map(lambda v: jnp.resize(v, (share * mesh.size, v.shape[1])), rows)
        values = jax.shard_map(
            job.calls_for(share).values,
            mesh=mesh,
            in_specs=(BY_CANDIDATE, EVERYWHERE, BY_CANDIDATE, EVERYWHERE),
            out_specs=BY_CANDIDATE,
            check_vma=False,
        )(x, data, keys, tolerance)
        return jax.tree.map(lambda column: column[:size], placed(values, EVERYWHERE))

    function = whole_batch if job.problem.definition.functions.vectorized else in_shares
    x = jax.ShapeDtypeStruct((size, len(job.problem.lower)), job.dtype)
    keys = jax.ShapeDtypeStruct((size, 2), np.uint32) if job.stochastic else None
    values = Program(function, x, evaluator.data, keys, evaluator.space.tolerance)
    return dataclasses.replace(evaluator, calls=dataclasses.replace(evaluator.calls, values=values))
