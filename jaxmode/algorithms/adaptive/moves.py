"""The ways in which `adaptive` makes a trial. Each returns one for every parent."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.algorithms.adaptive.neighbours import Pool, nearest
from jaxmode.kernels import random_bits
from jaxmode.operators import variation
from jaxmode.operators.box import Box, random_vectors

HIGH_CROSSOVER = 0.9
# The share of one-variable mutations that are jumps, and the range of their length in box widths.
JUMPS, SHORTEST_JUMP, LONGEST_JUMP = 0.9, 0.01, 0.5


class Inputs(NamedTuple):
    """What the moves make their trials from."""

    parents: Array  # (N, D)
    mutants: Array  # (N, D) each a base plus F times the difference of two donors
    donors: Array  # (N, D) the first of those two
    crossover: Array  # (N,) each parent's own low CR
    pool: Pool
    box: Box


class Trials(NamedTuple):
    """(N, D) trials, the points from which they moved, and mates for their discrete variables."""

    x: Array
    origins: Array
    mates: Array


def few_variable_step(key: Array, given: Inputs) -> Trials:
    """Take a few variables from the mutant, which suits variables that act on their own."""
    x = variation.binomial_crossover(key, given.parents, given.mutants, given.crossover)
    return Trials(x, given.parents, given.donors)


def all_variable_step(key: Array, given: Inputs) -> Trials:
    """Take nearly all variables from the mutant, which suits variables that act together."""
    x = variation.binomial_crossover(key, given.parents, given.mutants, HIGH_CROSSOVER)
    return Trials(x, given.parents, given.donors)


def neighbour_step(key: Array, given: Inputs) -> Trials:
    """Move along the difference of two neighbours on the front (after Li and Zhang 2009)."""
    draw_key, scale_key, move_key = random_bits.split(key, 3)
    parents, pool = given.parents, given.pool
    own = jnp.arange(len(parents), dtype=jnp.int32)
    near, far = map(pool.rows, nearest(draw_key, pool.z, pool.member, own, draws=5, count=2))
    scale = 0.4 + 0.6 * random_bits.uniform(scale_key, own.shape, parents.dtype)
    return Trials(variation.mutate(move_key, parents, near - far, scale, given.box), parents, near)


def one_variable_mutation(key: Array, given: Inputs) -> Trials:
    """Move one variable, however alike the parents are, which frees them from a local front.

    It moves towards a random vector (after Qu and Suganthan 2010), or jumps. The length of a jump
    is even on a logarithmic scale, because the distance to the next local optimum is unknown.
    """
    target_key, mutation_key, jump_key = random_bits.split(key, 3)
    parents, box = given.parents, given.box
    targets = random_vectors(target_key, box, len(parents))
    x = variation.one_variable_mutation(mutation_key, parents, targets, box)
    kind, side, size = random_bits.uniform(jump_key, (3, len(x), 1), x.dtype)
    length = LONGEST_JUMP * jnp.exp(np.log(SHORTEST_JUMP / LONGEST_JUMP).item() * size)
    jumps = (kind < JUMPS) & (x != parents) & ~box.integer
    x = jnp.where(jumps, parents + jnp.where(side < 0.5, -length, length) * box.width, x)
    return Trials(x, parents, given.donors)


def front_interpolation(key: Array, given: Inputs) -> Trials:
    """Try a point on the line through two neighbours in the archive, which fills the front."""
    start_key, end_key, way_key, move_key = random_bits.split(key, 4)
    pool, count = given.pool, len(given.parents)
    stored = pool.member & (np.arange(len(pool.member)) >= count)
    index = variation.draw_members(start_key, stored, count)
    (other,) = nearest(end_key, pool.z, stored, index, draws=16, count=1)
    start, end = pool.rows(index), pool.rows(other)
    # A third of the points lie behind the start, which lengthens the front at its ends.
    way = 1.5 * random_bits.uniform(way_key, index.shape, start.dtype) - 0.5
    return Trials(variation.mutate(move_key, start, end - start, way, given.box), start, end)


DIFFERENTIAL_STEPS = (few_variable_step, all_variable_step)
STEPS = (*DIFFERENTIAL_STEPS, neighbour_step)
MOVES = (*STEPS, one_variable_mutation, front_interpolation)
MUTATION, INTERPOLATION = MOVES.index(one_variable_mutation), MOVES.index(front_interpolation)
