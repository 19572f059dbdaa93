"""Cutting a front to size, by how near its points are to each other."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmode.kernels import area, crowding, ordering, shifted_density


class Front(NamedTuple):
    """A front that has too many points, as a cutting function such as `cut_by_crowding` gets it.

    Arrays cannot change their size in compiled code. So `f` holds the (N, M) objectives of all
    points, and the (N,) mask `member` marks those that belong to the front. A cutting function
    takes a front and a count, and returns an (N,) mask of the members that stay.
    """

    values: Array  # (M, N) objectives, finite for members
    member: Array  # (N,)
    place: Array  # (M, N) position among the members along each objective; N for the others
    ahead: Array | None = None  # (N,) the points of earlier fronts, which stay in any case

    @property
    def f(self) -> Array:
        """The objectives, with a row per point. Only those of members are sure to be finite."""
        return self.values.T


Cut = Callable[[Front, Array | int], Array]
"""Given a front and a count, marks that many members to keep, or all if there are fewer."""


def crowding_distance(f: Array, ranks: Array) -> Array:
    """Return the (N,) crowding distances of (N, M) points, each among the points of its own rank.

    The crowding distance is the gap between a point's two neighbours along an objective, as a share
    of that objective's range, summed over the objectives (Deb et al. 2002). It is large where the
    front is sparse. The points at either end of an objective get infinity, and an objective that
    does not vary adds nothing.
    """
    return crowding.crowding_distance(ordering.as_floats(f), jnp.asarray(ranks, jnp.int32))


def highest(scores: Array, member: Array, count: Array | int) -> Array:
    """Return an (N,) mask of the `count` members that have the highest of (N,) scores.

    `member` marks the rows that take part. Of two equal scores, the earlier row wins.
    """
    scores = jnp.asarray(scores)
    if jnp.issubdtype(scores.dtype, jnp.integer):
        # Floats would round large integers. This shifts the lowest to the lowest signed one.
        signed = jnp.dtype(f"int{max(jnp.iinfo(scores.dtype).bits, 32)}")
        shift = jnp.iinfo(signed).min if jnp.iinfo(scores.dtype).min == 0 else 0
        reverse = ~(scores.astype(signed) + shift)
    else:
        reverse = -ordering.as_floats(scores)
    return ordering.smallest(reverse, jnp.asarray(member, bool), count)


def cut_by_crowding(front: Front, count: Array | int) -> Array:
    """Return an (N,) mask of the `count` members with the largest crowding distances.

    The distances are measured once, as in NSGA-II, so two close neighbours may both be dropped.
    """
    return crowding.cut_by_crowding(front.f, front.member, front.place, count)


def cut_by_crowding_stepwise(front: Front, count: Array | int) -> Array:
    """Return an (N,) mask of the `count` members that stay when the most crowded go one by one.

    The distances are measured again after each drop. That is slower than `cut_by_crowding`, and
    leaves a more even front. Of two equally crowded members, the earlier one goes.
    """
    return crowding.cut_by_crowding_stepwise(front.f, front.member, front.place, count)


def cut_by_area(front: Front, count: Array | int, rounds: int) -> Array:
    """Drop the members that alone dominate the least area, in `rounds`. Two objectives only."""
    return area.cut_by_area(front.f, front.member, front.place, count, rounds=rounds)


def cut_by_shifted_density(
    front: Front, count: Array | int, new: int | None = None, power: float = 1
) -> Array:
    """Keep the ends of the front, and its sparsest members by shift-based density.

    If only the last `new` points are new, only they and a quarter as many of the old ones, those
    that they come nearest to dominating, can be dropped. Distances are measured after
    raising the normalised objectives to the `power`.
    """
    objectives, size = front.values.shape
    exposed = max((new or 0) // 4, 2 * objectives)
    old = 0 if new is None or size - new <= 2 * exposed else size - new
    z = shifted_density.normalised(front.f, front.member).astype(jnp.float32)
    z = z if power == 1 else z**power
    return shifted_density.cut_by_shifted_density(z, front.member, count, old=old, exposed=exposed)
