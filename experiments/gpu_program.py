"""The program that an NVIDIA A100 would get, compiled without one.

It needs `ptxas` and the `jax-cuda13-plugin` of jaxlib's version, but no driver. Run it with
JAX_PLATFORMS=cpu.
"""

import itertools
import re
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh

import jaxmode
from experiments import common
from jaxmode import problems
from jaxmode.algorithms import registry
from jaxmode.drivers import planning, scan
from jaxmode.files.tables import Table

# NVIDIA's figures for the SXM4 model with 80 GB, as OpenXLA lists them.
A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 2**10,
    "threads_per_core_limit": 2**11,
    "block_dim_limit_x": 2**31 - 1,
    **dict.fromkeys(("block_dim_limit_y", "block_dim_limit_z"), 2**16 - 1),
    **dict.fromkeys(("registers_per_block_limit", "registers_per_core_limit"), 2**16),
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "l2_cache_size": 40 * 2**20,
    "device_memory_size": 80 * 10**9,
    "memory_bandwidth": 2039 * 10**9,
}
PROBLEMS = {2: "ZDT1", 3: "DTLZ2"}


class Counts(NamedTuple):
    """What a generation costs. A loop's body counts once, and so does each branch."""

    kernels: int
    waiting_loops: int  # those whose length the host learns only by asking at every turn
    scratch: int  # bytes


def a100() -> Mesh:
    """Return a mesh of one A100, for which JAX can compile but not run."""
    jax.devices()
    figures = " ".join(f"{name}: {value}" for name, value in A100.items())
    text = 'platform_name: "CUDA" device_description_str: "A100" '
    text += f"gpu_device_info {{ cuda_compute_capability {{ major: 8 }} {figures} }}"
    topology = topologies.get_topology_desc(platform="cuda", target_config=text, topology="1x1x1")
    return Mesh(np.array(topology.devices), ("seeds",))


def compiled_sweep(name: str, algorithm: jaxmode.Algorithm, seeds: int, dtype: str) -> Any:
    """Compile the function that `sweep` would run."""
    job = planning.plan(problems.get(name), algorithm, 10**6, 1, None, {"dtype": dtype})
    with job.evaluator.precision():
        jitted, shapes = scan.sweep_program(job, a100(), seeds, scan.state_shapes(job))
        return jitted.lower(*shapes).compile()


def instructions(text: str) -> list[str]:
    """Return the lines of a program that run in each generation: all but the outermost ones."""
    bodies = dict(re.findall(r"^(?:ENTRY )?(%[\w.-]+) \(.*?\{$(.*?)^\}", text, re.M | re.S))
    fused = set(re.findall(r"(?:calls|to_apply)=(%[\w.-]+)", text))
    outermost = re.findall(r"^ENTRY (%[\w.-]+)", text, re.M)
    inner = (body for name, body in bodies.items() if name not in {*fused, *outermost})
    return [line for body in inner for line in body.splitlines()]


def counts(program: Any) -> Counts:
    """Count in a compiled program."""
    lines = instructions(program.as_text())
    return Counts(
        sum(bool(re.search(r" (fusion|sort|custom-call)\(", line)) for line in lines),
        sum(" while(" in line and "known_trip_count" not in line for line in lines),
        program.memory_analysis().temp_size_in_bytes,
    )


def main() -> None:
    """Write the counts for each algorithm, and the memory of large populations."""
    arguments = common.parse(__doc__, cache=False)
    names = ["mode-de"] if arguments.quick else list(registry.ALGORITHMS)
    rows, large = [], []
    for name, objectives in itertools.product(names, PROBLEMS):
        row: dict[str, Any] = {"algorithm": name, "objectives": objectives}
        algorithm, problem = registry.named(name), PROBLEMS[objectives]
        found = counts(compiled_sweep(problem, algorithm(), 30, "float64"))
        rows.append(row | {"kernels": found.kernels, "loops that wait": found.waiting_loops})
        if name in ("mode-de", "adaptive") and not arguments.quick:
            many = counts(compiled_sweep(problem, algorithm(population=10_000), 4, "float64"))
            large.append(row | {"MB of scratch a seed": round(many.scratch / 4e6)})
    common.write_page(
        arguments.out / "gpu_program.md",
        "The program for a GPU",
        f"Made by `JAX_PLATFORMS=cpu python -m experiments.gpu_program` with jax {jax.__version__}."
        "\nIt compiles for an A100, and runs nothing. ZDT1 or DTLZ2, in float64. Kernels are the "
        "fusions, sorts and\nlibrary calls of the compiled loop, where each branch and the body of "
        "each inner loop count once.\nA loop waits if the host must ask at each turn whether to go "
        "on. A conditional asks too, and is not counted.",
        Table("A generation of 30 seeds", rows),
        *([Table("A population of 10,000, in a batch of 4 seeds", large)] if large else []),
    )


if __name__ == "__main__":
    main()
