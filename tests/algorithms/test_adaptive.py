import jax
import numpy as np
import pytest

import jaxmode
from jaxmode import problems
from jaxmode.algorithms.adaptive import moves, shares
from tests.support import assert_same_bits, case, hosted


def test_it_is_the_default_and_sizes_itself_by_the_budget():
    assert_same_bits(
        jaxmode.minimize(hosted(), evaluations=5_020),
        jaxmode.minimize(hosted(), jaxmode.adaptive(20), 5_020),
    )
    assert [jaxmode.adaptive().population_size(budget) for budget in (5000, 50_000, 500_000)] == [
        20,
        40,
        100,
    ]


def test_an_extended_run_keeps_its_population(tmp_path):
    algorithm = jaxmode.adaptive(archive=30)
    for budget in (400, 20_000):
        result = jaxmode.minimize(case(), algorithm, budget, checkpoint=tmp_path / "run")
    assert_same_bits(result, jaxmode.minimize(case(), jaxmode.adaptive(20, 30), 20_000))


def test_the_smallest_population_runs_and_one_fewer_is_refused():
    assert len(jaxmode.minimize(hosted(), jaxmode.adaptive(4, 2), 200).f) == 2
    with pytest.raises(ValueError, match="minimum is 4"):
        jaxmode.adaptive(population=3)


def test_rates_that_work_spread(x64):
    # Trials are told that they are good only if their CR is 0.2.
    algorithm = jaxmode.adaptive(20, 30)
    state = jaxmode.init(hosted(), algorithm, jax.random.key(0))
    assert (state.memory["rates"][1] == 0.2).mean() < 0.6
    for generation in range(1, 200):
        state, _ = jaxmode.ask(hosted(), algorithm, state)
        worth = np.where(state.memory["trial_rates"][1] == 0.2, -generation, 9.0)
        state = jaxmode.tell(hosted(), algorithm, state, np.column_stack([worth, worth]))
    assert (state.memory["rates"][1] == 0.2).mean() > 0.9


@pytest.mark.parametrize("step", range(len(moves.STEPS)))
def test_the_step_that_gains_gets_most_of_the_trials(step, x64):
    algorithm, chosen = jaxmode.adaptive(20, 30), []
    state = jaxmode.init(hosted(), algorithm, jax.random.key(0))
    for generation in range(1, 20):
        state, _ = jaxmode.ask(hosted(), algorithm, state)
        chosen.append(state.memory["moves"] == step)
        worth = np.where(chosen[-1], -generation, 9.0)
        state = jaxmode.tell(hosted(), algorithm, state, np.column_stack([worth, worth]))
    assert np.mean(chosen[10:]) > 0.8
    chances = shares.move_shares(np.full(5, 0.3), 1.5, state.memory, state.archive)
    assert np.isclose(chances.sum(), 1) and chances[: len(moves.STEPS)].min() > 0.01


@pytest.mark.parametrize("progresses", [False, True])
def test_only_an_idle_population_interpolates(progresses, x64):
    algorithm, interpolated = jaxmode.adaptive(20, 30), []
    state = jaxmode.init(hosted(), algorithm, jax.random.key(0))
    for generation in range(1, 80):
        state, x = jaxmode.ask(hosted(), algorithm, state)
        interpolated.append(state.memory["moves"] == moves.INTERPOLATION)
        f = np.column_stack([x[:, 0], -x[:, 0]]) - 10 * (generation if progresses else 1)
        state = jaxmode.tell(hosted(), algorithm, state, f)
    assert np.any(interpolated) == (not progresses)


def test_most_seeds_cross_an_infeasible_band():
    results = jaxmode.sweep(problems.get("DASCMOP1"), evaluations=100_000, seeds=3)
    assert np.median([problems.score("DASCMOP1", r.f)["igd_plus"] for r in results]) < 0.02


def test_a_narrow_rotated_valley_is_followed_to_its_front():
    random = np.random.default_rng(0)
    axes = np.linalg.qr(random.normal(size=(8, 8)))[0] * np.logspace(0, 3, 8)
    centres = random.uniform(-2, 2, (2, 8))
    scale = (((centres[0] - centres[1]) @ axes) ** 2).sum()
    problem = jaxmode.Problem(
        lambda x: (((x[None] - centres) @ axes) ** 2).sum(1) / scale, -5, [5] * 8
    )
    # On the front the two distances sum to 1.
    assert np.median(np.sqrt(jaxmode.minimize(problem, evaluations=30_000).f).sum(1)) < 1.001


def test_an_earlier_state_loses_its_strategy_and_keeps_all_else(tmp_path, x64):
    algorithm = jaxmode.adaptive(20, 30)
    state = jaxmode.init(hosted(), algorithm, jax.random.key(0))
    kept = {name: state.memory[name] for name in ("rates", "trial_rates", "age", "idle", "gain")}
    retired = {"own_parent": np.ones(20, bool), "moves": np.ones((10, 3)), "shape": np.eye(3)}
    earlier = state._replace(memory=kept | retired)
    jaxmode.save_state(tmp_path / "state.npz", hosted(), algorithm, earlier)
    loaded = jaxmode.load_state(tmp_path / "state.npz", hosted(), algorithm)
    assert jax.eval_shape(lambda: loaded.memory) == jax.eval_shape(lambda: state.memory)
    assert all((loaded.memory[name] == value).all() for name, value in kept.items())
    assert jaxmode.step(hosted(), algorithm, loaded).evaluations == 40


@pytest.mark.parametrize(("name", "distance"), [("ZDT4", 0.01), ("DTLZ3", 0.1)])
def test_most_seeds_pass_the_local_fronts_in_both_precisions(name, distance):
    # The nearest local fronts lie 0.1 and 1 behind the true ones.
    for dtype in (np.float64, np.float32):
        results = jaxmode.sweep(problems.get(name), seeds=7, dtype=dtype)
        assert np.median([problems.score(name, r.f)["igd_plus"] for r in results]) < distance
