"""Walkers that follow gradients, exact or estimated, each towards its own part of the front."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmode.kernels.fusion import materialise
from jaxmode.operators.box import Box, clip, shares_of
from jaxmode.operators.directions import weights
from jaxmode.operators.points import least_violating

# Maps (N, D) points to their (f, g, h), and to a function from weights for those to gradients.
Linearise = Callable[[Array], tuple[tuple[Array, Array, Array], Callable[..., Array]]]

MOMENTUM, SCALE_MEMORY = 0.85, 0.99


class Pace(NamedTuple):
    """The settings that depend on how exact the gradients are."""

    highest_rate: ArrayLike  # in widths of the box
    rate_change: ArrayLike  # the share by which a step raises or lowers the rate
    # How far the corner of the Chebyshev function is rounded, as a share of the front's extent.
    rounding: float
    # Objectives count in units of the walkers' extent, or of this (1, M) row where that is more.
    least_extent: ArrayLike = 0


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


def walkers_at(x: Array, constraints: int, rate: float) -> Walkers:
    """Return walkers that stand still."""
    column, table = (jnp.zeros((len(x), width), x.dtype) for width in (1, constraints))
    still = jnp.zeros_like(x)
    return Walkers(x, still, still, still, column, column + rate, table, table, table)


def as_memory(walkers: Walkers) -> dict[str, Array]:
    """Return the walkers as entries of an algorithm's memory, which takes no empty arrays."""
    return {f"walker_{name}": value for name, value in walkers._asdict().items() if value.size}


def in_memory(memory: dict[str, Array]) -> Walkers:
    """Undo `as_memory`."""
    no_constraints = memory["walker_x"][:, :0]
    return Walkers(*(memory.get(f"walker_{name}", no_constraints) for name in Walkers._fields))


def movable(box: Box) -> np.ndarray:
    """Mark the variables that have a gradient."""
    return ~box.integer


def _scaled(f: Array, usable: Array, least_extent: ArrayLike = 0) -> tuple[Array, Array]:
    """Scale (N, M) objectives so that the usable rows span [0, 1]. Also return their extent.

    Rows that lie closer together than `least_extent` end up around the middle of that range.
    """
    # The difference of two halves cannot overflow.
    halves = jnp.where(usable[:, None], f / 2, 0)
    low = jnp.where(usable[:, None], halves, jnp.inf).min(0, keepdims=True)
    span = jnp.where(usable[:, None], halves, -jnp.inf).max(0, keepdims=True) - low
    wider = jnp.maximum(span, least_extent / 2)
    unit = jnp.where(wider > 0, wider, 1)
    scaled = jnp.where(usable[:, None], (halves - low + (wider - span) / 2) / unit, 0)
    return scaled, jnp.where(wider > 0, 2 * wider, 1)


def aims(count: int, f: Array) -> np.ndarray:
    """Return a reference point for each walker. The outer ones lie beyond the front's ends."""
    objectives = f.shape[1]
    even = weights(objectives, count) if objectives > 1 else np.ones((count, 1))
    return (1.3 * (even - 1 / objectives)).astype(f.dtype)


def standings(f: Array, violation: Array, count: int, rounding: float) -> Array:
    """Return (count, N) values of each walker's function at each point; +inf if it is no rival."""
    usable = least_violating(violation) & jnp.isfinite(f).all(1)
    behind = _scaled(f, usable)[0][None] - aims(count, f)[:, None]
    return jnp.where(usable[None], rounding * jax.nn.logsumexp(behind / rounding, 2), jnp.inf)


def _objective_weights(f: Array, worked: Array, pace: Pace) -> Array:
    """Return the derivative of each walker's smooth Chebyshev function (Lin et al. 2024)."""
    scaled, extent = _scaled(f, worked, pace.least_extent)
    return jax.nn.softmax((scaled - aims(len(f), f)) / pace.rounding, 1) / extent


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
    return -rate * way * jnp.where(movable(box), box.width, 0)


def walk(walkers: Walkers, linearise: Linearise, box: Box, pace: Pace) -> Walkers:
    """Take one gradient at each walker, and one step."""
    (f, g, h), gradients = linearise(walkers.x)
    worked = jnp.isfinite(jnp.hstack([f, g, h])).all(1)
    walkers, pull = _penalised(walkers, g, h, worked)
    slope = gradients(_objective_weights(f, worked, pace), *jnp.split(pull, [g.shape[1]], 1))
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
    rate = walkers.rate * jnp.where(downhill, 1 + pace.rate_change, 1 - pace.rate_change).astype(
        f.dtype
    )
    walkers = walkers._replace(
        mean=MOMENTUM * walkers.mean + (1 - MOMENTUM) * slope,
        square=SCALE_MEMORY * walkers.square + (1 - SCALE_MEMORY) * slope**2,
        steps=walkers.steps + 1,
        rate=jnp.clip(rate, jnp.finfo(f.dtype).eps, pace.highest_rate),
    )
    # A walker whose values failed takes its step back.
    stride = materialise(jnp.where(worked[:, None], _stride(walkers, box), walkers.stride))
    x = clip(walkers.x + jnp.where(worked[:, None], stride, -stride), box)
    for group in box.shares:
        x = x.at[:, group].set(shares_of(x[:, group]))
    return walkers._replace(x=x, stride=stride)
