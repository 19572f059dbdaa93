"""Stochastic problems, and extra outputs."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from jaxmode import Problem
from tests.support import LOWER, UPPER, assert_same_bits, curve, excess, hosted, small

SIGMA = 0.2


def traced(x, key):
    noise = SIGMA * jax.random.normal(key, (2,), x.dtype)
    return jnp.stack(curve(x)) + noise, {"noise": noise[0]}


def plain(x, key):
    noise = SIGMA * key.normal(size=2)
    return curve(x) + noise, {"noise": noise[0]}


def noisy(function):
    return Problem(
        function, LOWER, UPPER, traceable=function is traced, stochastic=True, has_aux=True
    )


@pytest.mark.parametrize("function", [traced, plain])
def test_a_lucky_draw_does_not_win(function):
    results = jaxmode.sweep(noisy(function), small(), 4000, 6)
    error = np.concatenate([result.f - np.transpose(curve(result.x.T)) for result in results])
    assert abs(error.mean()) < SIGMA / 8 and np.abs(error).mean() < SIGMA / 4
    assert 0.7 < (error / np.concatenate([result.f_error for result in results])).std() < 1.4
    for result in results:
        assert result.evaluations == 4000 and jaxmode.nondominated(result.f).all()
        np.testing.assert_allclose(
            result.aux["noise"], result.f[:, 0] - curve(result.x.T)[0], atol=1e-12
        )
        assert result.columns()["f1_error"] == result.f_error[:, 0].tolist()


@pytest.mark.parametrize("function", [traced, plain])
def test_each_evaluation_has_its_own_key_across_a_resume(function, tmp_path):
    for budget in (400, 400, 1000):
        resumed = jaxmode.minimize(
            noisy(function), small(), budget, checkpoint=tmp_path / "run", log=True
        )
    whole = jaxmode.minimize(noisy(function), small(), 1000, log=True)
    assert_same_bits(resumed, whole)
    assert len(set(resumed.log.aux["noise"])) == len(resumed.log) == 1000
    resumed.save(tmp_path / "result")
    assert (jaxmode.load(tmp_path / "result").f_error == whole.f_error).all()


def of_size(x, size, key):
    return jnp.stack(curve(x)) + size * jax.random.normal(key, (2,), x.dtype)


def with_noise(size):
    return Problem(of_size, LOWER, UPPER, stochastic=True, data=float(size))


def test_lucky_parents_of_adaptive_do_not_last():
    for result in jaxmode.sweep(with_noise(0.3), jaxmode.adaptive(), 8_000, 4):
        parents = result.state.population
        luck = np.transpose(curve(np.asarray(parents.x).T)) - np.asarray(parents.f)
        assert luck.mean() < 0.3  # The best of so many single draws are two deviations off.
        assert np.median(excess(result.x)) < 0.1


def test_adaptive_spends_little_on_repeats_when_there_is_no_noise():
    log = jaxmode.minimize(with_noise(0), jaxmode.adaptive(), 4_000, log=True).log
    assert len(np.unique(log.x[1_000:3_000], axis=0)) > 1_800


def test_a_front_of_lucky_draws_is_reported_as_collapsed(tmp_path):
    lucky, sound = (jaxmode.sweep(with_noise(size), small(), 4_000, 6) for size in (2, 0.02))
    assert all(result.collapsed for result in lucky) and "collapsed" in repr(lucky)
    assert not any(result.collapsed for result in sound) and "collapsed" not in repr(sound)
    lucky[0].save(tmp_path / "result")
    loaded = jaxmode.load(tmp_path / "result")
    assert loaded.collapsed and "try moes()" in loaded.message and loaded.message in repr(loaded)


def test_a_noisy_front_is_measured_without_an_archive_too():
    result = jaxmode.minimize(with_noise(0.02), small().replace(archive=0), 4_000)
    assert len(result.f) > 5 and np.isfinite(result.f_error).all()


def test_a_stochastic_function_must_take_a_key():
    with pytest.raises(ValueError, match="gets key="):
        hosted(stochastic=True)
    with pytest.raises(ValueError, match="pass key="):
        noisy(plain).evaluate([UPPER])
    assert len(np.unique(noisy(plain).evaluate([UPPER, UPPER], key=0))) == 4


Report = collections.namedtuple("Report", ["steps", "profile"])


def test_compiled_extra_outputs_reach_the_result_its_tables_and_files(tmp_path):
    def objective(x):
        return curve(x), Report((10 * x[0]).astype(int), {"t": 2 * x[1:]})

    problem = Problem(objective, LOWER, UPPER, has_aux=True)
    for budget in (100, 400):
        result = jaxmode.minimize(problem, small(), budget, checkpoint=tmp_path / "run")
    assert (result.aux.steps == (10 * result.x[:, 0]).astype(int)).all()
    assert list(result.columns())[5:] == ["steps", "profile.t[0]", "profile.t[1]"]
    result.save(tmp_path / "result")
    assert (jaxmode.load(tmp_path / "result").aux["profile"]["t"] == 2 * result.x[:, 1:]).all()
    assert result.choose(limits={"steps": (3, 3)}).values["steps"] == 3


@pytest.mark.parametrize("log", [True, False])
def test_a_simulators_extra_outputs_may_be_anything(algorithm, log, tmp_path):
    buffer = np.zeros(3)

    def simulate(x):
        buffer[:] = x
        rare = {"warning": None, "late": 1} if x[0] > 0.5 else {}
        return curve(x), {
            "folder": f"run-{x[0]}",
            "copy": buffer,
            "ragged": [0] * int(3 * x[0]),
        } | rare

    for budget in (100, 410):
        options = {"checkpoint": tmp_path / "run", "log": log}
        result = jaxmode.minimize(hosted(simulate, has_aux=True), algorithm, budget, **options)
    result.save(tmp_path / "result")
    for aux in (result.aux, jaxmode.load(tmp_path / "result").aux):
        assert (aux["copy"] == result.x).all()
        assert aux["folder"].tolist() == [f"run-{value}" for value in result.x[:, 0]]
        assert (np.isnan(aux["late"]) == (result.x[:, 0] <= 0.5)).all()
        assert [len(cell) for cell in aux["ragged"]] == (3 * result.x[:, 0]).astype(int).tolist()
    result.to_csv(tmp_path / "front.csv")
    assert f"run-{result.x[0, 0]}" in (tmp_path / "front.csv").read_text()


def test_tell_takes_extra_outputs_and_a_file_keeps_them(tmp_path, x64):
    lab = Problem(None, LOWER, UPPER, has_aux=True)
    state, x = jaxmode.ask(lab, small(), jaxmode.init(lab, small(), jax.random.key(0)))
    state = jaxmode.tell(lab, small(), state, x[:, :2], aux={"third": x[:, 2]})
    jaxmode.save_state(tmp_path / "state", lab, small(), state)
    result = jaxmode.Result.from_state(
        lab, small(), jaxmode.load_state(tmp_path / "state", lab, small())
    )
    assert (result.aux["third"] == result.x[:, 2]).all()
