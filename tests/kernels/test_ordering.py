import jax
import numpy as np
import pytest

from jaxmode.kernels import fusion, ordering
from tests import plain

pytestmark = pytest.mark.usefixtures("x64", "each_form")
SIZES = [1, 37, ordering.FEW_POINTS + 1]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_keys_compare_as_the_floats_do(dtype):
    info = np.finfo(dtype)
    values = np.array(
        [0, info.smallest_subnormal, info.tiny, 1, 1 + info.eps, info.max, np.inf], dtype
    )
    values = np.concatenate([values, -values])
    keys = np.asarray(ordering.sort_keys(np.append(values, dtype(np.nan))))
    assert ((keys[:-1, None] < keys[:-1]) == (values[:, None] < values)).all()
    assert keys[-1] == keys[6]


@pytest.mark.parametrize("size", SIZES)
def test_order_statistics_equal_their_definitions(size):
    @jax.jit
    def kernels(values, member, count):
        return (
            ordering.places(values[:, None]),
            ordering.smallest(values, member, count),
            ordering.true_first(member),
            ordering.running_count(member),
            ordering.first_minimum(values[None])[0],
        )

    for seed in range(12):
        rng = np.random.default_rng(seed)
        values, member = (
            plain.awkward_points(rng, size, 1, finite=False)[:, 0],
            rng.random(size) < seed / 10,
        )
        count = rng.integers(size + 2) if seed != 5 else 0
        found = jax.device_get(kernels(values, member, count))
        place, smallest, first, running, least = found
        values = np.where(np.isnan(values), np.inf, values)
        order = np.flatnonzero(member)[np.argsort(values[member], kind="stable")]
        assert (place == values.argsort(kind="stable").argsort()).all()
        assert set(np.flatnonzero(smallest)) == set(order[:count])
        assert (first == np.argsort(~member, kind="stable")).all()
        assert least == values.argmin()
        assert (running == member.cumsum()).all()


def test_clamp_equals_clip():
    values = plain.awkward_points(np.random.default_rng(0), 99, 1, finite=False)
    values = np.where(np.abs(values) < 1e-300, 0, values)  # XLA flushes subnormal floats
    for bounds in ((-1, 1), (0, None), (None, 0), (1, 1)):
        np.testing.assert_array_equal(fusion.clamp(values, *bounds), np.clip(values, *bounds))
