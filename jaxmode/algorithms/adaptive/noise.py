"""Evaluating parents again, so that lucky scores do not last (after Fieldsend and Everson 2015).

A parent's values are the means of its draws. How far a new draw lies from that mean shows the
`noise`, in units of the population's extent, and that sets how many trials are spent this way.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.algorithms.base import Memory
from jaxmode.operators.archive import Archive
from jaxmode.operators.points import Points, evaluated
from jaxmode.operators.randomness import chance
from jaxmode.operators.tables import where_rows

FEWEST_REPEATS, MOST_REPEATS = 0.02, 0.5  # as shares of the trials
# With this much noise, half of the most repeats are made.
MODERATE_NOISE = 0.05
NOISE_MEMORY = 0.9


def initial_memory(population: Points) -> dict[str, Any]:
    """Assume moderate noise, until repeats show more or less."""
    *runs, size, _ = population.x.shape
    dtype = population.x.dtype
    return {
        "draw_counts": np.ones((*runs, size), dtype),
        "noise": np.full(runs, MODERATE_NOISE, dtype),
    }


def _weight(memory: Memory) -> Array:
    return memory["noise"] / (memory["noise"] + MODERATE_NOISE)


def repeats(key: Array, memory: Memory) -> Array:
    """Mark the parents to evaluate again: mostly those with few draws."""
    doubt = 1 / memory["draw_counts"]
    share = jnp.maximum(MOST_REPEATS * _weight(memory), FEWEST_REPEATS)
    return chance(key, doubt.shape, jnp.minimum(share * doubt / doubt.mean(), 1))


def averaged(parents: Points, trials: Points, memory: Memory) -> tuple[Points, Array, Memory]:
    """Return the parents with the trials that repeat them in their means, and mark those trials."""
    # A logarithmic variable comes back from the search's units a few bits off.
    same = jnp.isclose(trials.x, parents.x, rtol=32 * jnp.finfo(trials.x.dtype).eps, atol=0)
    repeated = same.all(1) & jnp.isfinite(parents.f).all(1)
    draws = memory["draw_counts"] + repeated.astype(trials.x.dtype)
    f, g = (
        where_rows(repeated, old + (new - old) / draws[:, None], old)
        for old, new in ((parents.f, trials.f), (parents.g, trials.g))
    )

    finite = jnp.isfinite(parents.f)
    highest, lowest = (jnp.where(finite, sign * parents.f, -jnp.inf).max(0) for sign in (1, -1))
    errors = jnp.abs(trials.f - parents.f) / (highest + lowest)[None]
    measured = repeated[:, None] & ~jnp.isnan(errors)
    seen = jnp.minimum(errors, 1).mean(where=measured)
    noise = jnp.where(
        measured.any(), seen + NOISE_MEMORY * (memory["noise"] - seen), memory["noise"]
    )
    memory = memory | {"draw_counts": draws, "noise": noise}
    return evaluated(parents.x, f, g, parents.aux), repeated, memory


def thinned(key: Array, archive: Archive, memory: Memory) -> Archive:
    """Forget members at random, more of them the greater the noise. Their draws may be lucky."""
    valid = archive.valid & ~chance(key, archive.valid.shape, _weight(memory) ** 2)
    violation = jnp.where(valid.any(), archive.violation, jnp.inf)
    return archive._replace(valid=valid, violation=violation)
