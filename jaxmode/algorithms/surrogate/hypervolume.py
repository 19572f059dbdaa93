"""Hypervolume along random rays from the reference point (Deng and Zhang 2019).

A front's hypervolume is proportional to the mean M-th power of how far it reaches along such rays,
so a point's gain needs no more than a minimum per ray.
"""

import jax.numpy as jnp
from jax import Array

from jaxmode.kernels import random_bits


def rays(key: Array, count: int, objectives: int, dtype: jnp.dtype) -> Array:
    """Return the reciprocals of (M, count) directions, even over the positive part of a sphere."""
    u, v = random_bits.uniform(key, (2, objectives, count), dtype)
    if objectives == 2:  # An even fan, turned at random.
        angle = (jnp.arange(count, dtype=dtype) + u[0, 0]) * (jnp.pi / 2 / count)
        return 1 / jnp.maximum(jnp.stack([jnp.cos(angle), jnp.sin(angle)]), 1e-6)
    normal = jnp.sqrt(-jnp.log1p(-u)) * jnp.cos(v * (jnp.pi / 2)) + 1e-6
    return jnp.linalg.norm(normal, axis=0, keepdims=True) / normal
