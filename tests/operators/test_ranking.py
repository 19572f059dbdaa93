import jax
import numpy as np
import pytest

from jaxmode.kernels import archive, fronts
from jaxmode.operators import density, survival
from jaxmode.operators.points import evaluated
from tests import plain
from tests.kernels.cases import places

pytestmark = pytest.mark.usefixtures("x64", "each_form")
MANY = 421


@pytest.mark.parametrize(
    ("size", "objectives"), [(45, 1), (45, 2), (255, 3), (300, 5), (MANY, 2), (MANY, 3)]
)
def test_fronts_and_places_equal_their_definitions(size, objectives):
    @jax.jit
    def kernels(f, member):
        distinct, _ = archive.merge(f, member, np.zeros((objectives, 0), np.int32))
        return fronts.leaders(f, member), distinct, fronts.split_fronts(f, member, 1)[2]

    for seed in range(10):
        rng = np.random.default_rng(seed)
        f = plain.awkward_points(rng, size, objectives, finite=False)
        if seed % 2:
            f = plain.points_near_a_front(rng, size // 2, objectives)[
                rng.integers(size // 2, size=size)
            ]
        member = rng.random(size) < 0.8
        front, distinct, places = jax.device_get(kernels(f, member))
        f = np.where(np.isnan(f), np.inf, f)
        assert (front == plain.front(f, member)).all()
        assert (distinct == plain.front(f, member, distinct=True)).all()
        assert (places[:, front] == f[front].T.argsort(1, kind="stable").argsort(1)).all()


@pytest.mark.parametrize(
    ("size", "objectives", "constraints"), [(40, 2, 0), (60, 3, 2), (MANY, 2, 1)]
)
def test_survival_equals_its_definition(size, objectives, constraints):
    @jax.jit
    def survive(f, g):
        pool = evaluated(f, f, g)
        kept = survival.survivors(pool, size // 2)
        return kept, pool.violation

    for seed in range(12):
        rng = np.random.default_rng(seed)
        f = plain.points_near_a_front(rng, size, objectives, noise=seed % 4)
        f[rng.random(f.shape) < seed % 3 / 5] = rng.choice([np.nan, np.inf, -np.inf])
        f[:3] = f[3:6]
        g = np.round(rng.normal(-2 + seed / 4, size=(size, constraints)), 1)
        g[rng.random(g.shape) < 0.05] = np.nan
        kept, violation = jax.device_get(survive(f, g))
        expected = np.nan_to_num(np.maximum(g, 0).sum(1), nan=np.finfo(float).max)
        expected[~np.isfinite(f).all(1) & ~(np.maximum(g, 0).sum(1) > 0)] = np.inf
        assert (violation == expected).all()
        assert (kept == plain.survivors(f, expected, size // 2)).all()


def cut_with(cut):
    return lambda f, member, count: cut(density.Front(f.T, member, places(f, member)), count)


@pytest.mark.parametrize("objectives", [2, 4])
def test_stepwise_crowding_equals_dropping_one_at_a_time(objectives):
    cut = cut_with(density.cut_by_crowding_stepwise)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        f, member = plain.points_near_a_front(rng, 60, objectives), rng.random(60) < 0.9
        f[:3], f[~member], count = f[3:6], np.nan, rng.integers(2 * objectives, 62)
        member &= ~np.isnan(f).any(1)
        expected = np.flatnonzero(member)[plain.cut_stepwise(f[member], count)]
        assert (np.flatnonzero(cut(f, member, count)) == expected).all()


def plain_cut_by_area(f, count):
    line = np.argsort(f[:, 0], kind="stable")
    for turn in range(4):
        area = np.diff(f[line, 0])[1:] * -np.diff(f[line, 1])[:-1]
        area = np.pad(area, 1, constant_values=np.inf)
        around = np.pad(area, 1, constant_values=np.inf)
        may_go = (area < around[:-2]) & (area <= around[2:]) | (turn == 3)
        weakest = np.argsort(area, kind="stable")[: max(len(line) - count, 0)]
        line = np.delete(line, weakest[may_go[weakest]])
    return np.sort(line)


def test_cut_by_area_equals_its_definition():
    cut = cut_with(lambda front, count: density.cut_by_area(front, count, rounds=4))
    for seed in range(20):
        rng = np.random.default_rng(seed)
        first, member = rng.random(60), rng.random(60) < 0.9
        first[:5] = first[5:10]
        f, count = np.column_stack([first * 1e200, (1 - first**0.5) * 1e200]), rng.integers(2, 62)
        f[~member] = rng.choice([np.inf, np.nan])
        expected = np.flatnonzero(member)[plain_cut_by_area(f[member] / 1e200, count)]
        assert (np.flatnonzero(cut(f, member, count)) == expected).all()
        assert len(expected) == min(count, member.sum())


def test_a_duel_removes_only_the_dominated_one():
    def points(f, g):
        return evaluated(np.zeros((len(f), 1)), np.array(f, float), np.array(g, float)[:, None])

    trials = points([[1, 2], [1, 3], [0, 5], [1, 1], [0, 0], [np.nan, 0]], [0, 0, 0, 0, 2, 0])
    parents = points([[1, 3], [1, 2], [5, 0], [1, 1], [9, 9], [9, 9]], [0, 0, 0, 0, 1, 1])
    stays = np.reshape(survival.duel(trials, parents), (2, -1))
    assert stays.tolist() == [[1, 0, 1, 1, 0, 0], [0, 1, 1, 0, 1, 1]]
