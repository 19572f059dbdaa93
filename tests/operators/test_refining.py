import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxmode.algorithms.adaptive import neighbours
from jaxmode.kernels import random_bits
from jaxmode.operators.variation import draw_members
from tests.operators.test_variation import STREAM

pytestmark = pytest.mark.usefixtures("x64")


def test_the_bell_is_nearly_normal():
    draws = np.asarray(random_bits.approximate_normal(STREAM, (100_000,), np.float64))
    assert abs(draws.mean()) < 0.01 and abs(draws.var() - 1) < 0.02
    assert stats.kstest(draws, "norm").statistic < 0.015


def test_the_nearest_are_members_at_the_least_distinct_distances(each_form):
    random, anchors = np.random.default_rng(0), jnp.arange(30, dtype=jnp.int32)
    for _ in range(20):
        z, member = random.integers(0, 4, (3, 30)) / 4, random.random(30) < 0.5
        z[0, random.integers(30)] = random.choice([np.nan, np.inf])
        found = np.asarray(neighbours.nearest(STREAM, jnp.asarray(z), member, anchors, 6, 2)).T
        drawn = np.asarray(draw_members(STREAM, member, 180)).reshape(30, 6)
        with np.errstate(invalid="ignore"):
            distances = ((z[:, None] - z[:, :, None]) ** 2).sum(0)
        for distance, own, chosen in zip(distances, drawn, found, strict=True):
            assert set(chosen) <= set(own) and member[chosen].all()
            if np.isfinite(distance[own]).all():
                least = sorted(set(distance[own]) - {0})[:2]
                assert distance[chosen][: len(least)].tolist() == least
