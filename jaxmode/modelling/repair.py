"""What happens to trials before their evaluation: they meet the equalities, and then the repair."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels.fusion import materialise
from jaxmode.modelling import compiling, kinds
from jaxmode.modelling.evaluators import Evaluator
from jaxmode.modelling.space import Space
from jaxmode.modelling.variables import Variables
from jaxmode.operators import equalities
from jaxmode.operators.box import shares_of

# A linear fit that stands in for the derivatives of the equalities, where JAX has none.
EqualityModel = dict[str, Array] | None
# A fit takes the cube of the number of variables in each generation.
MOST_FITTED_VARIABLES = 1000


def equality_model(evaluator: Evaluator, count: int, current: EqualityModel) -> EqualityModel:
    """Return the model for `count` equalities: `current` if that fits, or none if needless."""
    variables = len(evaluator.space.lower)
    if not count or (current is not None and current["linear"].shape[-1] == count):
        return current
    if evaluator.has_jacobian or variables > MOST_FITTED_VARIABLES:
        return current
    return equalities.empty_model(variables, count, evaluator.space.dtype)


def fitted(space: Space, model: EqualityModel, x: Array, h: Array) -> EqualityModel:
    """Return the model with these evaluations added."""
    return model and equalities.fit_model(model, _in_unit_cube(space, x)[0], h)


def refitted(space: Space, model: EqualityModel, x: Array, h: Array) -> EqualityModel:
    """Return the model of these evaluations alone."""
    return model and fitted(space, equalities.empty_model(x.shape[1], h.shape[1], x.dtype), x, h)


def _in_unit_cube(space: Space, x: Array) -> tuple[Array, Array]:
    origin, width = space.origin_and_width()
    width = jnp.where(width > 0, width, 1)
    return (x - origin) / width, width


def repaired(evaluator: Evaluator, x: Any, model: EqualityModel, exempt: Any) -> Any:
    """Return (N, D) trials ready for their evaluation.

    The first `exempt` rows are not moved onto the equalities, and none is if that is None.
    """
    if exempt is not None and (evaluator.has_jacobian or model is not None):
        source = evaluator if model is None else None
        x = _projected_after(evaluator.space, source, model, x, exempt)
    return evaluator.repaired(x) if evaluator.has_repair else x


def repaired_rows(evaluator: Evaluator, model: EqualityModel, x: Any) -> np.ndarray:
    """Return `repaired` candidates as NumPy rows, with none of them exempt."""
    return np.asarray(repaired(evaluator, x, model, np.int32(0)))


@compiling.jit
def _projected_after(
    space: Space, evaluator: Any, model: EqualityModel, x: Array, exempt: Array
) -> Array:
    stays = jnp.arange(len(x), dtype=jnp.int32) < exempt
    return materialise(jnp.where(stays[:, None], x, projected(space, evaluator, model, x)))


def projected(space: Space, evaluator: Any, model: EqualityModel, x: Array) -> Array:
    """Move points onto the equalities, by the model or else the evaluator."""
    if model is None and evaluator is None:
        return x
    variables, (lower, upper) = space.variables, space.bounds_as_rows()
    fixed, log = np.array([variables.integer]), np.zeros((1, x.shape[1]), bool)
    for block in variables.blocks:
        fixed[0, block.columns] |= bool(block.kind.step)
        log[0, block.columns] = bool(block.kind.log)
    groups = variables.columns_of(kinds.Shares)
    sums = np.zeros((len(groups), x.shape[1]), x.dtype)
    for row, group in enumerate(groups):
        sums[row, group] = 1

    def linearise(x: Array) -> tuple[Array, Array]:
        if model is None:
            h, slopes = evaluator.jacobian(x)
        else:
            z, width = _in_unit_cube(space, x)
            h, slopes = equalities.model_at(model, z)
            slopes = slopes / width[None]
        excess = (x[:, None] * sums[None]).sum(2) - 1
        scale = jnp.broadcast_to(space.tolerance, h.shape[1:])
        # In units of the tolerance, so that one limit serves all.
        scale = jnp.concatenate([scale, jnp.full(len(sums), 1e-7, x.dtype)])
        scale = jnp.maximum(scale, jnp.finfo(x.dtype).eps)[None]
        slopes = jnp.concatenate([slopes, jnp.broadcast_to(sums, (len(x), *sums.shape))], 1)
        return jnp.hstack([h, excess]) / scale, slopes / scale[..., None]

    reach = jnp.where(log, x, space.origin_and_width()[1])
    if variables.conditions:
        x = space.at_rest(x)
        reach = jnp.where(variables.counting(x), reach, 0)
    for own in (block.columns for block in variables.blocks if block.kind.is_limited):
        reach = reach.at[:, own].set(jnp.where(x[:, own] > 0, reach[:, own], 0))
    continuous, steps = jnp.where(fixed, 0, reach), _step_sizes(variables).astype(x.dtype)

    def settled(x: Array) -> Array:
        return x if fixed.all() else equalities.project(x, linearise, lower, upper, continuous)

    x = settled(x)
    if steps.any():
        reach = jnp.where(steps[None] > 0, reach, continuous)
        stepped = settled(_stepped(space, x, linearise, reach, steps, is_exact=model is None))
        before, after = (jnp.abs(linearise(own)[0]).max(1, keepdims=True) for own in (x, stepped))
        x = jnp.where((before > 1) & (after < before), stepped, x)
    for group in groups:
        x = x.at[:, group].set(shares_of(x[:, group]))
    return x


def _step_sizes(variables: Variables) -> np.ndarray:
    """Return the step of each variable that may be moved by whole steps, and 0 for the others."""
    steps = np.array(variables.integer, float)
    for block in variables.blocks:
        is_bound = isinstance(block.kind, kinds.Permutation) or block.kind.is_limited
        steps[block.columns] = 0 if is_bound else block.kind.step or block.kind.whole
    deciding = [variables.blocks[condition.parent].start for condition in variables.conditions]
    steps[[*deciding, *dict(variables.categories)]] = 0
    return steps


def _stepped(
    space: Space, x: Array, linearise: Any, reach: Array, steps: np.ndarray, is_exact: bool
) -> Array:
    """Solve the linearised equalities as if all were continuous, round, and mend the rest."""
    (lower, upper), (h, slopes), at = space.bounds_as_rows(), linearise(x), np.flatnonzero(steps)
    size = steps[None, at]

    def secant(step: Array) -> Array:
        way = jnp.where((x + step[None] > upper).any(1, keepdims=True), -1, 1).astype(x.dtype)
        return (linearise(x + way * step[None])[0] - h) * way / step.sum()

    if is_exact:  # JAX's derivative with respect to a whole number is 0.
        slopes = slopes.at[..., at].set(jnp.moveaxis(lax.map(secant, np.diag(steps)[at]), 0, 2))

    def plane(moved: Array) -> tuple[Array, Array]:
        return h + (slopes * (moved - x)[:, None]).sum(2), slopes

    near = equalities.project(x, plane, lower, upper, reach)
    lots = (near * np.sqrt(np.arange(2, len(steps) + 2, dtype=x.dtype))[None]).sum(1) % 1
    near = near.at[:, at].set(x[:, at] + jnp.round((near - x)[:, at] / size) * size)
    # The steps need only bring each equality within the range of the continuous variables.
    is_free = (steps[None] == 0) & (reach > 0)
    residual = plane(jnp.where(is_free, (lower + upper) / 2, near))[0]
    slack = 1 + (jnp.abs(slopes) * jnp.where(is_free, (upper - lower) / 2, 0)[:, None]).sum(2)
    fewest, most = (
        jnp.where(reach[:, at] > 0, jnp.round((bound - near)[:, at] / size), 0)
        for bound in (lower, upper)
    )
    per_step = slopes[..., at] * size[None] / slack[..., None]
    taken = equalities.step_onto(residual / slack, per_step, fewest, most, lots)
    box = space.box()
    return box.decode(box.encode(near.at[:, at].add(taken * size)))
