"""What mirrored samples show of the values and the gradients at the walkers."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmode.algorithms.moes.trials import Rows
from jaxmode.operators.points import Points

# A walker also learns from the samples of walkers within about this many scales in each variable.
SHARING_RADIUS = 1.5


class Samples(NamedTuple):
    """P evaluated pairs around each of W walkers."""

    f: Array  # (2, W, P, M)
    failed: Array  # (2, W, P)
    differences: Array  # (W, P, M + K) in objectives and constraints; 0 where they are not finite
    offsets: Array  # (W, P, D) from the image to the sample, in deviations
    deviation: Array  # (W, D)

    @classmethod
    def among(cls, trials: Points, rows: Rows, deviation: Array) -> "Samples":
        """Take the samples as they were evaluated, so after any bounds and repairs."""
        differences = jnp.subtract(*rows.of_samples(jnp.hstack([trials.f, trials.g])))
        deviation = jnp.where(deviation > 0, deviation, 1)
        return cls(
            f=rows.of_samples(trials.f),
            failed=jnp.isinf(rows.of_samples(trials.violation)),
            differences=jnp.where(jnp.isfinite(differences), differences, 0),
            offsets=jnp.subtract(*rows.of_samples(trials.x)) / deviation[:, None],
            deviation=deviation,
        )

    def mean_objectives(self) -> Array:
        """Return (W, M) means of the finite values, or NaN where there are none."""
        return jnp.mean(self.f, (0, 2), where=jnp.isfinite(self.f))

    def spread(self) -> Array:
        """Return (M,) typical changes of the objectives from a walker to one of its samples."""
        changes = jnp.abs(self.differences[..., : self.f.shape[3]])
        # In units of the largest, the squares neither overflow nor vanish.
        largest = changes.max((0, 1), keepdims=True)
        shares = changes / jnp.where(largest > 0, largest, 1)
        return largest[0, 0] * jnp.sqrt((shares**2).mean((0, 1))) / 2

    def gradients(self, weights: Array, nearness: Array) -> Array:
        """Estimate (W, D) gradients of each walker's weighted sum of objectives and constraints.

        A walker's estimate takes in the samples of all walkers, each by its (W, W) `nearness`.
        """
        change = (weights[:, None, None] * self.differences[None]).sum(3)
        # The root keeps a rare, large change from outweighing all others, as ranks would.
        size = jnp.sqrt(jnp.abs(change))
        # A sample that failed counts as worse than its image, by a usual amount.
        worse = jnp.subtract(*self.failed.astype(size.dtype))[None]
        usual = jnp.maximum(size.mean((1, 2), keepdims=True), jnp.finfo(size.dtype).eps)
        pull = jnp.where(worse == 0, jnp.sign(change) * size, worse * usual) * nearness[..., None]
        return jnp.tensordot(pull, self.offsets, 2, precision="highest") / self.deviation


def nearness(x: Array, scale: Array) -> Array:
    """Return (W, W) numbers that fall from 1 to 0 as two of the (W, D) points lie further apart."""
    gaps = (x[:, None] - x[None]) / jnp.where(scale > 0, scale, 1)[None]
    return jnp.exp(-(gaps**2).mean(2) / SHARING_RADIUS**2)
