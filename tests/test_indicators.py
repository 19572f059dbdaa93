import sys

import numpy as np
import pytest

import jaxmode
from tests import plain
from tests.support import finish, hosted, start_python


@pytest.mark.filterwarnings("ignore:no point is better")
def test_hypervolume_of_integers_equals_counting_cells_and_never_shrinks():
    rng = np.random.default_rng(0)
    for objectives in (1, 2, 3, 4):
        f, cells = (
            rng.integers(0, 7, (12, objectives)),
            np.indices((5,) * objectives).reshape(objectives, -1).T,
        )
        volumes = [jaxmode.hypervolume(f[:count], [5] * objectives) for count in range(13)]
        assert volumes == [(f[:count, None] <= cells).all(2).any(0).sum() for count in range(13)]
        assert volumes == sorted(volumes) and volumes[-1] == jaxmode.hypervolume(f * 1.0, 5.0)


def test_indicators_follow_the_users_signs_and_skip_failures():
    f = np.array([[1, -2], [2, -1], [np.nan, 0]])
    assert jaxmode.hypervolume(f, [3, -3], maximize=[False, True]) == 3
    assert jaxmode.igd_plus(f, [[1, -1]], maximize=[False, True]) == 1
    assert jaxmode.nondominated(f, maximize=[True, True]).tolist() == [False, True, False]
    with pytest.raises(ValueError, match=r"needs \(N, 3\)"):
        jaxmode.hypervolume(f, [3, 3, 3])


@pytest.mark.parametrize("objectives", [1, 2, 3, 5])
def test_nondominated_equals_its_definition(objectives):
    for seed in range(10):
        f = plain.awkward_points(np.random.default_rng(seed), 80, objectives, finite=False)
        assert (
            jaxmode.nondominated(f) == plain.front(f, np.isfinite(f).all(1), distinct=True)
        ).all()


def test_the_front_of_50_000_points_needs_no_quadratic_memory():
    script = """
import numpy as np, jaxmode
f = np.random.default_rng(0).dirichlet(np.ones(3), 50_000)
assert jaxmode.nondominated(f).all()
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""
    if sys.platform != "linux":
        pytest.skip("peak memory is read from /proc")
    assert int(finish(start_python("-c", script))[0]) < 1_000_000


def test_many_objectives_get_an_estimate_that_says_so():
    f = plain.points_near_a_front(np.random.default_rng(0), 90, 8)
    with pytest.warns(match="is an estimate"):
        estimate = jaxmode.hypervolume(f, [1.1] * 8)
    assert estimate == jaxmode.hypervolume(f, [1.1] * 8, exact=False)
    assert estimate == pytest.approx(jaxmode.hypervolume(f, [1.1] * 8, exact=True), rel=0.01)
    corners = 0.5 * np.eye(40)[:2]
    assert jaxmode.hypervolume(corners, [1] * 40, exact=False) == pytest.approx(0.75, rel=0.01)


def test_a_missing_or_wrong_reference():
    assert jaxmode.hypervolume([[0, 10], [10, 0]]) == 21
    with pytest.warns(match="no point is better"):
        assert jaxmode.hypervolume([[1, 2]], [3, 3], maximize=True) == 0


def test_forty_objectives_have_a_history_and_can_stagnate():
    problem = hosted(lambda x: x[0] * np.cos(np.arange(40)) + x[1])
    result = jaxmode.minimize(
        problem,
        jaxmode.mode(population=8, archive=8),
        160,
        history=True,
        stagnation=16,
        stagnation_tolerance=0.5,
    )
    assert result.status == "stagnation" and result.convergence()[1][-1] > 0
    assert jaxmode.igd_plus(result.f + 1, result.f) > 0 and jaxmode.nondominated(result.f).all()
