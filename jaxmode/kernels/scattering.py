"""Writing rows into a table."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels.fusion import materialise


def _plain(table: Array, index: Array, rows: Array) -> Array:
    # In this form XLA takes the rows as they lie. `table.at[index].set` copies them first.
    axes = lax.ScatterDimensionNumbers(tuple(range(1, table.ndim + 1)), (), (0,))
    return lax.scatter(table, index[:, None], rows[:, None], axes, mode="drop")


_flattening = jax.custom_batching.custom_vmap(_plain)


@_flattening.def_vmap
def _as_one_table(lanes: int, batched: list[bool], *arguments: Array) -> tuple[Array, bool]:
    """Write all lanes' rows at once, which takes half as long as with an index for the lane."""
    table, index, rows = (
        array if has_lanes else jnp.broadcast_to(array, (lanes, *array.shape))
        for array, has_lanes in zip(arguments, batched, strict=True)
    )
    size, shape = table.shape[1], table.shape[2:]
    starts = size * np.arange(lanes, dtype=np.int32)[:, None]
    # Flattened first, these would be computed one by one, each with a division.
    index, rows = materialise((jnp.where(index < size, starts + index, lanes * size), rows))
    rows = rows.reshape(index.size, *shape)
    flat = _flattening(table.reshape(lanes * size, *shape), index.ravel(), rows)
    return flat.reshape(table.shape), True


@jax.custom_jvp
def put_rows(table: Array, index: Array, rows: Array) -> Array:
    """Return the table with `rows` at (N,) int32 indices. One past the end drops its row."""
    return _flattening(table, index, rows) if table.size else table


# A rule for `vmap` alone would stop `jax.grad`.
put_rows.defjvp(lambda arguments, tangents: jax.jvp(_plain, arguments, tangents))
