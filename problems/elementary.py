"""Elementary functions as plain arithmetic, which XLA vectorises on a CPU.

Its own float64 `cos`, `log` and `pow` call the C library once per value, and would cost more than
the rest of a generation.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def _horner(coefficients: list[float], x: Array) -> Array:
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _sin_pi_near_zero(t: Array) -> Array:
    terms = 11 if t.dtype == np.float64 else 7
    series = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(terms)]
    return t * _horner(series, t * t)


def sin_pi(t: Array) -> Array:
    """Return sin(πt), which is exactly 0 at whole numbers."""
    whole = jnp.round(t)
    odd = whole - 2 * jnp.floor(whole / 2)
    return (1 - 2 * odd) * _sin_pi_near_zero(t - whole)


def cos_pi(t: Array) -> Array:
    """Return cos(πt)."""
    return sin_pi(0.5 - t)


def ripple(t: Array) -> Array:
    """Return 1 - cos(2πt), without cancellation near its zeros."""
    return 2 * _sin_pi_near_zero(t - jnp.round(t)) ** 2


def power(base: Array, exponent: Array | float) -> Array:
    """Return `base ** exponent` for a base >= 0 and an exponent > 0."""
    if base.dtype != np.float64:
        return base**exponent
    # base = m 2^e with m within a factor √2 of 1, and log m = 2 atanh((m - 1) / (m + 1)).
    raw = lax.bitcast_convert_type(base, np.int64)
    octave = (raw - np.float64(math.sqrt(0.5)).view(np.int64)) >> 52
    mantissa = lax.bitcast_convert_type(raw - (octave << 52), np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    log = s * _horner([2 / (2 * k + 1) for k in range(10)], s * s)
    log += octave.astype(np.int32).astype(np.float64) * math.log(2)
    return jnp.where((base > 0) & (base < jnp.inf), jnp.exp(exponent * log), jnp.abs(base))


def divide(value: Array, constant: Array | float) -> Array:
    """Divide finite values exactly rounded, where XLA would multiply by a rounded reciprocal."""
    return value / (constant + 0 * value)


def like(values: np.ndarray, x: Array) -> Array:
    """Return constants in the precision of `x`."""
    return jnp.asarray(values, x.dtype)
