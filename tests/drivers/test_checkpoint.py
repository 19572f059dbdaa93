import os
import shutil
import signal
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from jaxmode.files import store
from tests.support import (
    LOWER,
    UPPER,
    assert_same_bits,
    case,
    curve,
    finish,
    hosted,
    small,
    start_python,
    wait_for,
)

# Saves without pause, so that a kill is likely to land in the middle of a write.
ENDLESS = """
import sys, jax, jaxmode
from jaxmode.drivers import checkpoint, loop
from tests.support import case, small
jax.config.update("jax_num_cpu_devices", 2)
checkpoint.SHORTEST_INTERVAL, checkpoint.SHARE_OF_TIME, loop.STRIDE_SECONDS = 0, 1e9, 0
results = jaxmode.sweep(case(), small(), 10**9, 3, checkpoint=sys.argv[1])
print(results[0].status, len(results[0].f) > 0)
"""


@pytest.mark.parametrize("problem", [case(), hosted()], ids=["compiled", "hosted"])
def test_a_finished_run_extends_to_the_bits_of_a_longer_one(algorithm, problem, tmp_path):
    options = {"history": True, "stagnation": 500, "stagnation_tolerance": 0}
    for budget in (700, 700, 1300):
        resumed = jaxmode.minimize(
            problem, algorithm, budget, checkpoint=tmp_path / "a/run", **options
        )
    whole = jaxmode.minimize(problem, algorithm, 1300, **options)
    assert_same_bits(resumed, whole)
    np.testing.assert_equal(resumed.history, whole.history)


def test_stagnant_seeds_stay_stopped_after_a_resume(tmp_path):
    options = {"seeds": 4, "stagnation": 200, "stagnation_tolerance": 0.003}
    whole = jaxmode.sweep(case(), small(), 10**6, **options)
    for budget in (min(result.evaluations for result in whole) + 40, 10**6):
        resumed = jaxmode.sweep(case(), small(), budget, checkpoint=tmp_path / "run", **options)
    for pair in zip(resumed, whole, strict=True):
        assert_same_bits(*pair)


def test_real_kills_and_ctrl_c_resume_to_the_same_bits(tmp_path):
    path = tmp_path / "run.npz"

    def spent():
        return store.read(path, "checkpoint")[1]["evaluations"].max() if path.exists() else 0

    for how, delay in ((signal.SIGKILL, 0.013), (signal.SIGINT, 0.1), (signal.SIGKILL, 0.2)):
        before, process = spent(), start_python("-c", ENDLESS, path)
        wait_for(lambda before=before: spent() > before, process)
        time.sleep(delay)
        process.send_signal(how)
        out, _ = finish(process, 0 if how == signal.SIGINT else -how)
        assert out == ("interrupted True\n" if how == signal.SIGINT else "")
    budget = spent() + 500
    resumed = jaxmode.sweep(case(), small(), budget, 3, checkpoint=path)
    assert list(tmp_path.iterdir()) == [path]
    for pair in zip(resumed, jaxmode.sweep(case(), small(), budget, 3), strict=True):
        assert_same_bits(*pair)


@pytest.mark.parametrize("kind", ["plain", "known", "few points", "noisy", "pending"])
def test_a_changed_function_is_refused_and_the_same_one_is_not(kind, tmp_path):
    def problem(shift):
        def objective(x, key=None):
            changed = shift * jnp.where(x[0] > 0.7 if kind == "few points" else True, 1.0, 0.0)
            noise = 0 if key is None else 0.01 * jax.random.normal(key)
            return jnp.stack(curve(x)) + changed + noise

        return jaxmode.Problem(objective, LOWER, UPPER, stochastic=kind == "noisy")

    path = tmp_path / "run.npz"
    options = {"checkpoint": path, "log": kind == "pending"}
    if kind == "known":  # They need not agree with the function.
        options["known"] = np.full((15, 3), 0.5), np.linspace([0, 0.5], [0.5, 0], 15)
    if kind == "pending":
        options["callback"] = lambda _: shutil.copy(f"{path}.journal", tmp_path / "kept")
    jaxmode.minimize(problem(0.0), small(), 20 if kind == "pending" else 80, **options)
    if options.pop("callback", None):
        path.unlink()
        (tmp_path / "kept").rename(f"{path}.journal")
    with pytest.raises(ValueError, match="other values"):
        jaxmode.minimize(problem(0.1), small(), 160, **options)
    assert jaxmode.minimize(problem(0.0), small(), 160, **options).evaluations == 160


@pytest.mark.skipif(sys.platform != "linux", reason="looks the open files up in /proc")
def test_each_rename_is_on_the_disk_before_the_journal_goes(tmp_path, monkeypatch):
    events, fsync, replace, unlink = [], os.fsync, os.replace, os.unlink

    def noting(kind, function, name):
        def call(*arguments):
            events.append((kind, os.path.basename(name(arguments[-1]))))
            return function(*arguments)

        monkeypatch.setattr(os, function.__name__, call)

    noting("sync", fsync, lambda descriptor: os.readlink(f"/proc/self/fd/{descriptor}"))
    noting("rename", replace, str)
    noting("remove", unlink, str)
    jaxmode.minimize(hosted(), small(), 20, checkpoint=tmp_path / "new" / "run.npz")
    for name in ("run.npz.journal", "run.npz"):
        assert events[events.index(("rename", name)) + 1] == ("sync", "new")
    assert events.index(("rename", "run.npz")) < events.index(("remove", "run.npz.journal"))


def test_a_foreign_or_damaged_checkpoint_is_refused_and_left_alone(algorithm, tmp_path):
    path = tmp_path / "run.npz"
    usual = {"problem": case(), "algorithm": algorithm, "evaluations": 200, "checkpoint": path}
    result = jaxmode.minimize(**usual)
    whole = path.read_bytes()
    other_function = jaxmode.Problem(lambda x, _: curve(1 - x), LOWER, UPPER, data=case().data)
    for change, cause in [
        ({"problem": case(upper=[1, 1, 2])}, "bounds"),
        ({"problem": case("scaled")}, "data"),
        ({"problem": other_function}, "other values"),
        ({"algorithm": jaxmode.mode_de(0.5, population=20, archive=30)}, "algorithm"),
        ({"seed": 1}, "seeds"),
        ({"dtype": "float32"}, "dtype"),
        ({"evaluations": 100}, "has spent 200"),
    ]:
        with pytest.raises(ValueError, match=cause):
            jaxmode.minimize(**usual | change)
        assert path.read_bytes() == whole
    flipped = whole[:3000] + bytes(byte ^ 255 for byte in whole[3000:3400]) + whole[3400:]
    for damaged in (whole[:-1], whole[:500], flipped, b"", b"f1,f2\n"):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="cut short, damaged"):
            jaxmode.minimize(**usual)
        assert path.read_bytes() == damaged
    result.save(path)
    for target, cause in [
        (path, "a result file"),
        (tmp_path, "a folder"),
        (path / "below", "cannot be written"),
    ]:
        with pytest.raises(ValueError, match=cause):
            jaxmode.minimize(**usual | {"checkpoint": target})
