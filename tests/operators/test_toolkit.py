"""The public operators against their plain definitions."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxmode import operators as op
from jaxmode.algorithms.mode import grid
from jaxmode.algorithms.moead import neighbourhoods
from jaxmode.algorithms.nsga import niching
from jaxmode.operators import directions
from jaxmode.operators.points import evaluated
from tests import plain

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)


def box(size):
    none = np.zeros((1, size), bool)
    return op.Box(np.zeros((1, size)), np.ones((1, size)), none, none)


def points(f, g=None):
    return evaluated(f, f, np.zeros((len(f), 0)) if g is None else g)


@pytest.mark.parametrize(("size", "objectives"), [(37, 2), (60, 4), (450, 2)])
def test_dominance_ranks_and_crowding(size, objectives, each_form):
    rng = np.random.default_rng(size)

    @jax.jit
    def measure(f, g):
        pool = points(f, g)
        ranks = op.ranks(pool)
        return pool.violation, op.dominance(pool), ranks, op.crowding_distance(f, ranks)

    for _ in range(5):
        f = plain.awkward_points(rng, size, objectives, finite=False)
        f[np.abs(f) < 1e-300] = 0  # XLA flushes these in arithmetic.
        violation, dominates, ranks, crowding = map(
            np.asarray, measure(f, rng.integers(-5, 3, (size, 1)) * 1.0)
        )
        left = feasible = violation == 0
        by_violation = violation[:, None] < violation
        assert (dominates == (plain.dominates(f) & feasible[:, None] | by_violation)).all()
        assert (ranks[~feasible] == size).all()
        for rank in range(size):
            if not (front := plain.front(f, left)).any():
                break
            assert (ranks[front] == rank).all()
            np.testing.assert_allclose(crowding[front], plain.crowding(f[front]))
            left = left & ~front


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int32", "uint32", "int64", "uint64"])
def test_highest_orders_integers_exactly(dtype):
    info = np.iinfo(dtype)
    scores = np.array([info.max - 1, info.min, info.max, info.min + 1], dtype)
    kept = [op.highest(scores, np.ones(4, bool), count).tolist() for count in (1, 3)]
    assert kept == [[0, 0, 1, 0], [1, 0, 1, 1]]


def test_highest_keeps_members_and_puts_nan_last(each_form):
    scores, member = np.array([5, np.nan, 1, np.inf, 1, -np.inf]), np.arange(6) > 0
    assert np.flatnonzero(op.highest(scores, member, 2)).tolist() == [2, 3]


def test_everyone_enters_two_tournaments():
    beats = np.arange(9)[:, None] < np.arange(9)
    winners = np.asarray(jax.vmap(op.tournament, (0, None))(jax.random.split(KEY, 3000), beats))
    wins = (winners[..., None] == np.arange(9)).sum(1)
    assert wins.max() == 2
    np.testing.assert_allclose(wins.mean(0), np.linspace(2, 0, 9), atol=0.05)


def test_the_genetic_operators_draw_as_pymoos_do():
    pytest.importorskip("pymoo")
    from pymoo.operators.crossover.sbx import cross_sbx
    from pymoo.operators.mutation.pm import mut_pm

    count, rng, bounds = 20_000, np.random.default_rng(0), (np.zeros(1), np.ones(1))
    parents = np.repeat([[0.02], [0.6]], count, 0)
    column = np.ones((count, 1))
    theirs = cross_sbx(
        parents.reshape(2, count, 1), *bounds, 3 * column, column / 2, column / 2, random_state=rng
    )
    ours = op.simulated_binary_crossover(KEY, parents, box(1), 1.0, 3.0)
    assert stats.ks_2samp(theirs[0].ravel(), ours[:count, 0]).pvalue > 0.01
    theirs = mut_pm(
        parents, *bounds, np.full(2 * count, 5.0), np.full(2 * count, 0.5), False, random_state=rng
    )
    ours = op.polynomial_mutation(KEY, parents, box(1), eta=5.0)
    assert stats.ks_2samp(theirs.ravel(), ours[:, 0]).pvalue > 0.01


@pytest.mark.parametrize(("objectives", "size"), [(1, 1), (2, 100), (3, 91), (5, 85), (8, 72)])
def test_directions(objectives, size):
    assert len(directions.lattice(objectives, 100)) == size
    weights = directions.weights(objectives, 100)
    assert len(weights) == 100 and np.allclose(weights.sum(1), 1)


def test_niching_fills_the_emptiest_directions_nearest_first():
    rng, lines = np.random.default_rng(0), directions.lattice(3, 10)
    units = lines / np.linalg.norm(lines, axis=1, keepdims=True)

    @jax.jit
    def cut(z, member, ahead, count):
        front = op.Front(z.T, member, None, ahead)
        return niching.cut_by_niches(KEY, front, count, z, lines)

    for count in range(1, 14):
        z, role = rng.random((50, 3)) ** 2, rng.permutation(np.arange(50) % 5)
        z[:4] = z[4:8]
        member, ahead, z[role == 4] = (role > 0) & (role < 4), role == 0, np.inf
        kept = np.asarray(cut(z, member, ahead, count))
        z[role == 4] = 1
        niche = (z @ units.T).argmax(1)
        distance = (z**2).sum(1) - (z @ units.T).max(1) ** 2
        full = np.bincount(niche[kept | ahead], minlength=10)
        assert kept.sum() == count and member[kept].all()
        assert full[niche[kept]].max() <= full[niche[member & ~kept]].min() + 1
        for line in set(niche[kept]) - set(niche[ahead]):
            assert (
                distance[kept & (niche == line)].min() == distance[member & (niche == line)].min()
            )


def test_replacements_follow_one_trial_after_the_other():
    rng, weights = np.random.default_rng(0), np.maximum(directions.weights(2, 12), 1e-4)

    def replace(most):
        return jax.jit(
            lambda *a: neighbourhoods.replacements(KEY, *a[:2], weights, np.zeros(2), a[2], most)
        )

    unlimited, limited = replace(12), replace(2)
    for _ in range(10):
        f, g = rng.integers(1, 6, (24, 2)) * 1.0, rng.integers(-5, 3, (24, 1)) * 1.0
        f[0] = np.nan
        both, offered = points(f, g), rng.random((12, 12)) < 0.5
        trials, parents = both.take(np.arange(12)), both.take(np.arange(12, 24))
        violation = np.asarray(both.violation)
        for place, holder in enumerate(np.asarray(unlimited(trials, parents, offered))):
            rivals = [12 + place, *np.flatnonzero(offered[:, place])]
            ranks = [
                (violation[r], 0 if violation[r] else (weights[place] * f[r]).max()) for r in rivals
            ]
            assert holder == rivals[ranks.index(min(ranks))]
        assert np.bincount(limited(trials, parents, offered)).max() <= 2


def test_copies_share_a_cell_with_an_older_point():
    f = plain.awkward_points(np.random.default_rng(0), 90, 2, finite=False)
    f[np.abs(f) == 1e300] = 3
    found = grid.copies(points(f[50:]), points(f[:50]), np.array([0.5, 0.25]))
    cells = np.where(np.isfinite(f), np.round(f / [0.5, 0.25]), np.nan)
    assert found.tolist() == [(cells[:row] == cells[row]).all(1).any() for row in range(50, 90)]


def test_ranks_takes_plain_objectives():
    assert op.ranks(np.array([[0, 1], [1, 0], [1, 1], [np.nan, 0]])).tolist() == [0, 0, 1, 4]
    with pytest.raises(ValueError, match=r"Points or \(N, M\) objectives"):
        op.ranks(np.arange(3))
