"""The sweep as XLA compiles it for an A100."""

import shutil
from importlib import metadata

import jax
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec

from experiments import gpu_program
from jaxmode.algorithms import registry
from jaxmode.operators import density

# For two objectives, and for three.
MOST_KERNELS = {
    "mode": (50, 52),
    "mode-de": (55, 56),
    "adaptive": (135, 135),
    "surrogate": (295, 312),  # with those of adaptive, which runs inside it
    "moes": (62, 62),
    "nsga2": (63, 66),
    "nsga3": (60, 60),
    "gde3": (40, 40),
    "moead": (37, 37),
}
INSTALLED = {package.name.replace("_", "-") for package in metadata.distributions()}
pytestmark = pytest.mark.skipif(
    "jax-cuda13-plugin" not in INSTALLED
    or not (shutil.which("ptxas") or "nvidia-cuda-nvcc" in INSTALLED),
    reason="needs jax-cuda13-plugin and the CUDA compiler",
)


@pytest.fixture(autouse=True)
def uncached():
    """JAX would store these programs, and warn next time that it cannot load them."""
    name = "jax_persistent_cache_min_compile_time_secs"
    before = jax.config.values[name]
    jax.config.update(name, np.inf)
    yield
    jax.config.update(name, before)


@pytest.mark.parametrize(("problem", "dtype"), [("ZDT1", "float32"), ("DTLZ2", "float64")])
@pytest.mark.parametrize("name", registry.ALGORITHMS)
def test_every_algorithm_compiles(name, problem, dtype):
    program = gpu_program.compiled_sweep(problem, registry.ALGORITHMS[name](), 30, dtype)
    found = gpu_program.counts(program)
    assert 20 < found.kernels <= MOST_KERNELS[name][problem == "DTLZ2"]
    assert found.waiting_loops == {"surrogate": 6, "nsga2": 2, "moead": 0, "moes": 0}.get(name, 1)
    assert "callback" not in program.as_text()


def test_a_batch_of_large_cuts_stores_no_pairs(x64):
    def cut(values, member):
        front = density.Front(values, member, None)
        return density.cut_by_shifted_density(front, 10_000)

    sharding = NamedSharding(gpu_program.a100(), PartitionSpec())
    values = jax.ShapeDtypeStruct((4, 3, 20_000), np.float64, sharding=sharding)
    member = jax.ShapeDtypeStruct((4, 20_000), bool, sharding=sharding)
    program = jax.jit(jax.vmap(cut)).lower(values, member).compile()
    assert program.memory_analysis().temp_size_in_bytes < 20_000**2
