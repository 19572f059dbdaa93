"""A short run of differential evolution on the model, which finds the candidate to pay for."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.algorithms.base import Memory
from jaxmode.algorithms.surrogate import sources
from jaxmode.algorithms.surrogate.acquisition import Acquisition, fitted_acquisition, unit
from jaxmode.algorithms.surrogate.sources import FEW_VARIABLES, WHOLE_BOX
from jaxmode.kernels.fusion import when
from jaxmode.operators import variation
from jaxmode.operators.archive import Archive
from jaxmode.operators.box import Box, legal, random_vectors
from jaxmode.operators.discrete import discrete_moves
from jaxmode.operators.randomness import fold_in, split, uniform
from jaxmode.operators.tables import where_rows
from jaxmode.state import State

SEARCHERS, GENERATIONS = 40, 15
# So many generations first go down the model's slope, which DE finds slowly in many variables.
DESCENTS = 3
# The least and the largest radius in box widths: of a trust region, and of one in a few variables.
RADII, RADII_IN_FEW_VARIABLES = (0.03, 0.5), (0.1, 0.6)
MOST_FURTHER_VARIABLES = 4  # on average, beside the one that always moves


def with_proposals(key: Array, trials: Array, state: State, box: Box) -> tuple[Array, Memory]:
    """Replace the trials whose source is the model. If there are none, it is not even fitted."""
    modelled = state.memory["sources"] < sources.EVOLUTION

    def replace(parts: tuple[Array, Memory, Archive]) -> tuple[Array, Memory, Archive]:
        trials, memory, archive = parts
        proposals, memory = _proposals(key, state._replace(memory=memory, archive=archive), box)
        return where_rows(modelled, proposals, trials), memory, archive

    return when(modelled.any(), replace, (trials, state.memory, state.archive))[:2]


def _proposals(key: Array, state: State, box: Box) -> tuple[Array, Memory]:
    """Fit the model, and propose a batch one candidate after the other."""
    model_key, trust_key, search_key = split(key, 3)
    acquisition, memory = fitted_acquisition(model_key, state, box)
    memory["sources"] = sources.within_trust(trust_key, state, acquisition)

    def propose(acquisition: Acquisition, turn: Array) -> tuple[Acquisition, Array]:
        source = memory["sources"][turn]

        def search(found: tuple[Acquisition, Array]) -> tuple[Acquisition, Array]:
            best = _most_promising(fold_in(search_key, turn), found[0], state.archive, box, source)
            return found[0].with_pending(best[None], box, turn), best

        return when(source < sources.EVOLUTION, search, (acquisition, state.trials[0]))

    turns = jnp.arange(len(state.trials), dtype=jnp.int32)
    return lax.scan(propose, acquisition, turns)[1], memory


def _most_promising(
    key: Array, acquisition: Acquisition, archive: Archive, box: Box, source: Array
) -> Array:
    """Return the candidate with the largest expected improvement, in the source's region."""
    start_key, radius_key, slope_key, loop_key = split(key, 4)
    x, dtype = _starts(start_key, archive, box, source), archive.x.dtype
    radius = _radius(radius_key, box, source)
    lowest, highest = x - radius, x + radius
    descent = _downhill(slope_key, acquisition, x, box, radius)

    def generation(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        x, score = carry
        keys = iter(split(fold_in(loop_key, turn), 7))
        scale, crossover, greed, way = uniform(next(keys), (4, SEARCHERS, 1), dtype)
        one, other = variation.donors(next(keys), x, 2)
        follows_best = (greed < 0.6 / GENERATIONS * turn.astype(dtype)) & (source == WHOLE_BOX)
        bases = jnp.where(follows_best, x[score.argmax()][None], x)
        mutants = variation.mutate(next(keys), bases, one - other, scale, box)
        trials = variation.binomial_crossover(next(keys), bases, mutants, crossover)
        targets = random_vectors(next(keys), box, SEARCHERS)
        # Overshooting the box puts a variable on its bound, where many fronts lie.
        targets = jnp.where(box.integer, targets, 2 * targets - (box.lower + box.upper) / 2)
        one_variable = variation.one_variable_mutation(next(keys), bases, targets, box, decades=3)
        trials = jnp.where(way < 0.3, one_variable, trials)
        trials = jnp.where(turn <= DESCENTS, x + 1.5 * scale**2 * descent, trials)
        trials = discrete_moves(next(keys), jnp.clip(trials, lowest, highest), bases, one, box)
        trials = box.project(legal(jnp.where(turn == 0, x, trials), box))
        found = acquisition.expected_improvement(trials, box)
        better = found >= score
        return jnp.where(better[:, None], trials, x), jnp.where(better, found, score)

    start = x, jnp.full(SEARCHERS, -jnp.inf, dtype)
    x, score = lax.fori_loop(np.int32(0), np.int32(GENERATIONS), generation, start)
    return x[score.argmax()]


def _starts(key: Array, archive: Archive, box: Box, source: Array) -> Array:
    """Return points of the front. In the whole box, a quarter are random instead."""
    random_key, front_key = split(key)
    members = variation.draw_members(front_key, archive.valid | ~archive.valid.any(), SEARCHERS)
    from_front = ((np.arange(SEARCHERS) % 4 > 0) | (source != WHOLE_BOX)) & archive.valid.any()
    anywhere = random_vectors(random_key, box, SEARCHERS)
    return jnp.where(from_front[:, None], archive.x[members], anywhere)


def _radius(key: Array, box: Box, source: Array) -> Array:
    """Return how far each searcher may go along each variable (after Daulton et al. 2022)."""
    size_key, mask_key, forced_key = split(key, 3)
    shape, dtype, in_few = (SEARCHERS, box.lower.shape[1]), box.lower.dtype, source == FEW_VARIABLES
    size, share = uniform(size_key, (2,), dtype)
    least, most = jnp.where(in_few, np.array(RADII_IN_FEW_VARIABLES, dtype), np.array(RADII, dtype))
    radius = least * (most / least) ** size * box.width
    radius = jnp.where(box.integer, jnp.maximum(radius, 1), radius)
    radius = jnp.where((source == WHOLE_BOX) | box.categorical, jnp.inf, radius)
    moves = uniform(mask_key, shape, dtype) < share * (MOST_FURTHER_VARIABLES / shape[1])
    return jnp.where(moves | variation.one_variable(forced_key, shape) | ~in_few, radius, 0)


def _downhill(key: Array, acquisition: Acquisition, x: Array, box: Box, radius: Array) -> Array:
    """Return a step for each searcher that lowers a random weighted sum of the predictions."""
    weights = -jnp.log1p(-uniform(key, (len(acquisition.span), len(x)), x.dtype))
    # The kernel's root has no derivative at a known point itself.
    beside = unit(x, box) + jnp.finfo(x.dtype).eps ** (1 / 3)
    slope = jax.grad(lambda z: acquisition.weighted_means(z, box, weights).sum())(beside)
    slope = jnp.where((radius > 0) & jnp.isfinite(slope), slope, 0)
    steepest = jnp.maximum(jnp.abs(slope).max(1, keepdims=True), jnp.finfo(x.dtype).tiny)
    return -slope / steepest * jnp.minimum(radius, box.width / 2)
