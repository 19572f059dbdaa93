"""The trials of one generation of `moes`: what each row is for, and how it is made."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels import random_bits

TRIALS_PER_WALKER = 16
FEWEST_WALKERS, MOST_WALKERS = 2, 32
# Each walker needs a mirrored pair, its own place, and an interpolated point.
FEWEST_TRIALS = 4 * FEWEST_WALKERS


class Rows(NamedTuple):
    """The order of the trials: samples, their mirror images, walkers, and interpolated points."""

    walkers: int
    pairs: int  # of mirrored samples, for each walker
    interpolated: int

    @classmethod
    def of(cls, size: int) -> "Rows":
        """Share out `size` trials."""
        walkers = min(max(size // TRIALS_PER_WALKER, FEWEST_WALKERS), MOST_WALKERS)
        pairs = size // (2 * walkers) - 1
        return cls(walkers, pairs, size - walkers * (2 * pairs + 1))

    @property
    def samples(self) -> int:
        """The number of rows before those of the walkers."""
        return 2 * self.walkers * self.pairs

    def noise_groups(self) -> np.ndarray:
        """Give the n-th pairs of all walkers one key, and the rows after the samples another."""
        rows = np.arange(self.samples + self.walkers + self.interpolated, dtype=np.int32)
        return np.where(rows < self.samples, rows % self.pairs, self.pairs)

    def of_samples(self, table: Array) -> Array:
        """Return the rows of the samples and their images, with the axes (2, walkers, pairs)."""
        return table[: self.samples].reshape(2, self.walkers, self.pairs, *table.shape[1:])

    def of_walkers(self, table: Array) -> Array:
        """Return the rows of the walkers' own places."""
        return table[self.samples : self.samples + self.walkers]


def mirrored_samples(key: Array, x: Array, deviation: Array, pairs: int) -> Array:
    """Return normal samples around each of the (W, D) points, and then their mirror images."""
    draws = random_bits.approximate_normal(key, (len(x), pairs, x.shape[1]), x.dtype)
    offsets = draws * deviation[:, None]
    return jnp.stack([x[:, None] + offsets, x[:, None] - offsets]).reshape(-1, x.shape[1])


def interpolated(key: Array, x: Array, aims: np.ndarray, count: int) -> Array:
    """Return points that lie up to halfway from each of `x` to one with a neighbouring aim."""
    neighbour_key, way_key = random_bits.split(key, 2)
    distance = np.linalg.norm(aims[:, None] - aims[None], axis=2)
    np.fill_diagonal(distance, -1)
    nearest = np.argsort(distance, 1, stable=True)[:, 1 : max(2 * aims.shape[1] - 1, 2)]
    own = np.arange(count) % len(x)
    turn = random_bits.below(neighbour_key, own.shape, nearest.shape[1])
    other = jnp.asarray(nearest, jnp.int32)[own, turn]
    # A sixth of them do not move at all, since the ends of the front are found there.
    way = jnp.maximum(0.6 * random_bits.uniform(way_key, (count, 1), x.dtype) - 0.1, 0)
    return x[own] + way * (x[other] - x[own])
