import jax
import numpy as np
import pytest

from jaxmode.operators import density
from jaxmode.operators.archive import empty_archive, update_archive
from jaxmode.operators.points import evaluated
from tests import plain

pytestmark = pytest.mark.usefixtures("x64", "each_form")


@jax.jit
def update(archive, f, g):
    return update_archive(archive, evaluated(2 * f, f, g), density.cut_by_crowding)


def empty(size, batch, objectives):
    f = np.zeros((batch, objectives))
    return empty_archive(size, evaluated(f, f, np.zeros((batch, 1))))


@pytest.mark.parametrize(
    ("size", "batch", "objectives"),
    [(3, 9, 1), (25, 20, 2), (30, 17, 3), (420, 100, 5), (40, 430, 2)],
)
def test_a_long_run_of_updates_equals_the_definition(size, batch, objectives):
    rng = np.random.default_rng(size)
    archive, expected = empty(size, batch, objectives), np.empty((0, objectives))
    for turn in range(30):
        f = plain.points_near_a_front(rng, batch, objectives, noise=1 / (1 + turn))
        f[0], f[1, 0] = f[2], [np.nan, np.inf, -np.inf][turn % 3]
        if len(expected):
            f[3], f[4] = expected[0], np.nextafter(expected[-1], -1)
        archive = jax.device_get(update(archive, f, np.zeros((batch, 1))))
        expected = plain.archive_after(expected, f, size)
        assert plain.rows_of(archive.f[archive.valid]) == plain.rows_of(expected)
        assert np.allclose(archive.x[archive.valid], 2 * archive.f[archive.valid])
    assert len(expected) == (1 if objectives == 1 else size)


def test_awkward_values_are_ranked_as_floats_compare():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        archive, expected = empty(30, 17, 3), np.empty((0, 3))
        for _ in range(3):
            f = rng.choice(plain.AWKWARD, (17, 3))
            archive = jax.device_get(update(archive, f, np.zeros((17, 1))))
            expected = plain.archive_after(expected, f, 30)
            assert plain.rows_of(archive.f[archive.valid]) == plain.rows_of(expected)


def test_only_the_least_violating_points_are_kept():
    archive = empty(25, 20, 2)
    f = np.column_stack([np.arange(20.0), -np.arange(20.0)])
    for shift, g, kept in [
        (0, 5 + np.arange(20) // 2, f[:2]),
        (-9, np.full(20, 6), f[:2]),
        (50, np.where(np.arange(20) == 7, -1, np.nan), f[7:8] + 50),
        (-9, np.full(20, 1e-9), f[7:8] + 50),
    ]:
        archive = jax.device_get(update(archive, f + shift, g[:, None].astype(float)))
        assert plain.rows_of(archive.f[archive.valid]) == plain.rows_of(kept)
