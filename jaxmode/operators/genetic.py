"""The operators of genetic algorithms, in the bounded forms of Deb's programs."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmode.kernels import ordering, random_bits
from jaxmode.kernels.fusion import clamp, materialise
from jaxmode.operators.box import Box, clip, random_vectors


def _power(base: Array, exponent: Array) -> Array:
    # A random step needs no more than single precision, in which a CPU has vector code for this.
    return jnp.exp(exponent * jnp.log(base))


def tournament_pairs(key: Array, size: int) -> tuple[Array, Array]:
    """Return both sides of N random pairs, in which each of N points takes part twice."""
    lots = (random_bits.bits(key, (2, size, 1)) >> 2).astype(jnp.int32)
    one, other = jax.vmap(ordering.places)(lots).reshape(size, 2).T
    return one, other


def tournament(key: Array, beats: Array) -> Array:
    """Return the indices of N winners of random pairs, in which each of N points takes part twice.

    `beats[i, j]` says whether point i wins against point j. If neither wins, chance decides.
    """
    one, other = tournament_pairs(key, len(beats))
    # The order within a pair is random already.
    return jnp.where(jnp.asarray(beats)[other, one], other, one)


def simulated_binary_crossover(
    key: Array, parents: Array, box: Box, probability: ArrayLike = 0.9, eta: ArrayLike = 15.0
) -> Array:
    """Return (N, D) children, by crossing the first half of the parents with the second half.

    A pair is crossed with the given `probability`, and each of its variables then with a
    probability of one half. The two children lie around their parents, and a larger `eta` keeps
    them nearer (Deb and Agrawal 1995). They are inside the box.
    """
    half = (len(parents) + 1) // 2
    one, other = parents[:half], parents[-half:]
    pair_key, variable_key, spread_key, side_key = random_bits.split(key, 4)
    low, high = jnp.minimum(one, other), jnp.maximum(one, other)
    middle, radius = low / 2 + high / 2, high / 2 - low / 2
    crosses = random_bits.chance(pair_key, (half, 1), jnp.asarray(probability)) & (radius > 0)
    crosses &= random_bits.chance(variable_key, one.shape, 0.5)
    u = random_bits.uniform(spread_key, one.shape, jnp.float32)
    order = jnp.asarray(eta).astype(jnp.float32) + 1

    def spread(room: Array) -> Array:
        # The distribution is cut off at the bound, and scaled to make up for it.
        widest = clamp(room / jnp.where(crosses, radius, 1), 0, 1e6).astype(jnp.float32) + 1
        share = u * (2 - _power(widest, -order))
        factor = _power(jnp.where(share <= 1, share, 1 / (2 - share)), 1 / order)
        return materialise(factor).astype(parents.dtype) * radius

    below, above = middle - spread(low - box.lower), middle + spread(box.upper - high)
    if box.categorical.any():
        below = jnp.where(box.categorical, low, below)
        above = jnp.where(box.categorical, high, above)
    swaps = random_bits.chance(side_key, one.shape, 0.5)
    first = jnp.where(crosses, jnp.where(swaps, above, below), one)
    second = jnp.where(crosses, jnp.where(swaps, below, above), other)
    return clip(jnp.concatenate([first, second])[: len(parents)], box)


def polynomial_mutation(
    key: Array, x: Array, box: Box, rate: ArrayLike | None = None, eta: ArrayLike = 20.0
) -> Array:
    """Return (N, D) points in which each variable takes a random step with probability `rate`.

    The rate is 1 / D by default, or a half if there is only one variable. Small steps are the
    likeliest, and a larger `eta` makes them smaller still (Deb and Goyal 1996). The points stay
    inside the box.
    """
    mask_key, step_key, category_key = random_bits.split(key, 3)
    rate = min(0.5, 1 / x.shape[1]) if rate is None else rate
    width, order = box.upper - box.lower, jnp.asarray(eta).astype(jnp.float32) + 1
    u = random_bits.uniform(step_key, x.shape, jnp.float32)
    down, tail = u < 0.5, 2 * jnp.minimum(u, 1 - u)
    behind = jnp.where(down, box.upper - x, x - box.lower) / jnp.where(width > 0, width, 1)
    mass = tail + (1 - tail) * _power(clamp(behind, 0, 1).astype(jnp.float32), order)
    step = materialise(1 - _power(mass, 1 / order)).astype(x.dtype) * width
    moved = clip(jnp.where(down, x - step, x + step), box)
    if box.categorical.any():
        moved = jnp.where(box.categorical, random_vectors(category_key, box, len(x)), moved)
    return jnp.where(random_bits.chance(mask_key, x.shape, jnp.asarray(rate)), moved, x)
