import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from jaxmode.algorithms.moes.trials import Rows
from tests import support
from tests.support import assert_same_bits

SIZE = 40
ENDS = np.random.default_rng(0).uniform(-0.5, 0.5, (2, SIZE))
WAY = np.linspace(0, 1, 200)
FRONT = np.stack([WAY**2, (1 - WAY) ** 2], 1)


def spheres(x):
    return ((x[None] - ENDS) ** 2).sum(1) / ((ENDS[0] - ENDS[1]) ** 2).sum()


def noisy_spheres(x, key):
    return spheres(x) + jax.random.normal(key, (2,), x.dtype)


def share(f, front=FRONT):
    return jaxmode.hypervolume(f, [1.1, 1.1]) / jaxmode.hypervolume(front, [1.1, 1.1])


def boxed(objective=spheres, **options):
    return jaxmode.Problem(objective, -1, np.ones(SIZE), **options)


def search(problem, evaluations=12_800, **options):
    return jaxmode.minimize(problem, jaxmode.moes(), evaluations, **options)


@pytest.mark.parametrize("size", [8, 9, 31, 100, 128, 513, 5_000])
def test_every_row_has_a_use_and_mirror_images_share_a_key(size):
    rows = Rows.of(size)
    assert min(rows) >= 1 and rows.samples + rows.walkers + rows.interpolated == size
    groups = rows.noise_groups()
    samples, images = rows.of_samples(groups)
    np.testing.assert_array_equal(samples, images)
    assert len(set(groups[rows.samples :])) == 1 and groups.max() < size


def test_noise_as_large_as_the_front_cancels_between_shared_keys():
    result = search(boxed(noisy_spheres, stochastic=True))
    assert share(np.array([spheres(x) for x in result.x])) > 0.8
    assert result.evaluations == 12_800 and not result.collapsed


def test_it_reaches_the_middle_of_a_concave_front():
    def fonseca(x):
        return -jnp.expm1(-jnp.stack([((x - sign * SIZE**-0.5) ** 2).sum() for sign in (1, -1)]))

    result = search(jaxmode.Problem(fonseca, center=np.zeros(SIZE), scale=0.05), 25_600)
    front = -np.expm1(-4 * FRONT)
    assert share(result.f, front) > 0.9
    assert np.abs(result.f - (1 - 1 / np.e)).max(1).min() < 0.05


def test_it_stays_within_bounds_and_meets_constraints():
    seen = []

    def objective(x):
        seen.append(x)
        return ((x - 2) ** 2).mean(), ((x + 2) ** 2).mean()

    problem = boxed(objective, constraints=lambda x: [0.8 - x[0], x[1] + 0.8], traceable=False)
    result = search(problem, 25_600)
    assert np.abs(seen).max() == 1
    assert result.feasible and (result.x[:, 0] >= 0.8).all() and (result.x[:, 1] <= -0.8).all()
    assert result.f.min(0).max() < 2  # 4 in the middle of the box, and 1.17 at best


def test_shares_logarithms_and_equalities_hold():
    def objective(v):
        return v["mix"][0] + jnp.log(v["rate"]) ** 2, 1 - v["mix"][0] + v["mix"][1] + v["a"] ** 2

    variables = {"mix": jaxmode.Shares(4), "rate": jaxmode.Real(1e-4, 100, log=True)}
    variables |= {"a": jaxmode.Real(-1, 1), "b": jaxmode.Real(-1, 1)}
    problem = jaxmode.Problem(
        objective, variables=variables, equalities=lambda v: v["a"] + v["b"] - 0.5
    )
    result = search(problem, 6_400)
    found = result.candidates
    np.testing.assert_allclose(found["mix"].sum(1), 1)
    np.testing.assert_allclose(found["a"] + found["b"], 0.5, atol=1e-4)
    assert result.feasible and np.median(result.f.sum(1)) < 1.02 and np.ptp(result.f[:, 0]) > 0.8


@pytest.mark.filterwarnings("ignore:.*evaluations failed")
@pytest.mark.parametrize("name", support.CASES)
def test_awkward_values_leave_the_walkers_finite(name):
    result = jaxmode.minimize(support.case(name), jaxmode.moes(32), 3_200)
    assert all(np.isfinite(value).all() for value in result.state.memory.values())
    assert np.isfinite(result.f).all() and bool(len(result.f)) == (name != "nan everywhere")
    if name not in ("nan everywhere", "one point", "two points"):
        assert np.median(support.excess(result.x)) < 0.01


def test_one_objective():
    assert search(boxed(lambda x: spheres(x)[:1])).f.min() < 1e-3


def test_the_walkers_begin_at_given_points():
    assert share(search(boxed(), 640, start=ENDS.mean(0, keepdims=True)).f) > 0.7
    first = search(boxed(), 3_200)
    state = search(boxed(), 256, known=first).state
    assert np.median([spheres(np.asarray(x)).sum() for x in state.memory["walker_x"]]) < 1.1


def test_ask_and_tell_give_what_step_gives(x64):
    problem, algorithm, key = boxed(), jaxmode.moes(32), jax.random.key(0)
    stepped = told = jaxmode.init(problem, algorithm, key)
    for _ in range(4):
        stepped = jaxmode.step(problem, algorithm, stepped)
        told, x = jaxmode.ask(problem, algorithm, told)
        told = jaxmode.tell(problem, algorithm, told, jax.vmap(spheres)(x))
    np.testing.assert_allclose(told.memory["walker_x"], stepped.memory["walker_x"], atol=1e-9)
    assert np.ptp(np.asarray(told.memory["walker_x"]), axis=0).max() > 0.01


def test_it_follows_a_problem_that_has_changed(x64):
    problem, algorithm = boxed(lambda x, shift: spheres(x - shift), data=0.0), jaxmode.moes()
    state, moved = search(problem, 6_400).state, problem.with_data(0.3)
    state = jaxmode.reevaluate(moved, algorithm, state)
    for _ in range(60):
        state = jaxmode.step(moved, algorithm, state)
    assert share(jaxmode.Result.from_state(moved, algorithm, state).f) > 0.9


def test_a_resumed_run_and_a_sweep_give_the_same_bits(tmp_path):
    problem = boxed(noisy_spheres, stochastic=True)
    whole = search(problem, 2_560)
    search(problem, 1_280, checkpoint=tmp_path / "run.npz")
    assert_same_bits(whole, search(problem, 2_560, checkpoint=tmp_path / "run.npz"))
    assert_same_bits(whole, jaxmode.sweep(problem, jaxmode.moes(), 2_560, 2)[0])


def test_workers_give_compared_candidates_the_same_noise():
    def objective(x, key):
        return {"a": x[0], "b": key.random()}

    problem = jaxmode.Problem(objective, center=np.zeros(3), stochastic=True, traceable=False)
    result = jaxmode.minimize(problem, jaxmode.moes(32), 128, workers=2)
    samples, images = Rows.of(32).of_samples(result.log.f[32:64, 1])
    np.testing.assert_array_equal(samples, images)
    assert len(np.unique(samples)) == Rows.of(32).pairs


@pytest.mark.parametrize(
    "kind", [jaxmode.Integer(0, 9), jaxmode.Choice(["a", "b"]), jaxmode.Real(0, 1, step=0.1)]
)
def test_discrete_variables_are_refused(kind):
    problem = jaxmode.Problem(lambda v: v["a"], variables={"a": jaxmode.Real(0, 1), "b": kind})
    with pytest.raises(ValueError, match="b is not continuous; use adaptive"):
        search(problem)


def test_a_population_too_small_for_two_walkers_is_refused():
    with pytest.raises(ValueError, match="population"):
        jaxmode.moes(7)
