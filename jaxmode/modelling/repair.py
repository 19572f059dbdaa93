"""What happens to trials before their evaluation: they meet the equalities, and then the repair."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels.fusion import materialise
from jaxmode.modelling import compiling, kinds
from jaxmode.modelling.evaluators import Evaluator
from jaxmode.modelling.space import Space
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
    lower, upper = space.bounds_as_rows()
    width = jnp.where(upper > lower, upper - lower, 1)
    return (x - lower) / width, width


def repaired(evaluator: Evaluator, x: Any, model: EqualityModel, exempt: Any) -> Any:
    """Return (N, D) trials ready for their evaluation.

    The first `exempt` rows are not moved onto the equalities, and none is if that is None.
    """
    if exempt is not None and (evaluator.has_jacobian or model is not None):
        source = evaluator if model is None else None
        x = _projected_after(evaluator.space, source, model, x, exempt)
    return evaluator.repaired(x) if evaluator.has_repair else x


@compiling.jit
def _projected_after(
    space: Space, evaluator: Any, model: EqualityModel, x: Array, exempt: Array
) -> Array:
    stays = jnp.arange(len(x), dtype=jnp.int32) < exempt
    return materialise(jnp.where(stays[:, None], x, projected(space, evaluator, model, x)))


def projected(space: Space, evaluator: Any, model: EqualityModel, x: Array) -> Array:
    """Move the continuous variables onto the equalities, by the model or else the evaluator."""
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

    reach = jnp.where(fixed, 0, jnp.where(log, x, upper - lower))
    x = equalities.project(x, linearise, lower, upper, reach)
    for group in groups:
        x = x.at[:, group].set(shares_of(x[:, group]))
    return x
