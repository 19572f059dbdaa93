"""Measuring how fast generations run on the devices that are present."""

import time
from typing import Any

import jax
import numpy as np

from jaxmode.algorithms.base import Algorithm
from jaxmode.checks import MAX_EVALUATIONS
from jaxmode.drivers.planning import plan
from jaxmode.drivers.scan import ScanDriver
from jaxmode.kernels import loading
from jaxmode.modelling.problem import Problem


def measure(
    problem: Problem, algorithm: Algorithm, seeds: int, dtype: str, seconds: float
) -> dict[str, Any]:
    """Time the generations of a sweep for about `seconds`, apart from their compilation."""
    job = plan(problem, algorithm, MAX_EVALUATIONS, seeds, None, {"dtype": dtype})
    running = np.ones(seeds, bool)
    with jax.enable_x64(job.dtype == np.float64):
        started = time.perf_counter()
        driver = ScanDriver(job, None)
        compiled = time.perf_counter()
        driver.advance(1, running)
        warm, generations = time.perf_counter(), 0
        while (elapsed := time.perf_counter() - warm) < seconds or not generations:
            left = (seconds - elapsed) * generations / elapsed
            stride = int(np.clip(left, 1, max(generations, 1)))
            driver.advance(stride, running)
            generations += stride
    return {
        "seeds": seeds,
        "population": job.population,
        "dtype": dtype,
        "kernels": loading.description() if driver.on_cpu else loading.PLAIN,
        "compile_seconds": compiled - started,
        "generations": generations,
        "microseconds_per_generation": 1e6 * elapsed / (generations * seeds),
        "evaluations_per_second": generations * seeds * job.population / elapsed,
    }
