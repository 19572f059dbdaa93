"""Factorisations that are safe under `vmap` on every platform."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmode.kernels.fusion import materialise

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


def inverse_cholesky(matrix: Array) -> Array:
    """Return the inverse of the lower Cholesky factor, or NaN if there is no factor. O(N³)."""
    inverse = lax.platform_dependent(matrix, cpu=_by_elimination, default=_by_library)
    return jnp.where(jnp.isfinite(inverse).all() & (jnp.diag(inverse) > 0).all(), inverse, jnp.nan)


def _by_library(matrix: Array) -> Array:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return jax.scipy.linalg.solve_triangular(factor, identity, lower=True)


def _by_elimination(matrix: Array) -> Array:
    # OpenBLAS shares even a small factorisation among threads. Its bits then depend on their
    # number, and on a busy machine they spend nearly all their time waiting for each other.
    index = jnp.arange(len(matrix), dtype=jnp.int32)

    def eliminate(k: Array, work: Array) -> Array:
        # Columns before k hold the inverse so far, and the others what is left to factorise.
        row = work[k]
        multiples, row = materialise(
            (jnp.where(index > k, row / row[k], 0), jnp.where(index == k, 1, row))
        )
        cleared = jnp.where((index[:, None] > k) & (index[None] == k), 0, work)
        return cleared - multiples[:, None] * row[None]

    work = lax.fori_loop(0, len(matrix) - 1, eliminate, matrix)
    unit = jnp.tril(work, -1) + jnp.eye(len(matrix), dtype=matrix.dtype)
    return unit / jnp.sqrt(jnp.diag(work))[:, None]
