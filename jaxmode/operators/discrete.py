"""Moves for bits, permutations and subsets, where a rounded difference of vectors means little."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels import ordering, random_bits
from jaxmode.kernels.fusion import materialise
from jaxmode.operators.box import Box

SWAPS = 0.2  # as a share of the trials


def discrete_moves(key: Array, trials: Array, parents: Array, mates: Array, box: Box) -> Array:
    """Return (N, D) trials whose bits and permutations are made by moves that suit them.

    Arithmetic makes no sense for those variables. So their values in `trials` are discarded, and
    new ones are made by crossing each of the (N, D) `parents` with the same row of `mates` and
    changing it a little. If the problem has other variables too, each such group changes in half of
    the trials. For shares with `at_most`, a few trials swap one ingredient for another. All other
    variables come back as they are.
    """
    groups: list[tuple] = [(group, _reorder) for group in box.permutations]
    if box.binary.any():
        groups.append((np.flatnonzero(box.binary), _flip))
    for index, (columns, move) in enumerate(groups):
        move_key, chance_key = random_bits.split(random_bits.fold_in(key, jnp.int32(index)), 2)
        own = parents[:, columns]
        moved = move(move_key, own, mates[:, columns])
        if own.shape != parents.shape:
            moved = jnp.where(random_bits.chance(chance_key, (len(own), 1), 0.5), moved, own)
        trials = trials.at[:, columns].set(moved)
    for index, (columns, _, _, are_bits) in enumerate(box.limits, len(groups)):
        if not are_bits:
            move_key, chance_key = random_bits.split(random_bits.fold_in(key, jnp.int32(index)), 2)
            swaps = random_bits.chance(chance_key, (len(trials), 1), SWAPS)
            moved = jnp.where(swaps, _swap(move_key, parents[:, columns]), trials[:, columns])
            trials = trials.at[:, columns].set(moved)
    return trials


def _one_of_each(key: Array, on: Array) -> tuple[Array, Array]:
    """Mark a random one of each row's true entries, and a random one of its false ones."""
    lots = random_bits.uniform(key, on.shape, jnp.float32)
    an_on, an_off = (
        side & (lots == jnp.where(side, lots, -1).max(1, keepdims=True)) for side in (on, ~on)
    )
    return an_on, an_off


def _swap(key: Array, shares: Array) -> Array:
    """Replace one share by a new one of up to twice its size. No small step leads there."""
    place_key, size_key = random_bits.split(key, 2)
    giver, taker = _one_of_each(place_key, shares > 0)
    size = 2 * random_bits.uniform(size_key, (len(shares), 1), shares.dtype)
    given = size * jnp.where(giver, shares, 0).sum(1, keepdims=True)
    return jnp.where(taker, given, jnp.where(giver, 0, shares))


def _flip(key: Array, bits: Array, mates: Array) -> Array:
    """Cross some rows with their mates. Then switch a bit on, one off, or both."""
    cross_key, mask_key, way_key, place_key, extra_key = random_bits.split(key, 5)
    rows, size = bits.shape
    crosses = random_bits.chance(cross_key, (rows, 1), 0.5)
    bits = materialise(
        jnp.where(crosses & random_bits.chance(mask_key, bits.shape, 0.5), mates, bits)
    )
    # Drawing ones and zeros apart gives a sparse row as good a chance to shrink as to grow.
    an_on, an_off = _one_of_each(place_key, bits > 0.5)
    way = random_bits.below(way_key, (rows, 1), 4)
    flips = (an_on & (way != 0)) | (an_off & (way != 1))
    return jnp.where(flips ^ random_bits.chance(extra_key, bits.shape, 0.3 / size), 1 - bits, bits)


def _reorder(key: Array, orders: Array, mates: Array) -> Array:
    """Reverse a stretch, move a few items along it, swap its ends, or order it as the mate does."""
    rows, size = orders.shape
    if size < 2:
        return orders
    way_key, start_key, end_key, shift_key = random_bits.split(key, 4)
    way = random_bits.below(way_key, (rows, 1), 10)
    place = jnp.arange(size, dtype=jnp.int32)[None]
    items, mate = orders.astype(jnp.int32), mates.astype(jnp.int32)
    place_in_mate = ordering.pick(jax.vmap(lambda row: place[0].at[row].set(place[0]))(mate), items)

    one = random_bits.below(start_key, (rows, 1), size)
    other = (one + 1 + random_bits.below(end_key, (rows, 1), size - 1)) % size
    low, high = jnp.minimum(one, other), jnp.maximum(one, other)
    # Some reversals make two items neighbours that are so in the mate (Tao and Michalewicz 1998).
    follows = place_in_mate == (ordering.pick(place_in_mate, one) + 1) % size
    next_in_mate = jnp.where(follows, place, 0).max(1, keepdims=True)
    guided = (way < 2) & (jnp.abs(next_in_mate - one) > 1)
    low = jnp.where(guided, jnp.minimum(one, next_in_mate) + 1, low)
    low, high = materialise((low, jnp.where(guided, jnp.maximum(one, next_in_mate), high)))

    length = high - low + 1
    few = jnp.minimum(jnp.maximum(random_bits.below(shift_key, (rows, 1), 4), 1), length - 1)
    within = (place >= low) & (place <= high)
    shifted = low + (place - low + jnp.where(one < other, few, length - few)) % length
    swapped = jnp.where(place == low, high, jnp.where(place == high, low, place))
    standing = jnp.where(place < low, -1, jnp.where(within, place_in_mate, size))
    as_in_mate = jnp.argsort(standing, 1, dtype=jnp.int32)
    crosses = (way == 9) & (as_in_mate != place).any(1, keepdims=True)
    source = jnp.where(way < 5, low + high - place, jnp.where(way < 8, shifted, swapped))
    return ordering.pick(orders, jnp.where(within, jnp.where(crosses, as_in_mate, source), place))
