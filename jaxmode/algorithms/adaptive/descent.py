"""Walkers that follow gradients, each towards its own part of the front."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels.fusion import materialise
from jaxmode.operators.box import Box, clip, shares_of
from jaxmode.operators.directions import weights
from jaxmode.operators.points import least_violating

# Maps (N, D) points to their (f, g, h), and to a function from weights for those to gradients.
Linearise = Callable[[Array], tuple[tuple[Array, Array, Array], Callable[..., Array]]]

FIRST_RATE = 0.01  # in widths of the box
MOMENTUM, SCALE_MEMORY = 0.85, 0.99
FASTER, SLOWER = 1.05, 0.95
# How far the corner of the Chebyshev function is rounded, as a share of the front's extent.
ROUNDING = 0.05


class Walkers(NamedTuple):
    """N points, with the state of Adam (Kingma and Ba 2015) and of an augmented Lagrangian."""

    x: Array  # (N, D)
    mean: Array  # (N, D) running means of the gradients
    square: Array  # (N, D) and of their squares
    stride: Array  # (N, D) the latest step
    steps: Array  # (N, 1)
    rate: Array  # (N, 1)
    limits: Array  # (N, K) the latest constraints, and then equalities
    multipliers: Array  # (N, K)
    stiffness: Array  # (N, K) of the penalties; 0 until a value has shown their scale


def walkers_at(x: Array, constraints: int) -> Walkers:
    """Return walkers that stand still."""
    column, table = (jnp.zeros((len(x), width), x.dtype) for width in (1, constraints))
    still = jnp.zeros_like(x)
    return Walkers(x, still, still, still, column, column + FIRST_RATE, table, table, table)


def movable(box: Box) -> np.ndarray:
    """Mark the variables that have a gradient."""
    return ~box.integer


def _scaled(f: Array, usable: Array) -> Array:
    """Scale (N, M) objectives so that the usable rows span [0, 1]."""
    halves = jnp.where(usable[:, None], f / 2, 0)
    low = jnp.where(usable[:, None], halves, jnp.inf).min(0, keepdims=True)
    span = jnp.where(usable[:, None], halves, -jnp.inf).max(0, keepdims=True) - low
    return jnp.where(usable[:, None], (halves - low) / jnp.where(span > 0, span, 1), 0)


def _aims(count: int, f: Array) -> np.ndarray:
    """Return a reference point for each walker. The outer ones lie beyond the front's ends."""
    objectives = f.shape[1]
    even = weights(objectives, count) if objectives > 1 else np.ones((count, 1))
    return (1.3 * (even - 1 / objectives)).astype(f.dtype)


def standings(f: Array, violation: Array, count: int) -> Array:
    """Return (count, N) values of each walker's function at each point; +inf if it is no rival."""
    usable = least_violating(violation) & jnp.isfinite(f).all(1)
    behind = _scaled(f, usable)[None] - _aims(count, f)[:, None]
    return jnp.where(usable[None], ROUNDING * jax.nn.logsumexp(behind / ROUNDING, 2), jnp.inf)


def _objective_weights(f: Array, worked: Array) -> Array:
    """Return the derivative of each walker's smooth Chebyshev function (Lin et al. 2024)."""
    highest, lowest = (jnp.where(worked[:, None], sign * f, -jnp.inf).max(0) for sign in (1, -1))
    span = highest + lowest
    shares = jax.nn.softmax((_scaled(f, worked) - _aims(len(f), f)) / ROUNDING, 1)
    return shares / jnp.where(span > 0, span, 1)[None]


def _penalised(walkers: Walkers, g: Array, h: Array, worked: Array) -> tuple[Walkers, Array]:
    """Return the weights of the constraints and equalities, and the walkers' new multipliers."""
    limits = jnp.where(worked[:, None], jnp.hstack([g, h]), walkers.limits)
    one_sided = np.arange(limits.shape[1])[None] < g.shape[1]
    typical = (limits**2).mean(0, keepdims=True)
    first = jnp.where(typical > 0, 1 / typical, 0)
    stiffness = jnp.where(walkers.stiffness > 0, walkers.stiffness, first)
    # A walker aims a little inside, since a point just outside would be of no use.
    margin = jnp.where(one_sided & (stiffness > 0), jnp.sqrt(1e-5 / stiffness), 0)
    pull = walkers.multipliers + stiffness * (limits + margin)
    pull = jnp.where(one_sided, jnp.maximum(pull, 0), pull)
    # A penalty is too soft if its value hardly moves, and too stiff if it swings about.
    creeps = 5 * jnp.abs(limits - walkers.limits) < jnp.abs(limits + margin)
    swings = (limits + margin) * (walkers.limits + margin) < 0
    change = jnp.where(swings, 0.7, jnp.where(creeps & (pull != 0), 1.1, 1))
    return walkers._replace(
        limits=limits,
        multipliers=walkers.multipliers + 0.1 * (pull - walkers.multipliers),
        stiffness=jnp.minimum(stiffness * change, jnp.finfo(g.dtype).max ** 0.5),
    ), pull


def _stride(walkers: Walkers, box: Box) -> Array:
    steps = walkers.steps
    rate = materialise(walkers.rate * jnp.sqrt(1 - SCALE_MEMORY**steps) / (1 - MOMENTUM**steps))
    way = walkers.mean * jax.lax.rsqrt(walkers.square + jnp.finfo(rate.dtype).tiny)
    return -rate * way * jnp.where(movable(box), box.upper - box.lower, 0)


def walk(walkers: Walkers, linearise: Linearise, box: Box) -> Walkers:
    """Take one gradient at each walker, and one step."""
    (f, g, h), gradients = linearise(walkers.x)
    worked = jnp.isfinite(jnp.hstack([f, g, h])).all(1)
    walkers, pull = _penalised(walkers, g, h, worked)
    slope = gradients(_objective_weights(f, worked), *jnp.split(pull, [g.shape[1]], 1))
    # An infinite slope still has a sign. NaN tells nothing.
    usual = jnp.sign(slope) * (jnp.abs(walkers.mean) + jnp.finfo(f.dtype).eps)
    slope = jnp.where(jnp.isfinite(slope**2), slope, jnp.where(jnp.isnan(slope), 0, usual))
    for group in box.shares:
        own = slope[:, group]
        slope = slope.at[:, group].set(own - (own * walkers.x[:, group]).sum(1, keepdims=True))
    held = jnp.where(slope > 0, walkers.x <= box.lower, walkers.x >= box.upper)
    slope = materialise(jnp.where(held | ~movable(box) | ~worked[:, None], 0, slope))

    # The rate grows while the last step still leads downhill.
    downhill = worked[:, None] & ((slope * walkers.stride).sum(1, keepdims=True) <= 0)
    rate = walkers.rate * jnp.where(downhill, FASTER, SLOWER).astype(f.dtype)
    walkers = walkers._replace(
        mean=MOMENTUM * walkers.mean + (1 - MOMENTUM) * slope,
        square=SCALE_MEMORY * walkers.square + (1 - SCALE_MEMORY) * slope**2,
        steps=walkers.steps + 1,
        rate=jnp.clip(rate, jnp.finfo(f.dtype).eps, 3 * FIRST_RATE),
    )
    # A walker whose values failed takes its step back.
    stride = materialise(jnp.where(worked[:, None], _stride(walkers, box), walkers.stride))
    x = clip(walkers.x + jnp.where(worked[:, None], stride, -stride), box)
    for group in box.shares:
        x = x.at[:, group].set(shares_of(x[:, group]))
    return walkers._replace(x=x, stride=stride)
