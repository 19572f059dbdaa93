"""What happens to candidates before their evaluation: equalities are met, and then repairs made."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode.modelling import kinds
from jaxmode.modelling.outputs import OutputError
from jaxmode.modelling.problem import Problem
from jaxmode.operators import equalities
from jaxmode.operators.box import shares_of

Planes = dict[str, Array] | None
# A fit takes the cube of the number of variables in each generation.
MOST_FITTED_VARIABLES = 1000


def needs_planes(problem: Problem, x: Array) -> bool:
    """Tell whether the equalities have no derivatives, and so are to be fitted."""
    if len(problem.lower) > MOST_FITTED_VARIABLES:
        return False
    return not _has_slopes(problem, x)


def _has_slopes(problem: Problem, x: Array) -> bool:
    if snapshot := problem.definition.functions.snapshot:
        return snapshot.derivatives is not None
    return problem.traceable and jax.eval_shape(lambda x: _slopes(problem, x), x) is not None


def _slopes(problem: Problem, x: Array) -> tuple[Array, Array] | None:
    stochastic = problem.definition.functions.stochastic
    keys = jnp.zeros((len(x), 2), jnp.uint32) if stochastic else None
    return problem.batched().slopes(x, problem.data, keys)


def _bounds(problem: Problem, x: Array) -> tuple[Array, Array, Array]:
    lower, upper = (jnp.asarray(b).astype(x.dtype)[None] for b in (problem.lower, problem.upper))
    return lower, upper, jnp.where(upper > lower, upper - lower, 1)


def fitted(problem: Problem, planes: Planes, x: Array, h: Array) -> Planes:
    """Return the linear model with these evaluations added."""
    lower, _, width = _bounds(problem, x)
    return planes and equalities.fit_planes(planes, (x - lower) / width, h)


def projected(problem: Problem, planes: Planes, x: Array) -> Array:
    """Move the continuous variables of (N, D) candidates onto the equalities."""
    if planes is None and not (problem.definition.functions.equalities and _has_slopes(problem, x)):
        return x
    variables, (lower, upper, width) = problem.definition.variables, _bounds(problem, x)
    fixed, log = np.array([variables.integer]), np.zeros((1, x.shape[1]), bool)
    for block in variables.blocks:
        fixed[0, block.columns] |= bool(block.kind.step)
        log[0, block.columns] = bool(block.kind.log)
    groups = variables.columns_of(kinds.Shares)
    sums = np.zeros((len(groups), x.shape[1]), x.dtype)
    for row, group in enumerate(groups):
        sums[row, group] = 1

    def linearise(x: Array) -> tuple[Array, Array]:
        if planes is None:
            h, slopes = _slopes(problem, x)  # type: ignore[misc]
        else:
            h, slopes = equalities.planes_at(planes, (x - lower) / width)
            slopes = slopes / width
        excess = (x[:, None] * sums).sum(2) - 1
        scale = jnp.broadcast_to(jnp.asarray(problem.tolerance, x.dtype), h.shape[1:])
        # In units of the tolerance, so that one limit serves all.
        scale = jnp.concatenate([scale, jnp.full(len(sums), 1e-7, x.dtype)])
        scale = jnp.maximum(scale, jnp.finfo(x.dtype).eps)
        slopes = jnp.concatenate([slopes, jnp.broadcast_to(sums, (len(x), *sums.shape))], 1)
        return jnp.hstack([h, excess]) / scale, slopes / scale[:, None]

    reach = jnp.where(fixed, 0, jnp.where(log, x, upper - lower))
    x = equalities.project(x, linearise, lower, upper, reach)
    for group in groups:
        x = x.at[:, group].set(shares_of(x[:, group]))
    return x


def repaired(problem: Problem, x: Array) -> Array:
    """Return (N, D) candidates as the user's repair leaves them."""
    if problem.traceable:
        found = problem.batched().repaired(x, problem.data)
    elif checks.is_traced(x):
        raise ValueError("a repair that is not traceable cannot run under jit or vmap")
    else:
        found = problem.caller().repaired(np.asarray(x))
        check_repaired(problem, found)
    lower, upper, _ = _bounds(problem.in_precision(x.dtype), x)
    return jnp.clip(found, lower, upper)


def check_repaired(problem: Problem, x: np.ndarray) -> None:
    """Refuse a repair that leaves the problem's space."""
    if fault := problem.first_fault(x):
        raise OutputError(f"repair returned a candidate in which {fault[1]}; keep it in range")
