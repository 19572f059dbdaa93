"""Crossing infeasible regions: for a time, half of the parents may violate the constraints.

Those parents first ignore the constraints, and are then pulled back by a falling tolerance (push
and pull search, Fan et al. 2019). Both halves choose from all trials (CCMO, Tian et al. 2021).
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxmode.operators.points import Points

# A shorter run has no evaluations to spare for this.
FIRST_EVALUATIONS = 5_000
# The lengths of the phases, which repeat, in generations per member of the population.
PUSH, PULL, REST = 22, 20, 10
# The tolerance falls by so many powers of ten while it pulls.
DECADES = 2
NEVER = -1  # As the tolerance, this switches all that off.

# Maps a pool of trials and parents, a count and a mask of rows to leave out to the best rows.
Select = Callable[[Points, int, Array], Array]


def survivors(select: Select, pool: Points, age: Array, tolerance: Array) -> tuple[Array, Array]:
    """Return the indices of the best half of the pool, and the next tolerance."""
    size = len(pool.x) // 2
    since = jnp.where(tolerance == NEVER, -1, age - FIRST_EVALUATIONS // size)
    phase = since // size % (PUSH + PULL + REST)
    pushes, is_active = (since >= 0) & (phase < PUSH), (since >= 0) & (phase < PUSH + PULL)
    tolerance = jnp.where(pushes, jnp.inf, tolerance * 10 ** (-DECADES / (PULL * size)))
    tolerance = jnp.where(is_active, tolerance, 0)

    strict = select(pool, size // 2, jnp.zeros(len(pool.x), bool))
    worked = jnp.isfinite(jnp.hstack([pool.f, pool.g, pool.violation[:, None]])).all(1)
    excused = worked & (pool.violation <= tolerance)
    relaxed = pool._replace(violation=jnp.where(excused, 0, pool.violation))
    tolerant = select(relaxed, size - size // 2, jnp.zeros(len(pool.x), bool).at[strict].set(True))
    largest = jnp.where(excused, pool.violation, 0)[tolerant].max()
    return jnp.concatenate([strict, tolerant]), jnp.where(pushes, largest, tolerance)
