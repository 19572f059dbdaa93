"""Cutting a front of two objectives by the area that each point alone dominates."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels.crowding import half_spans, halves
from jaxmode.kernels.forms import with_native_form
from jaxmode.kernels.ordering import (
    count_true,
    in_order,
    indices,
    pick,
    rows_by_place,
    running_count,
    smallest,
    sort_keys,
)


@with_native_form
def cut_by_area(f: Array, member: Array, place: Array, count: Array | int, *, rounds: int) -> Array:
    """Drop the members with the least areas. The earlier one along the front goes on a tie.

    The arguments are those of the cuts in `crowding`.

    With k still to drop, a round takes those of the k least that are below both their neighbours,
    as dropping one at a time would. The last round takes all k: a loop of unknown length would make
    an accelerator wait for the host.
    """
    size, order, position = len(f), jax.vmap(rows_by_place)(place), indices(len(f))
    half = halves(f)
    half_span = half_spans(half, member, order)
    scale = 1 / jnp.where(half_span > 0, half_span, 1)

    def drop(turn: Array, left: tuple[Array, Array]) -> tuple[Array, Array]:
        line, length = left  # the rows that are left, along the first objective
        right, up = jnp.diff(pick(half, line[None])) * scale
        area = jnp.pad(right[1:] * -up[:-1], 1, constant_values=jnp.inf)[:size]
        # Single precision is plenty for choosing among areas.
        area = sort_keys(jnp.where(position < length - 1, area, jnp.inf).astype(jnp.float32))
        around = jnp.pad(area, 1, constant_values=jnp.iinfo(jnp.int32).max)
        may_go = (area < around[:-2]) & (area <= around[2:]) | (turn == rounds - 1)
        stays = (position < length) & ~(may_go & smallest(area, position < length, length - count))
        return in_order(line, jnp.where(stays, running_count(stays) - 1, size)), count_true(stays)

    line, length = lax.fori_loop(
        np.int32(0), np.int32(rounds), drop, (order[0], count_true(member))
    )
    kept_rows = jnp.where(position < length, line, size)
    return jnp.zeros_like(member).at[kept_rows].set(True, mode="drop")
