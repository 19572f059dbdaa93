import jax
import numpy as np
import pytest

from jaxmode.kernels import bitsets, fusion, ordering
from tests import plain

pytestmark = pytest.mark.usefixtures("x64", "platform")
SIZES = [1, 37, ordering.COUNTING_LIMIT + 700]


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
        keys = ordering.sort_keys(values)
        return (
            ordering.ranks(keys[None])[0],
            ordering.places(keys, member),
            ordering.smallest(keys, member, count),
            ordering.true_first(member),
            bitsets.running_count(member),
            ordering.first_minimum(values[None])[0],
            ordering.minimum(values[None])[0, 0],
            ordering.up_to_nth(keys, count),
        )

    for seed in range(12):
        rng = np.random.default_rng(seed)
        values, member = (
            plain.awkward_points(rng, size, 1, finite=False)[:, 0],
            rng.random(size) < seed / 10,
        )
        count = rng.integers(size + 2) if seed != 5 else 0
        found = jax.device_get(kernels(values, member, count))
        rank, place, smallest, first, running, least, lowest, early = found
        values = np.where(np.isnan(values), np.inf, values)
        order = np.flatnonzero(member)[np.argsort(values[member], kind="stable")]
        assert (rank == (values[:, None] < values).sum(0)).all()
        assert (place[order] == np.arange(len(order))).all()
        assert set(np.flatnonzero(smallest)) == set(order[:count])
        assert (first == np.argsort(~member, kind="stable")).all()
        assert least == values.argmin()
        assert np.isclose(
            np.nan_to_num(lowest, nan=np.inf, posinf=np.inf, neginf=-np.inf),
            values.min(),
            0,
            1e-300,
        )
        assert (early == (values <= np.sort(values)[np.clip(count, 1, size) - 1])).all()
        assert (running == member.cumsum()).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kernel", ["nth_by_counting", "nth_by_sorting", "nth_by_bisection"])
def test_every_platforms_selection_equals_sorting(kernel, dtype):
    with np.errstate(over="ignore"):
        values = plain.awkward_points(np.random.default_rng(0), 99, 1, finite=False).astype(dtype)
    keys = ordering.sort_keys(values[:, 0])
    found = jax.jit(jax.vmap(getattr(ordering, kernel), (None, 0)))(keys, np.arange(1, 100))
    assert (found == np.sort(keys)).all()


def test_clamp_equals_clip():
    values = plain.awkward_points(np.random.default_rng(0), 99, 1, finite=False)
    values = np.where(np.abs(values) < 1e-300, 0, values)  # XLA flushes subnormal floats
    for bounds in ((-1, 1), (0, None), (None, 0), (1, 1)):
        np.testing.assert_array_equal(fusion.clamp(values, *bounds), np.clip(values, *bounds))


@pytest.mark.parametrize("length", [2, 5, 32, 64, 200, 901])
def test_searches_equal_counting(length):
    rng = np.random.default_rng(length)
    ladder = np.sort(rng.integers(0, length, (3, length)), axis=1)
    queries = np.tile(np.arange(length + 1, dtype=np.int32), (3, 1))
    found = jax.jit(ordering.search)(ladder, queries.astype(np.int64))
    assert (found == (ladder[:, :, None] < queries[:, None]).sum(1)).all()

    place, member = rng.permuted(queries[:, :-1], axis=1), rng.random(length) < 0.7
    found = jax.jit(ordering.count_places_below, static_argnums=3)(place, member, queries, length)
    assert (found == (place[:, member, None] < queries[:, None]).sum(1)).all()


@pytest.mark.parametrize(("dtype", "fill"), [(float, np.inf), (np.int32, 7), (bool, False)])
def test_arranging_moves_each_value_with_all_its_bits(dtype, fill):
    rng = np.random.default_rng(0)
    values = plain.awkward_points(rng, 37, 3, finite=False).T
    values = values if dtype is float else rng.integers(0, 3, (3, 37)).astype(dtype)
    place = np.where(rng.random((3, 37)) < 0.8, rng.random((3, 37)).argsort(1), 37)
    expected = np.full((3, 38), fill, dtype)
    np.put_along_axis(expected, place, values, 1)
    found = np.asarray(jax.jit(lambda *a: ordering.arrange(*a, fill))(values, place))
    assert found.tobytes() == expected[:, :37].tobytes()
