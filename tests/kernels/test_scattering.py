import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmode.kernels.scattering import put_rows


def plain(table, index, rows):
    table = table.copy()
    for at, row in zip(index, rows, strict=True):
        if at < len(table):
            table[at] = row
    return table


def arguments(lanes, shape):
    random = np.random.default_rng(0)
    values = np.float32([0, 1, 1, 2, np.inf, -np.inf, np.nan])
    table, rows = (random.choice(values, (*lanes, size, *shape)) for size in (5, 4))
    index = random.random((*lanes, 8)).argsort()[..., :4].clip(max=5).astype(np.int32)
    return table, index, rows


@pytest.mark.parametrize("shape", [(), (3,), (0,), (2, 2)])
@pytest.mark.parametrize("axes", list(itertools.product((0, None), repeat=3))[:-1])
def test_each_lane_writes_only_its_own_rows(axes, shape):
    whole = arguments((2, 3), shape)
    given = [a if axis == 0 else a[:, 0] for a, axis in zip(whole, axes, strict=True)]
    found = jax.vmap(jax.vmap(put_rows, axes))(*given)
    for outer, inner in np.ndindex(2, 3):
        own = (a[outer, inner if axis == 0 else 0] for a, axis in zip(whole, axes, strict=True))
        np.testing.assert_array_equal(found[outer, inner], plain(*own))


def test_gradients_pass_through():
    table, index, rows = map(np.nan_to_num, arguments((3,), (2,)))

    def total(table, rows):
        return jnp.sum(jax.vmap(put_rows)(table, index, rows))

    of_table, of_rows = jax.grad(total, (0, 1))(table, rows)
    stays = list(map(plain, np.ones_like(table), index, np.zeros_like(rows)))
    np.testing.assert_array_equal(of_table, stays)
    np.testing.assert_array_equal(of_rows[..., 0], index < 5)
