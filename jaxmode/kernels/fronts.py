"""Non-dominated sorting of (N, M) objectives. Equal points share a front, and NaN counts as +inf.

The plain forms take O(M N²) for each front. The native ones take O(N log² N) in all for up to three
objectives, and O(M N² / 256) for more.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmode.kernels.forms import with_native_form
from jaxmode.kernels.ordering import count_before, count_true, each_point, indices, sort_keys


def first_front(keys: Array, member: Array, distinct: bool = False) -> Array:
    """Mark the members that no other dominates, by the (M, N) `sort_keys` of their objectives.

    With `distinct`, only the first of equal ones.
    """
    rows = indices(len(member))

    def is_on_front(row: Array, is_member: Array, *own: Array) -> Array:
        no_worse, better = member, (rows < row) & distinct
        for rivals, key in zip(keys, own, strict=True):
            no_worse &= rivals <= key
            better |= rivals < key
        return (is_member & ~(no_worse & better)).all()

    return each_point(is_on_front, rows, member, *keys, rivals=len(member))


def places_among(keys: Array, member: Array, age: Array) -> Array:
    """Return the members' (M, N) positions along each objective, and N for the others.

    Of two equal values, the one with the smaller (M, N) `age` comes first.
    """
    place = jax.vmap(lambda *criteria: count_before(list(criteria), member))(keys, age)
    return jnp.where(member[None], place, len(member))


@with_native_form
def split_fronts(f: Array, member: Array, count: Array | int) -> tuple[Array, Array, Array]:
    """Peel fronts off the members until they hold `count` of them, or all; one front at least.

    Returns a mask of the earlier fronts, a mask of the last, and `places_among` the last, where the
    earlier row comes first.
    """
    keys = sort_keys(f.T)

    def peel(fronts: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ahead = fronts[0] | fronts[1]
        last = first_front(keys, member & ~ahead)
        taken = ahead | last
        return ahead, last, (count_true(taken) < count) & (member & ~taken).any()

    nobody = jnp.zeros_like(member)
    start = nobody, nobody, jnp.array(True)
    ahead, last, _ = lax.while_loop(lambda fronts: fronts[2], peel, start)
    return ahead, last, places_among(keys, last, jnp.broadcast_to(indices(len(f)), keys.shape))


@with_native_form
def leaders(f: Array, member: Array) -> Array:
    """Mark the members that no other dominates."""
    return first_front(sort_keys(f.T), member)


@with_native_form
def ranks(f: Array, member: Array) -> Array:
    """Number each member's front from 0. The others get N."""
    keys = sort_keys(f.T)

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        left, rank = carry
        left &= ~first_front(keys, left)
        return left, jnp.where(left, rank + 1, rank)

    start = member, jnp.where(member, 0, len(f)).astype(jnp.int32)
    return lax.while_loop(lambda carry: carry[0].any(), peel, start)[1]
