"""Factorisations that are safe under `vmap` on every platform."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax

# On a CPU, these primitives hand a batch to XLA's threads and wait. With a device on each of those
# threads, all wait for ever.
WAITING = frozenset(
    {"cholesky", "eig", "eigh", "fft", "geqp3", "geqrf", "hessenberg", "householder_product"}
    | {"lu", "qr", "schur", "svd", "triangular_solve", "tridiagonal", "tridiagonal_solve"}
)


def matrix_by_matrix(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function of single matrices which, on a CPU, takes those of a batch in turn."""
    in_turn = jax.custom_batching.sequential_vmap(function)

    def call(*arrays: Array) -> Any:
        return lax.platform_dependent(*arrays, cpu=in_turn, default=function)

    return call
