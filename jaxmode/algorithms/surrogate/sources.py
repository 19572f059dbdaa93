"""Where a trial comes from: one of three searches on the model, or plain evolution.

A model can be sure and wrong, so the sources share the trials by what they have really gained.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.algorithms.surrogate import evolution
from jaxmode.algorithms.surrogate.acquisition import Acquisition, typical_excess
from jaxmode.operators.points import Points
from jaxmode.operators.randomness import chance, choices, fold_in
from jaxmode.state import State

WHOLE_BOX, TRUST_REGION, FEW_VARIABLES, EVOLUTION, SPACE_FILLING = range(5)
WEIGHTS = (0.5, 0.35, 0.35, 0.1)  # of the first four, while they gain alike
# A source's weight is multiplied by (its gain relative to the mean + LEAST_GAIN) ** SHARPNESS.
SHARPNESS, LEAST_GAIN = 4, 0.1
# A model with a larger error than this would send a search of the whole box to its corners.
MOST_TRUSTED_ERROR = 0.25
# With this share of ties, the function is made of steps, and short moves would stay on one.
MANY_TIES = 0.15
# One trial's gain counts for no more than this, in units of the front's extent.
MOST_GAIN = 0.3
# The model may propose all of so many evaluations, or fewer where many outputs or variables make it
# slow. Its share then falls with their square, down to the least, which bounds a run's own time.
MODELLED_EVALUATIONS, LEAST_MODEL_SHARE = 550, 0.02
GOLDEN_RATIO = (1 + 5**0.5) / 2  # Its multiples spread evenly, modulo 1.


def initial_memory(population: Points) -> dict[str, Array]:
    """Return the pending trials' `sources`, and each one's `credit`: its gains and its trials."""
    chosen = jnp.full(len(population.x), SPACE_FILLING, jnp.int32)
    return {"sources": chosen, "credit": jnp.zeros((2, len(WEIGHTS)), population.x.dtype)}


def shares(state: State) -> Array:
    """Return the chance of each source, on a turn that the model may take."""
    (gains, trials), dtype = state.memory["credit"], state.trials.dtype
    spent = state.evaluations.astype(dtype)
    mean = gains.sum() / jnp.maximum(trials.sum(), 1e-9) + 1e-12
    # Each source counts as having had one more trial, with the mean gain.
    weights = (
        jnp.asarray(WEIGHTS, dtype) * ((gains / mean + 1) / (trials + 1) + LEAST_GAIN) ** SHARPNESS
    )
    # Evolution needs a population first, and a trust region needs a front to lie around.
    is_ready = evolution.has_parents(state.memory).astype(dtype)
    evolving = weights[EVOLUTION] * is_ready * jnp.clip((spent - 30) / 100, 0, 1)
    whole_box = np.arange(EVOLUTION) == WHOLE_BOX
    searches = jnp.where((state.archive.violation == 0) | whole_box, weights[:EVOLUTION], 0)
    return jnp.append(searches, evolving) / (searches.sum() + evolving)


def chosen(key: Array, state: State) -> Array:
    """Return a source for each trial of the next batch."""
    (size, variables), outputs = state.trials.shape, len(state.memory["parameters"])
    number = (state.evaluations + jnp.arange(size, dtype=jnp.int32)).astype(jnp.float32)
    cost = min(max(outputs / 2, 1) * max(variables / 100, 1), 5)
    allowed = (MODELLED_EVALUATIONS / cost / (number + 1)) ** 2 + LEAST_MODEL_SHARE / cost
    # These turns are the same for every seed, since a sweep fits all its models if any needs one.
    is_models_turn = (number * GOLDEN_RATIO) % 1 < allowed
    may_model = is_models_turn | ~evolution.has_parents(state.memory)
    return jnp.where(may_model, choices(key, size, shares(state)), EVOLUTION)


def within_trust(key: Array, state: State, acquisition: Acquisition) -> Array:
    """Return the sources, narrowed where the model is poor and widened where the front is flat."""
    chosen, error = state.memory["sources"], acquisition.posterior.error[: len(acquisition.span)]
    doubted = chance(key, chosen.shape, jnp.minimum(error.max() / MOST_TRUSTED_ERROR, 1))
    narrowed = (chosen == WHOLE_BOX) & doubted & acquisition.has_front
    widening = jnp.minimum(_share_of_ties(state) / MANY_TIES, 1)
    widened = (chosen < EVOLUTION) & chance(fold_in(key, 1), chosen.shape, widening)
    return jnp.where(widened, WHOLE_BOX, jnp.where(narrowed, FEW_VARIABLES, chosen))


def _share_of_ties(state: State) -> Array:
    """Return the share of the model's points that repeat the values of a point of the front."""
    f, archive = state.memory["f"], state.archive
    equal = (f[:, None] == archive.f[None]).all(2) & archive.valid[None]
    ties = equal.any(1).sum(dtype=f.dtype) - equal.any(0).sum(dtype=f.dtype)
    return jnp.maximum(ties, 0) / jnp.clip(state.memory["seen"], 1, len(f)).astype(f.dtype)


def credit_after(state: State, trials: Points) -> Array:
    """Add how far each trial lies beyond the front (the additive ε-indicator) to its source."""
    memory, archive = state.memory, state.archive
    front = jnp.where(archive.valid[:, None], archive.f, jnp.nan)
    best = jnp.nanmin(front, 0)
    extent = jnp.maximum(jnp.nanmax(front, 0) - best, 0.1 * typical_excess(memory["f"], best))
    lead = jnp.nanmin(((front[None] - trials.f[:, None]) / extent[None, None]).max(2), 1)
    gain = jnp.where(trials.violation == 0, jnp.clip(jnp.nan_to_num(lead), 0, MOST_GAIN), 0)
    gain = jnp.where(trials.violation < archive.violation, MOST_GAIN, gain)
    made = memory["sources"][None] == np.arange(len(WEIGHTS), dtype=np.int32)[:, None]
    # The root keeps one large gain from settling the shares for long.
    new = jnp.stack([jnp.where(made, jnp.sqrt(gain)[None], 0).sum(1), made.sum(1, gain.dtype)])
    remembered = 40 + memory["seen"].astype(gain.dtype) / 10
    return memory["credit"] * jnp.exp(-len(gain) / remembered) + new
