"""The WFG toolkit's transformations (Huband et al. 2006), with the suite's constants."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels.fusion import clamp
from jaxmode.problems.elementary import cos_pi, divide, like, power

OPTIMUM = 0.35


def snap(y: Array) -> Array:
    """Undo rounding past the ends of [0, 1]."""
    return clamp(y, 0, 1)


def shift_linear(y: Array) -> Array:
    """Move the zero to 0.35."""
    reach = jnp.where(y > OPTIMUM, jnp.full_like(y, 1 - OPTIMUM), OPTIMUM)
    return snap(jnp.abs(y - OPTIMUM) / reach)


def shift_deceptive(y: Array) -> Array:
    """Hide the zero in a narrow valley at 0.35, with false minima of 0.05 at both ends."""
    width, trap = 0.001, 0.05
    offset = y - OPTIMUM
    reach = jnp.where(offset < 0, jnp.full_like(y, OPTIMUM - width), 1 - OPTIMUM - width)
    beyond = jnp.abs(offset) - width
    return snap(jnp.where(beyond < 0, 1 + beyond / width, 1 - (1 - trap) * beyond / reach))


def shift_multimodal(y: Array, hill: float) -> Array:
    """Move the zero to 0.35, among 30 local minima on each side."""
    half = shift_linear(y) / 2
    return snap((1 + cos_pi(122 * (0.5 - half)) + 4 * hill * half**2) / (hill + 2))


def bias_flat(y: Array) -> Array:
    """Map all of [0.75, 0.85] to 0.8."""
    # WFG1 raises this to the power 0.02, which turns an error of 1e-16 into 0.48. So the first
    # piece rounds exactly as the toolkit's does.
    rising = 0.8 - divide(0.8 * (0.75 - y), 0.75)
    return snap(jnp.where(y < 0.75, rising, 0.8 + 0.2 * clamp(y - 0.85, 0) / 0.15))


def bias_by(y: Array, other: Array) -> Array:
    """Raise `y` to a power that runs from 0.02 through 1 to 50 as `other` runs from 0 to 1."""
    exponent = jnp.where(other < 0.5, 0.02 + 1.96 * other, 98 * other - 48)
    return snap(power(y, exponent))


def running_mean(y: Array) -> Array:
    """Return the mean of each prefix."""
    size = len(y)
    counts = np.arange(1, size + 1)
    if size > 128:
        return jnp.cumsum(y) / like(counts, y)
    # For short vectors, a matrix product is several times faster than XLA's cumulative sum.
    return jnp.dot(y, like(np.tri(size).T / counts, y), precision=lax.Precision.HIGHEST)


def mean(y: Array) -> Array:
    """Reduce the last axis to its mean."""
    return y.mean(-1)


def nonseparable(y: Array) -> Array:
    """Reduce the last axis so that no value can be optimised alone."""
    size = y.shape[-1]
    half = -(-size // 2)
    spread = jnp.abs(y[..., :, None] - y[..., None, :]).sum(-2)
    return snap((y + spread).sum(-1) / (half * (1 + 2 * size - 2 * half)))
