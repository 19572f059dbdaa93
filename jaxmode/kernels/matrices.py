"""Factorisations that are safe under `vmap` on every platform."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax


def matrix_by_matrix(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function of single matrices which, on a CPU, takes those of a batch in turn."""
    # jaxlib hands a batch to its thread pool and waits. With a device on each thread of that pool,
    # all wait for ever.
    in_turn = jax.custom_batching.sequential_vmap(function)

    def call(*arrays: Array) -> Any:
        return lax.platform_dependent(*arrays, cpu=in_turn, default=function)

    return call
