"""A Gaussian process for one output, with a Matérn 5/2 kernel and a length per variable.

A quadratic trend is added to the kernel. It lets a few points show a bowl in many variables.
The output is first compressed by an asinh whose width is fitted too, so that a few huge values
do not flatten all the others.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels.fusion import materialise
from jaxmode.kernels.matrices import inverse_cholesky

# The parameters are logarithms: of the D lengths, the share of noise, the asinh's width and the
# trend's weight.
_NOISE, _WIDTH, _TREND = -3, -2, -1
FIRST_STEP, LEAST_STEP = 0.5, 0.04


class Data(NamedTuple):
    """C points of the unit cube, of which those with a finite value count."""

    z: Array  # (C, D)
    categorical: np.ndarray  # (D,)
    y: Array  # (C,)
    is_constraint: Array  # then values are compressed around 0, and otherwise above their least


class Search(NamedTuple):
    """The parameters, on their way to the likeliest by resilient propagation."""

    parameters: Array  # (D + 3,)
    steps: Array  # the latest change of each


class Posterior(NamedTuple):
    """All that a prediction needs."""

    weights: Array  # (D,) inverse squared lengths
    alpha: Array  # (C,)
    whitener: Array  # (C, C) the inverse of the kernel's Cholesky factor
    mean: Array
    variance: Array
    anchor: Array
    width: Array
    trend: Array  # its weight
    error: Array  # of foretelling each point from the others, as a share of the values' spread


def prior(variables: int, noisy: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and deviations of the parameters' normal prior."""
    # Distances grow with the root of the dimension (Hvarfner, Hellsten and Nardi 2024).
    means = [0.5 * math.log(variables)] * variables + [-3.0 if noisy else -12.0, 1.0, 0.0]
    return np.array(means), np.array([1.2] * variables + [2.0 if noisy else 4.0, 1.5, 2.0])


def squared_distances(a: Array, b: Array, weights: Array, categorical: np.ndarray) -> Array:
    """Return the weighted distances between rows. Two different categories are 1 apart."""
    even = jnp.where(categorical, 0, weights)[None]
    cross = jnp.matmul(a * even, b.T, precision="highest")
    total = (a**2 * even).sum(1)[:, None] + (b**2 * even).sum(1)[None] - 2 * cross
    if categorical.any():
        columns = np.flatnonzero(categorical)
        differ = a[:, None, columns] != b[None, :, columns]
        total += (differ.astype(a.dtype) * weights[None, None, columns]).sum(2)
    return jnp.maximum(total, 0)


def _matern(squares: Array) -> tuple[Array, Array]:
    """Return the kernel, and its derivative by the squared distance."""
    r = materialise(jnp.sqrt(5 * squares))
    decay = materialise(jnp.exp(-r))
    return (1 + r + r * r / 3) * decay, (-5 / 6) * (1 + r) * decay


def trend_terms(z: Array, categorical: np.ndarray) -> Array:
    """Return each variable, its square, and the sum of the squares; all 0 on average."""
    z = jnp.where(categorical[None], 0, z)
    squares = jnp.where(categorical[None], 0, z**2 - 1 / 12)
    return jnp.hstack([z, squares, squares.sum(1, keepdims=True)]) * (3 / math.sqrt(z.shape[1]))


def improve(search: Search, data: Data, noisy: bool) -> tuple[Search, Posterior]:
    """Return the posterior under the present parameters, and parameters a step better. O(C³)."""
    parameters, dtype = search.parameters, data.y.dtype
    used = jnp.isfinite(data.y)
    count = jnp.maximum(used.sum(dtype=dtype), 1)
    least = jnp.where(used.any(), jnp.where(used, data.y, jnp.inf).min(), 0)
    anchor = jnp.where(data.is_constraint, 0, least)
    offset = jnp.where(used, data.y - anchor, 0)
    # The mean of roots is a scale that one huge value moves little.
    spread = (jnp.sqrt(jnp.abs(offset)).sum() / count) ** 2
    width = jnp.where(spread > 0, spread, 1) * jnp.exp(parameters[_WIDTH])
    ratio = offset / width
    t = jnp.arcsinh(ratio)
    mean = t.sum() / count
    t = jnp.where(used, t - mean, 0)

    weights, noise = jnp.exp(-2 * parameters[:_NOISE]), jnp.exp(parameters[_NOISE])
    pair, identity = used[:, None] & used[None], jnp.eye(len(used), dtype=dtype)
    squares = squared_distances(data.z, data.z, weights, data.categorical) * (1 - identity)
    terms, trend = trend_terms(data.z, data.categorical), jnp.exp(parameters[_TREND])
    of_trend = jnp.where(pair, trend * jnp.matmul(terms, terms.T, precision="highest"), 0)
    # Rounding errors grow with the trend, which shows only in single precision.
    jitter = 1e-9 if dtype == np.float64 else 1e-4 + 1e-5 * of_trend.max()
    matern, matern_slope = _matern(squares)
    kernel = jnp.where(pair, matern + of_trend, identity) + (noise + jitter) * identity
    whitener = materialise(inverse_cholesky(kernel) * used[None].astype(dtype))
    inverse = jnp.matmul(materialise(whitener.T), whitener, precision="highest")
    alpha = (inverse * t[None]).sum(1)
    variance = jnp.maximum((alpha * t).sum() / count, 1e-12)

    # The gradient of the negative log likelihood, with the variance at its best value.
    by_kernel = (inverse - jnp.outer(alpha, alpha) / variance) / 2
    by_squares = materialise(by_kernel * matern_slope * (1 - identity))
    _, pull = jax.vjp(lambda w: squared_distances(data.z, data.z, w, data.categorical), weights)
    slope = 1 / jnp.hypot(1, ratio)
    t_by_width = -ratio * slope
    by_width = (
        alpha / variance * (t_by_width - t_by_width.sum() / count) + used.astype(dtype) * slope**2
    )
    others = jnp.stack([jnp.trace(by_kernel) * noise, by_width.sum(), (by_kernel * of_trend).sum()])
    centre, deviation = (part.astype(dtype) for part in prior(len(weights), noisy))
    gradient = jnp.concatenate([-2 * weights * pull(by_squares)[0], others])
    gradient += (parameters - centre) / deviation**2

    # A factorisation that has failed asks for more noise and shorter lengths.
    way = jnp.where(
        jnp.isfinite(gradient),
        -jnp.sign(gradient),
        np.where(np.arange(len(centre)) == len(weights), 1, -1).astype(dtype),
    )
    size = jnp.abs(search.steps) * jnp.where(way * search.steps > 0, 1.3, 0.5)
    steps = jnp.where(way < 0, -1, 1) * jnp.clip(size, LEAST_STEP, 1)
    parameters = jnp.clip(parameters + steps, centre - 3.5 * deviation, centre + 3.5 * deviation)
    misses = jnp.where(used, jnp.abs(alpha) / jnp.diag(inverse), 0)
    error = misses.sum() / jnp.sqrt(count * (t**2).sum())
    found = Posterior(weights, alpha, whitener, mean, variance, anchor, width, trend, error)
    return Search(parameters, steps), jax.tree.map(jnp.nan_to_num, found)


def predict(
    posterior: Posterior, known: Array, categorical: np.ndarray, z: Array
) -> tuple[Array, Array]:
    """Return the mean and the deviation of the compressed output at (P, D) points."""
    similarity = _matern(squared_distances(z, known, posterior.weights, categorical))[0]
    terms, known_terms = trend_terms(z, categorical), trend_terms(known, categorical)
    similarity += posterior.trend * jnp.matmul(terms, known_terms.T, precision="highest")
    similarity = materialise(similarity)
    prior_variance = 1 + posterior.trend * (terms**2).sum(1)
    explained = (jnp.matmul(similarity, posterior.whitener.T, precision="highest") ** 2).sum(1)
    deviation = jnp.sqrt(posterior.variance * jnp.maximum(prior_variance - explained, 1e-12))
    return posterior.mean + (similarity * posterior.alpha[None]).sum(1), deviation


def uncompressed(posterior: Posterior, t: Array) -> Array:
    """Return objectives from their compressed form, which goes on straight below the least."""
    grown = jnp.exp(jnp.minimum(t, 40))
    return posterior.anchor + posterior.width * jnp.where(t < 0, t, (grown - 1 / grown) / 2)
