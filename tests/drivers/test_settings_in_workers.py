"""A worker computes what the script would. Each script runs as users run theirs."""

import json
import os
import signal
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest

import jaxmode
from jaxmode.drivers.devices import core_count
from jaxmode.drivers.planning import plan
from tests.drivers.test_workers import assert_ended
from tests.support import curve, finish, hosted, small, start_python, wait_for

MODULES = {
    "model": """
import functools, logging, threading
from random import random, seed
from package import tables

LOAD, OPTIONS, LOCK, LOG, MISSING = 1, {"gain": 1}, threading.Lock(), logging.getLogger(), object()
CONNECTION = None

class Solver:
    steps = 1
    def __init__(self):
        self.lock, self.tolerance = threading.Lock(), 1
    def run(self, given=MISSING):
        with self.lock:
            return self.steps * self.tolerance * (given is MISSING)

SOLVER = Solver()

@functools.cache
def mesh():
    return LOAD

def patched():
    return 1

def stress(options=OPTIONS):
    import late
    import random as library
    library.seed(3)
    with LOCK:
        own = [LOAD, options["gain"], OPTIONS["x"], SOLVER.run(), mesh(), patched()]
    return [*own, tables.RATE, late.BIAS, random()]
""",
    "package/__init__": "",
    "package/tables": "RATE = 1",
    "late": "BIAS = 1",
    "hidden": "BIAS = 1",
}
SCRIPT = """
import functools, importlib, json, multiprocessing, sqlite3, sys, threading
from concurrent.futures import ProcessPoolExecutor
import jaxmode, hidden, late, model
from model import OPTIONS

@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

def simulate(x):
    OPTIONS["x"] = float(x[0])
    return (x[0], 1 - x[0]), [*model.stress(), factorial(4)]

GUARD = threading.Lock()

def guarded(x):
    with GUARD:
        return simulate(x)

def by_name(x):
    return (x[0], importlib.import_module(sys.argv[2]).BIAS), None

def set_up():
    model.LOAD = 77

def run(function=simulate, **options):
    problem = jaxmode.Problem(function, [0], [1], traceable=False, has_aux=True)
    try:
        return jaxmode.minimize(problem, jaxmode.mode(population=4), 4, **options).log.aux.tolist()
    except ValueError as error:
        return str(error)

if __name__ == "__main__":
    model.LOAD, OPTIONS["gain"], model.Solver.steps, model.SOLVER.tolerance = 1000, 2, 3, 5
    model.tables.RATE, late.BIAS, model.patched = 7, 11, lambda: 13
    spawn, found = multiprocessing.get_context("spawn"), {"here": run()}
    found["workers"] = run(timeout=200)
    with ProcessPoolExecutor(1, spawn) as pool:
        found["executor"] = run(executor=pool)
        found["with a lock"] = run(guarded, executor=pool)
        model.LOAD = 1
        found["set back"] = run(executor=pool)
    with ProcessPoolExecutor(1, spawn, initializer=set_up) as pool:
        found["initializer"] = run(executor=pool)
    found["computed name"] = run(by_name, workers=1, on_error="fail")
    model.CONNECTION = sqlite3.connect(":memory:")
    found["connection"] = run(workers=1, on_error="fail")
    print(json.dumps(found))
"""
HOLDS_THE_LOCK = """
import ctypes, os, pathlib, sys, jaxmode
folder = pathlib.Path(sys.argv[1])
def simulate(x):
    (folder / str(os.getpid())).touch()
    ctypes.PyDLL(None).sleep(600)
jaxmode.minimize(jaxmode.Problem(simulate, [0], [1], traceable=False), jaxmode.mode(), workers=1)
"""
KEPT = []


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    (folder / "package").mkdir()
    for name, source in (MODULES | {"script": SCRIPT}).items():
        (folder / f"{name}.py").write_text(source)
    return json.loads(finish(start_python(folder / "script.py", "-", "hidden"))[0])


def test_settings_in_any_own_module_reach_the_workers(found):
    assert found["here"][0][:2] + found["here"][0][3:8] == [1000, 2, 15, 1000, 13, 7, 11]
    assert found["workers"] == found["executor"] == found["with a lock"] == found["here"]


def test_an_executor_keeps_no_setting_of_an_earlier_run_but_all_of_its_own(found):
    assert (found["set back"][0][0], found["initializer"][0][0]) == (1, 77)


def test_what_cannot_reach_a_worker_is_refused_with_the_modules_name(found):
    assert "module hidden" in found["computed name"]
    assert "changed model.CONNECTION" in found["connection"]


def test_workers_keep_what_they_load_and_share_the_cores(monkeypatch):
    def simulate(x):
        import time

        time.sleep(0.3)
        if len(KEPT) < 2:  # loky takes its first measure after the first call.
            KEPT.append(np.ones(50_000_000 * len(KEPT)))
        return curve(x), {"pid": os.getpid(), "threads": int(os.environ["OPENBLAS_NUM_THREADS"])}

    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    aux = jaxmode.minimize(hosted(simulate, has_aux=True), small(), 20, workers=2).log.aux
    assert len(set(aux["pid"])) == 2 and set(aux["threads"]) == {max(core_count() // 2, 1)}


def test_a_worker_that_holds_the_interpreters_lock_ends_with_the_run(tmp_path):
    process = start_python("-c", HOLDS_THE_LOCK, tmp_path)
    wait_for(lambda: any(tmp_path.iterdir()), process)
    process.send_signal(signal.SIGKILL)
    assert_ended(tmp_path)
    finish(process, None)


class Cluster:
    """An executor that does not tell its size, and cancels its third task."""

    count = 0

    def submit(self, function, *arguments):
        self.count, future = self.count + 1, Future()
        if self.count == 3:
            future.cancel()
        else:
            future.set_result(function(*arguments))
        return future


def test_the_user_says_how_many_calls_a_cluster_takes():
    with pytest.warns(UserWarning, match="pass workers= beside executor="):
        assert plan(hosted(), None, 300, 1, None, {"executor": Cluster()}).population > 1
    assert plan(hosted(), None, 300, 1, None, {"executor": Cluster(), "workers": 6}).population == 6
    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match="2 workers of its own"):
        jaxmode.minimize(hosted(), executor=pool, workers=3)


def test_a_cancelled_task_is_tried_again():
    log = jaxmode.minimize(hosted(), small(), 20, executor=Cluster(), retries=1).log
    assert np.isfinite(log.f).all()
    with pytest.raises(jaxmode.EvaluationError, match="cancelled the call"):
        jaxmode.minimize(hosted(), small(), 20, executor=Cluster())


def test_a_pymoo_problem_with_a_runner_takes_a_timeout():
    problems = pytest.importorskip("pymoo.core.problem")
    from pymoo.parallelization import StarmapParallelization

    class Beam(problems.ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = [x[0], 1 - x[0]]

    with ThreadPool(2) as pool:
        runner = StarmapParallelization(pool.starmap)
        beam = Beam(n_var=3, n_obj=2, xl=0, xu=1, elementwise_runner=runner)
        result = jaxmode.minimize(jaxmode.Problem.from_pymoo(beam), small(), 20, timeout=200)
    assert len(result.f) == 20 and beam.elementwise_runner is runner
