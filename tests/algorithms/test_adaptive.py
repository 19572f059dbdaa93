import jax
import numpy as np
import pytest

import jaxmode
from jaxmode import problems
from tests.support import assert_same_bits, case, hosted


def test_it_is_the_default_and_sizes_itself_by_the_budget():
    assert_same_bits(
        jaxmode.minimize(hosted(), evaluations=320),
        jaxmode.minimize(hosted(), jaxmode.adaptive(20), 320),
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
    # Trials are told that they are good only if their CR is 0.9.
    algorithm = jaxmode.adaptive(20, 30)
    state = jaxmode.init(hosted(), algorithm, jax.random.key(0))
    assert (state.memory["rates"][1] == 0.9).mean() < 0.6
    for generation in range(1, 200):
        state, _ = jaxmode.ask(hosted(), algorithm, state)
        worth = np.where(state.memory["trial_rates"][1] == 0.9, -generation, 9.0)
        state = jaxmode.tell(hosted(), algorithm, state, np.column_stack([worth, worth]))
    assert (state.memory["rates"][1] == 0.9).all()


@pytest.mark.parametrize("progresses", [False, True])
def test_only_an_idle_population_is_refined(progresses, x64):
    algorithm, filled, sampled = jaxmode.adaptive(20, 30), [], []
    state = jaxmode.init(hosted(), algorithm, jax.random.key(0))
    for generation in range(1, 80):
        state, x = jaxmode.ask(hosted(), algorithm, state)
        filled.append(not state.memory["own_parent"][10:].all())
        sampled.append(bool(state.memory["sampled"]))
        f = np.column_stack([x[:, 0], -x[:, 0]]) - 10 * (generation if progresses else 1)
        state = jaxmode.tell(hosted(), algorithm, state, f)
    assert any(filled) == any(sampled) == (not progresses)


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


def test_an_earlier_state_gains_a_strategy_and_keeps_all_else(tmp_path, x64):
    algorithm = jaxmode.adaptive(20, 30)
    state = jaxmode.init(hosted(), algorithm, jax.random.key(0))
    names = ("rates", "trial_rates", "own_parent", "age", "idle", "gain")
    earlier = state._replace(memory={name: state.memory[name] for name in names})
    jaxmode.save_state(tmp_path / "state.npz", hosted(), algorithm, earlier)
    loaded = jaxmode.load_state(tmp_path / "state.npz", hosted(), algorithm)
    assert loaded.memory.keys() == state.memory.keys()
    assert all((loaded.memory[name] == state.memory[name]).all() for name in names)
    assert jaxmode.step(hosted(), algorithm, loaded).evaluations == 40


@pytest.mark.parametrize(("name", "distance"), [("ZDT4", 0.01), ("DTLZ3", 0.1)])
def test_most_seeds_pass_the_local_fronts_in_both_precisions(name, distance):
    # The nearest local fronts lie 0.1 and 1 behind the true ones.
    for dtype in (np.float64, np.float32):
        results = jaxmode.sweep(problems.get(name), seeds=7, dtype=dtype)
        assert np.median([problems.score(name, r.f)["igd_plus"] for r in results]) < distance
