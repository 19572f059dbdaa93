"""How much a generation has moved a population forward, in units of the population's own extent."""

import jax.numpy as jnp
from jax import Array

from jaxmode.kernels.shifted_density import normalised
from jaxmode.operators.points import Points, finite_objectives, least_violating


def gain(before: Points, after: Points) -> Array:
    """Return the fall in the least sum of normalised objectives; 1 if the least violation fell."""
    size = len(before.violation)
    best = least_violating(jnp.concatenate([before.violation, after.violation]))
    total = normalised(finite_objectives(before.join(after)), best).sum(0)
    totals = jnp.where(best, total, jnp.inf).reshape(2, size)
    old, new = totals.min(1)
    return jnp.where(jnp.isfinite(old + new), old - new, jnp.isfinite(new).astype(new.dtype))
