"""The cores, devices and processes that a sweep spreads over."""

import os
import warnings
from typing import Any

import jax
import numpy as np

from jaxmode.drivers import cgroups


def core_count() -> int:
    """Return the number of cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, cgroups.cpu_quota()))


def use_all_cores() -> None:
    """Give JAX one CPU device per core, so that `sweep` uses them all.

    Call it before JAX computes anything. A device count that you have set yourself is kept.
    """
    chosen = jax.config.jax_num_cpu_devices > 0  # type: ignore[attr-defined]
    if chosen or "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    try:
        jax.config.update("jax_num_cpu_devices", core_count())
    except RuntimeError:
        if jax.default_backend() == "cpu" and jax.local_device_count() < core_count():
            warnings.warn(
                "use_all_cores() came after JAX had started; call it first in the program",
                RuntimeWarning,
                stacklevel=2,
            )


def local_devices() -> list[Any]:
    """Return this process's devices, or only the one that `jax.default_device` has chosen."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]


def check_precision(dtype: np.dtype) -> None:
    """Refuse float64 on a TPU, which has no 64-bit cast of floats to sort keys."""
    if dtype == np.float64 and local_devices()[0].platform == "tpu":
        raise ValueError('a TPU cannot run jaxmode in float64; pass dtype="float32"')


def is_leader() -> bool:
    """Tell whether this process writes the files and shows the progress."""
    return jax.process_index() == 0


def from_all_processes(values: Any) -> np.ndarray:
    """Return every process's small array, stacked."""
    if jax.process_count() == 1:
        return np.asarray(values)[None]
    from jax.experimental import multihost_utils

    return multihost_utils.process_allgather(np.asarray(values))


def wait_for_all_processes() -> None:
    """Return once every process has come this far."""
    from_all_processes(np.int32(0))


def to_host(tree: Any) -> Any:
    """Return whole NumPy arrays, also of arrays that lie on other processes."""
    if all(getattr(leaf, "is_fully_addressable", True) for leaf in jax.tree.leaves(tree)):
        return jax.device_get(tree)
    from jax.experimental import multihost_utils

    def gather(leaf: jax.Array) -> np.ndarray:
        if leaf.size == 0:
            return np.empty(leaf.shape, leaf.dtype)
        return multihost_utils.process_allgather(leaf, tiled=True)

    return jax.tree.map(gather, tree)
