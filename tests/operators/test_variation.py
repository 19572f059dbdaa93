import jax
import numpy as np
import pytest
from scipy import stats

from jaxmode.algorithms.mode.algorithm import STRATEGIES
from jaxmode.kernels import random_bits
from jaxmode.operators import box as boxes
from jaxmode.operators import variation

pytestmark = pytest.mark.usefixtures("x64")
STREAM = np.array([7, 11], np.uint32)


def many(draw, count):
    return np.asarray(jax.jit(lambda: jax.vmap(draw)(random_bits.split(STREAM, count)))())


def is_uniform(values, cells):
    counts = np.unique(values, return_counts=True, axis=0)[1]
    return len(counts) == cells and stats.chisquare(counts).pvalue > 1e-4


def box(lower, upper, integer=False, categorical=False):
    lower, upper = np.array([lower], float), np.array([upper], float)
    return boxes.Box(
        lower, upper, *(np.broadcast_to(m, lower.shape) for m in (integer, categorical))
    )


def test_bits_are_uniform_and_independent_within_and_across_streams():
    bits = many(lambda stream: random_bits.bits(stream, (256,)), 1024)
    for shift in range(0, 32, 4):
        digit = (bits >> shift) & 15
        assert is_uniform((16 * digit[:, 0::2] + digit[:, 1::2]).ravel(), 256)
        assert is_uniform((16 * digit[0::2] + digit[1::2]).ravel(), 256)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_uniform_and_chance(dtype):
    values = np.asarray(random_bits.uniform(STREAM, (100_000,), dtype))
    assert values.dtype == dtype and values.min() >= 0 and values.max() < 1
    assert stats.kstest(values, "uniform").pvalue > 1e-4
    shares = [np.mean(random_bits.chance(STREAM, (100_000,), p)) for p in (0, 0.1, 1)]
    assert shares == [0, pytest.approx(0.1, abs=0.004), 1]


@pytest.mark.parametrize(
    ("parents", "pool", "count", "tuples"), [(4, 4, 3, 6), (4, 8, 3, 210), (6, 6, 5, 120)]
)
def test_donors_are_distinct_uniform_and_never_the_parent(parents, pool, count, tuples):
    donors = many(lambda stream: variation.draw_donors(stream, parents, pool, count), 20_000)
    for parent in range(parents):
        drawn = donors[:, :, parent]
        assert (drawn != parent).all() and drawn.min() >= 0 and drawn.max() < pool
        assert (np.diff(np.sort(drawn), axis=1) > 0).all()
        assert is_uniform(drawn, tuples)


def test_members_are_drawn_uniformly():
    member = np.arange(40) % 7 == 3
    drawn = np.asarray(variation.draw_members(STREAM, member, 6000))
    assert member[drawn].all() and is_uniform(drawn, 6)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_mutants_follow_the_papers_equations(strategy):
    p, best, *r = np.random.default_rng(0).random((7, 4, 3))
    expected = {
        "rand/1": r[0] + 0.7 * (r[1] - r[2]),
        "best/1": best + 0.7 * (r[0] - r[1]),
        "current-to-best/2": p + 0.7 * (best - p) + 0.7 * (r[0] - r[1]),
        "best/2": best + 0.7 * (r[0] - r[1]) + 0.7 * (r[2] - r[3]),
        "rand/2": r[0] + 0.7 * (r[1] - r[2]) + 0.7 * (r[3] - r[4]),
    }[strategy]
    needed, terms = STRATEGIES[strategy]
    mutants = variation.mutate(STREAM, *terms(p, best, r[:needed]), 0.7, box([0] * 3, [1] * 3))
    np.testing.assert_allclose(mutants, expected, atol=1e-15)


@pytest.mark.parametrize("rate", [0.0, 0.3, 1.0])
def test_crossover_takes_the_rate_and_at_least_one_variable(rate):
    taken = np.asarray(
        variation.binomial_crossover(STREAM, np.zeros((20_000, 5)), np.ones((20_000, 5)), rate)
    )
    assert taken.sum(1).min() >= 1
    np.testing.assert_allclose(taken.mean(0), rate + (1 - rate) / 5, atol=0.015)


def test_repairs():
    x, parents, unit = (
        np.array([[-3.0, 0.4, 7]]),
        np.array([[0.5, 0.9, 0.2]]),
        box([0] * 3, [1] * 3),
    )
    assert boxes.clip(x, unit).tolist() == [[0, 0.4, 1]]
    assert boxes.midpoint(x, parents, unit).tolist() == [[0.25, 0.4, 0.6]]


def test_every_integer_is_equally_likely_and_categories_have_no_order():
    space = box([-1, 0], [2, 4], integer=True, categorical=[False, True])
    assert is_uniform(np.asarray(boxes.random_vectors(STREAM, space, 20_000)), 20)
    base = np.ones((5000, 2))
    moved = np.asarray(variation.mutate(STREAM, base, base, 1, space))
    assert (moved[:, 0] == 2).all() and is_uniform(moved[:, 1], 5)
    assert (variation.mutate(STREAM, base, 0 * base, 1, space) == base).all()
