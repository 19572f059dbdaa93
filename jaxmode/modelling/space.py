"""Where a search may go: the bounds, the kinds of variables, and the box that they make."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.modelling import kinds
from jaxmode.modelling.variables import Block, Variables
from jaxmode.operators.box import Box, Limit


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Space:
    """All that an algorithm sees of a problem, so problems alike in this share its compilation."""

    lower: Any  # (D,) in the run's precision
    upper: Any
    tolerance: Any  # () or (E,) of the equalities
    variables: Variables = dataclasses.field(metadata={"static": True})
    noisy: bool = dataclasses.field(metadata={"static": True})
    center: Any = None  # (D,) of a problem without bounds
    scale: Any = None

    @property
    def dtype(self) -> np.dtype:
        """The run's precision."""
        return self.lower.dtype

    def bounds_as_rows(self) -> tuple[Array, Array]:
        """Return (1, D) bounds."""
        return jnp.asarray(self.lower)[None], jnp.asarray(self.upper)[None]

    def origin_and_width(self) -> tuple[Array, Array]:
        """Return (1, D) rows: the lower bounds and the range, or what stands in for them."""
        if self.center is None:
            lower, upper = self.bounds_as_rows()
            return lower, upper - lower
        box = self.box()
        return jnp.asarray(self.center)[None] - box.width / 2, box.width

    def box(self) -> Box:
        """Return the form that the operators take. In it a log scale is even, and a step is 1."""
        box = _search_box(self.variables, *self.bounds_as_rows(), self.noisy)
        if self.variables.conditions:
            decode = box.decode
            box = box._replace(decode=lambda u: self.at_rest(decode(u)))
        if self.center is None:
            return box
        return box._replace(
            center=jnp.asarray(self.center)[None], scale=jnp.asarray(self.scale)[None]
        )

    def at_rest(self, x: Any) -> Any:
        """Return (N, D) variables in which those that do not count hold their lowest values."""
        return self.variables.at_rest(x, self.lower)

    def all_constraints(self, g: Any, h: Any) -> Any:
        """Append the equalities to the constraints, each as |h| - tolerance."""
        xp, tolerance = jnp if isinstance(g, jax.Array) else np, self.tolerance
        if tolerance.ndim and h.shape[1] != len(tolerance):
            raise ValueError(f"tolerance has {len(tolerance)} entries for {h.shape[1]} equalities")
        return xp.concatenate([g, abs(h) - tolerance.reshape(1, -1)], 1)


class _Scale(NamedTuple):
    """The user's bounds, and NumPy rows with an entry per variable."""

    lower: Array
    upper: Array
    log: np.ndarray
    stepped: np.ndarray
    step: np.ndarray  # 1 where there is none
    unit: np.ndarray  # a power of ten that makes every step's value whole, or 0


def _search_box(variables: Variables, lower: Array, upper: Array, noisy: bool) -> Box:
    """Return the box of variables whose bounds are (1, D) rows."""
    integer = np.array([variables.integer])
    categorical, binary, log = (np.zeros_like(integer) for _ in range(3))
    step, unit = (np.zeros(integer.shape, lower.dtype) for _ in range(2))
    categorical[0, [index for index, _ in variables.categories]] = True
    for block in variables.blocks:
        kind, at = block.kind, (0, block.columns)
        categorical[at] = isinstance(kind, kinds.Choice) and not kind.ordered
        binary[at], log[at] = isinstance(kind, kinds.Binary), bool(kind.log)
        step[at] = kind.step or (kind.whole and bool(kind.log))
        unit[at] = 0 if kind.decimals is None else 10.0**kind.decimals
    groups = variables.columns_of(kinds.Shares), variables.columns_of(kinds.Permutation)
    limits = tuple(_limit(block) for block in variables.blocks if block.kind.is_limited)
    box = Box(lower, upper, integer, categorical, binary, *groups, noisy=noisy, limits=limits)
    if not (log.any() or step.any()):
        return box
    scale = _Scale(lower, upper, log, step > 0, np.where(step > 0, step, 1), unit)
    # On a log scale, the first and the last step get their fair part of the range too.
    margin = jnp.where(log & scale.stepped, jnp.minimum(scale.step, lower) / 2, 0)
    return box._replace(
        lower=_encode(scale, lower - margin),
        upper=_encode(scale, upper + margin),
        integer=(integer | scale.stepped) & ~log,
        encode=functools.partial(_encode, scale),
        decode=functools.partial(_decode, scale),
    )


def _limit(block: Block) -> Limit:
    columns, kind = block.columns, block.kind
    most = columns.stop - columns.start if kind.at_most is None else kind.at_most
    return Limit(columns, kind.at_least, most, are_bits=kind.whole)


def _encode(scale: _Scale, x: Array) -> Array:
    even = jnp.where(scale.stepped, jnp.round((x - scale.lower) / scale.step), x)
    return jnp.where(scale.log, jnp.log(jnp.where(scale.log & (x > 0), x, 1)), even)


def _decode(scale: _Scale, u: Array) -> Array:
    x = jnp.where(scale.log, jnp.exp(jnp.where(scale.log, u, 0)), u)
    x = jnp.where(scale.log & (u <= _encode(scale, scale.lower)), scale.lower, x)
    x = jnp.where(scale.log & (u >= _encode(scale, scale.upper)), scale.upper, x)
    steps = jnp.round(jnp.where(scale.log, (x - scale.lower) / scale.step, u))
    on_step = scale.lower + steps * scale.step
    # Three steps of 0.1 are 3 / 10. XLA would multiply by the reciprocal of a plain constant.
    tidy = jnp.round(on_step * scale.unit) / (np.maximum(scale.unit, 1) + 0 * on_step)
    x = jnp.where(scale.stepped, jnp.where(scale.unit > 0, tidy, on_step), x)
    return jnp.clip(x, scale.lower, scale.upper)
