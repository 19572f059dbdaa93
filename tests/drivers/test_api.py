import signal
import time

import jax
import numpy as np
import pytest

import jaxmode
from jaxmode.drivers import resources, scan
from tests import plain
from tests.support import assert_same_bits, case, curve, finish, hosted, small, start_python


def test_a_seed_gives_the_same_run_in_any_batch_and_on_any_number_of_devices(monkeypatch):
    alone = [jaxmode.minimize(case(), small(), 1500, seed) for seed in (4, 2**32 - 1, 0)]
    together = jaxmode.sweep(case(), small(), 1500, [4, 2**32 - 1, 0])
    monkeypatch.setattr(scan, "CPU_LANES", 1)
    in_batches = jaxmode.sweep(case(), small(), 1500, [4, 2**32 - 1, 0])
    assert [result.seed for result in together] == [4, 2**32 - 1, 0]
    assert not np.array_equal(alone[0].x, alone[1].x)
    for one, *others in zip(alone, together, in_batches, strict=True):
        for other in others:
            np.testing.assert_allclose(one.x, other.x, atol=1e-12)


def test_the_drivers_run_the_pure_core(x64):
    state = jaxmode.init(case(), small(), jax.random.key(5))
    for _ in range(60):
        state = jaxmode.step(case(), small(), state)
    expected = jaxmode.Result.from_state(case(), small(), state)
    np.testing.assert_allclose(
        jaxmode.minimize(case(), small(), 1220, seed=5).x, expected.x, atol=1e-12
    )


def test_a_sweep_batches_by_what_the_compiler_says_it_needs(monkeypatch, x64):
    job = jaxmode.drivers.planning.plan(case(), small(), 100, 4, None, {})
    whole = scan.ScanDriver(job, None)
    assert len(whole.batches) == 1 and len(whole.batches[0].trials.devices()) == 2
    needed = whole.run_generations.memory_analysis().temp_size_in_bytes
    monkeypatch.setattr(resources, "device_bytes", lambda: 2 * needed)
    assert len(scan.ScanDriver(job, None).batches) == 2
    monkeypatch.setattr(resources, "device_bytes", lambda: 100)
    with pytest.raises(ValueError, match="lower population"):
        scan.ScanDriver(job, None)


def test_states_parked_on_the_host_give_the_same_bits(monkeypatch):
    usual = jaxmode.sweep(case(), small(), 400, 3)
    monkeypatch.setattr(scan.ScanDriver, "_must_park", lambda *_: True)
    for pair in zip(usual, jaxmode.sweep(case(), small(), 400, 3), strict=True):
        assert_same_bits(*pair)


@pytest.mark.parametrize("count", [1, 45])
def test_all_start_points_are_evaluated_first(count):
    calls, start = [], np.random.default_rng(0).random((count, 3))
    problem = hosted(lambda x: calls.append(x) or curve(x))
    result = jaxmode.minimize(problem, small(), 60, start=start)
    assert len(calls) == 60 and (np.array(calls[:count]) == start).all()
    assert len(np.unique(calls[:20], axis=0)) == 20
    f = np.array([curve(x) for x in calls])
    assert plain.rows_of(result.f) == plain.rows_of(f[plain.front(f, np.ones(60, bool), True)])
    with pytest.raises(ValueError, match="too many for evaluations"):
        jaxmode.minimize(problem, small(), 20, start=np.zeros((21, 3)))


def test_wall_time_stops_a_run():
    for problem in (case(), hosted()):
        result = jaxmode.minimize(problem, small(), 10**9, seconds=0)
        assert result.status == "time" and result.evaluations == 20


def test_each_seed_stops_when_it_stagnates_as_it_would_alone():
    options = {
        "evaluations": 10**6,
        "stagnation": 200,
        "stagnation_tolerance": 0.003,
        "history": 100,
    }
    together = jaxmode.sweep(case(), small(), seeds=4, **options)
    assert len({result.evaluations for result in together}) > 1
    for result in together:
        alone = jaxmode.minimize(case(), small(), seed=result.seed, **options)
        assert (
            result.status == alone.status == "stagnation"
            and result.evaluations == alone.evaluations
        )
        np.testing.assert_allclose(result.f, alone.f, atol=1e-12)
        assert result.history.evaluations.tolist() == list(range(100, result.evaluations + 1, 100))
    assert np.isfinite(together.convergence()[1]).all()


def test_history_holds_the_fronts_of_shorter_runs(algorithm):
    result = jaxmode.minimize(case(), algorithm, 1000, history=True)
    assert_same_bits(result, jaxmode.minimize(case(), algorithm, 1000))
    for spent, front in zip(*result.history, strict=True):
        assert plain.rows_of(front) == plain.rows_of(jaxmode.minimize(case(), algorithm, spent).f)
    evaluations, volume = result.convergence()
    assert evaluations[0] == 20 and evaluations[-1] == 1000 and volume[-1] > volume[0]
    assert result.convergence(len)[1][-1] == len(result.f)


def test_a_callback_sees_each_generation_and_can_stop_the_run():
    seen = []

    def watch(result):
        seen.append((result.evaluations, result.status))
        return result.evaluations >= 80

    assert jaxmode.minimize(case(), small(), 1000, callback=watch).status == "callback"
    assert seen == [(spent, "running") for spent in (20, 40, 60, 80)]
    seen.clear()
    jaxmode.minimize(case(), small(), 1000, callback=watch, callback_every=50)
    assert [spent for spent, _ in seen] == [60, 100]


def test_ctrl_c_in_a_slow_function_keeps_the_front_so_far():
    calls = []

    def slow(x):
        calls.append(x)
        if len(calls) == 50:
            signal.raise_signal(signal.SIGINT)
            time.sleep(600)
        return curve(x)

    result = jaxmode.minimize(hosted(slow), small(), 1000)
    assert result.status == "interrupted"
    assert result.evaluations == 49 and (result.log.x == calls[:49]).all()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_importing_starts_nothing_and_one_call_uses_every_core():
    script = """
import jax
before = dict(jax.config.values)
import jaxmode
assert all(jax.config.values[name] == value for name, value in before.items())
jaxmode.problems.get("R_ZDT4")
jaxmode.use_all_cores()
assert jax.device_count() == jaxmode.drivers.devices.core_count()
"""
    assert finish(start_python("-W", "error", "-c", script)) == ("", "")
