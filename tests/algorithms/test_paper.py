"""That `mode` and `mode_de` are the paper's Table 1."""

import itertools

import jax
import numpy as np
import pytest

import jaxmode
from jaxmode.algorithms.mode.algorithm import STRATEGIES
from tests import plain
from tests.support import LOWER, UPPER, case, curve, excess, hosted, small

pytestmark = pytest.mark.usefixtures("x64")


def collapsed(algorithm):
    """Return a state whose parents are all one point, so any other trial has an outside donor."""
    state = jaxmode.init(hosted(), algorithm, jax.random.key(0))
    return state._replace(population=state.population._replace(x=np.full((20, 3), 0.5)))


def trials_at(algorithm, state, spent, seed=0):
    state = state._replace(evaluations=np.int32(spent), key=jax.random.key(seed))
    return np.asarray(jaxmode.ask(hosted(), algorithm, state)[1])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [*range(1000, 1200, 20), *range(2000, 2200, 20)]),
        ({"window": 0}, []),
        ({"period": 1110, "window": 50}, [1120, 1140, 2220, 2240, 2260]),
        ({"period": 2000, "window": 2000}, list(range(2000, 2400, 20))),
    ],
)
def test_random_vectors_are_donors_in_exactly_the_windows(options, expected):
    algorithm = jaxmode.mode_de(population=20, archive=30, **options)
    state = collapsed(algorithm)
    assert [
        e for e in range(20, 2400, 20) if (trials_at(algorithm, state, e) != 0.5).any()
    ] == expected


def test_mode_never_uses_random_vectors():
    algorithm = jaxmode.mode(population=20, archive=30)
    state = collapsed(algorithm)
    assert all((trials_at(algorithm, state, e) == 0.5).all() for e in range(20, 2400, 20))


def test_random_vectors_hold_for_a_period_and_are_then_redrawn():
    # With F = 0 and CR = 1 a trial is a copy of its first donor.
    algorithm = jaxmode.mode_de(0, 1, population=20, archive=30)
    state = collapsed(algorithm)

    def vectors(spent):
        seen = np.concatenate([trials_at(algorithm, state, spent, seed) for seed in range(40)])
        return set(plain.rows_of(seen)) - {(0.5,) * 3}

    assert len(vectors(1000)) == len(vectors(2000)) == 20
    assert vectors(1000) == vectors(1180)
    assert not vectors(1000) & vectors(2000)


def test_only_trials_are_evaluated_and_survival_and_archive_are_the_plain_ones():
    calls = []
    problem, algorithm = hosted(lambda x: calls.append(x) or curve(x)), small()
    state = jaxmode.init(problem, algorithm, jax.random.key(1))
    archive = plain.archive_after(np.empty((0, 2)), np.asarray(state.population.f), 30)
    for generation in range(2, 70):
        parents = np.asarray(state.population.f)
        state = jaxmode.step(problem, algorithm, state)
        assert len(calls) == state.evaluations == 20 * generation
        trials = np.array([curve(x) for x in calls[-20:]])
        pool = np.concatenate([trials, parents])
        assert (state.population.f == pool[plain.survivors(pool, np.zeros(40), 20)]).all()
        archive = plain.archive_after(archive, trials, 30)
        assert plain.rows_of(state.archive.f[state.archive.valid]) == plain.rows_of(archive)


def test_best_is_any_member_of_the_first_front_and_archive_donors_are_real_rows():
    state = jaxmode.init(hosted(), small(), jax.random.key(2))
    x, f = np.asarray(state.population.x), np.asarray(state.population.f)

    def copies(algorithm, state):
        seen = np.concatenate([trials_at(algorithm, state, 20, seed) for seed in range(30)])
        return set(plain.rows_of(seen))

    leaders = set(plain.rows_of(x[plain.front(f, np.ones(20, bool))]))
    assert 1 < len(leaders) < 20
    assert copies(jaxmode.mode_de(0, 1, 20, 30, "best/1"), state) == leaders
    state = state._replace(population=state.population._replace(x=np.full((20, 3), 0.5)))
    assert copies(jaxmode.mode_de(0, 1, 20, 30, archive_donors=True), state) == leaders | {
        (0.5,) * 3
    }


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_smallest_population_runs_and_one_fewer_is_refused(strategy):
    least = STRATEGIES[strategy][0] + 1
    for make in (jaxmode.mode, jaxmode.mode_de):
        with pytest.raises(ValueError, match=f"population = {least - 1}.*minimum is {least}"):
            make(population=least - 1, strategy=strategy)
    result = jaxmode.minimize(hosted(), jaxmode.mode_de(population=least, strategy=strategy), 400)
    assert np.median(excess(result.x)) < 0.05


def test_the_other_readings_together_find_the_front():
    options = {"repair": "midpoint", "archive_donors": True, "cut": "stepwise", "duel": True}
    result = jaxmode.minimize(case(), jaxmode.mode_de(0.5, 0.5, 20, 30, **options), 4000)
    assert len(result.f) == 30 and excess(result.x).max() < 0.01
    assert (result.x > LOWER).all() and (result.x < UPPER).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *itertools.product(["scale"], [-0.1, 2.1, np.nan, "0.5", None]),
        *itertools.product(["crossover"], [-0.1, 1.1, np.nan]),
        *itertools.product(["population", "archive"], [-1, 10.5, 10**6, True]),
        *[
            ("population", 0),
            ("strategy", "rand/3"),
            ("repair", "wrap"),
            ("cut", "twice"),
            ("period", 0),
            ("window", 5001),
        ],
    ],
)
def test_bad_settings_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        jaxmode.mode_de(**{name: value})
