"""Calls in other processes: jaxmode's own workers, and other libraries' executors."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor

import loky
import numpy as np
import psutil
import pytest

import jaxmode
from jaxmode.drivers.planning import plan
from tests import simulators
from tests.support import assert_same_bits, curve, finish, hosted, small, start_python, wait_for

# As in a notebook, the function belongs to no file. It notes its process and its program's.
WAITS_FOR_A_PROGRAM = """
import os, pathlib, subprocess, sys, jaxmode
folder = pathlib.Path(sys.argv[1])
def simulate(x):
    program = subprocess.Popen(["sleep", "600"])
    for pid in (os.getpid(), program.pid):
        (folder / str(pid)).touch()
    program.wait()
jaxmode.minimize(jaxmode.Problem(simulate, [0], [1], traceable=False), jaxmode.mode(), workers=2)
"""
ONE_IS_ODD = np.vstack([np.random.default_rng(0).uniform(0, 0.9, (19, 3)), [0.25, 0.5, 1]])


def assert_ended(folder):
    def is_alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    pids, deadline = [int(path.name) for path in folder.iterdir()], time.monotonic() + 60
    assert pids
    while any(map(is_alive, pids)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_workers_run_a_closure_to_the_same_bits_and_end_with_the_run(tmp_path):
    def simulate(x):
        (tmp_path / str(os.getpid())).touch()
        return x[0] + x[1] ** 2, 1 - x[0] + x[2] ** 2

    result = jaxmode.minimize(hosted(simulate), small(), 60, workers=2)
    assert len(list(tmp_path.iterdir())) == 2
    assert_ended(tmp_path)
    assert_same_bits(result, jaxmode.minimize(hosted(simulate), small(), 60))


@pytest.mark.parametrize(("budget", "workers"), [(100, 6), (1000, 64)])
def test_the_default_fills_the_workers(budget, workers):
    assert plan(hosted(), None, budget, 1, None, {"workers": workers}).population % workers == 0


def test_a_timeout_ends_the_call_and_its_programs(tmp_path):
    def simulate(x):
        if x[2] == 1:
            program = subprocess.Popen(["sleep", "600"], start_new_session=True)
            (tmp_path / str(program.pid)).touch()
            program.wait()
        return x[0], 1 - x[0]

    options = {"timeout": 2, "start": ONE_IS_ODD}
    with pytest.raises(jaxmode.EvaluationError, match=r"0\.25, 0\.5.*timeout of 2 seconds"):
        jaxmode.minimize(hosted(simulate), small(), 20, **options)
    with pytest.warns(RuntimeWarning, match="1 of 20"):
        result = jaxmode.minimize(hosted(simulate), small(), 20, on_error="fail", **options)
    assert "timeout" in result.log.errors[-1] and len(result.f) == 19
    assert_ended(tmp_path)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_nothing_outlives_a_run_that_is_stopped(how, tmp_path):
    process = start_python("-c", WAITS_FOR_A_PROGRAM, tmp_path)
    wait_for(lambda: len(list(tmp_path.iterdir())) == 4, process)
    process.send_signal(how)
    finish(process, None)
    assert_ended(tmp_path)


def test_a_function_that_cannot_be_sent_is_refused_with_the_way_out():
    lock = threading.Lock()
    with pytest.raises(ValueError, match="ThreadPoolExecutor"):
        jaxmode.minimize(hosted(lambda x: lock and curve(x)), small(), 20, workers=2)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("kind", ["workers", "loky", "recycling"])
def test_a_dead_worker_costs_only_its_call(kind):
    spawn = multiprocessing.get_context("spawn")
    options = {
        "workers": lambda: {"workers": 1},
        "loky": lambda: {"executor": loky.ProcessPoolExecutor(1)},
        "recycling": lambda: {"executor": ProcessPoolExecutor(1, spawn, max_tasks_per_child=10)},
    }[kind]()

    problem = hosted(simulators.dies_or_tells_its_process, has_aux=True)
    with pytest.warns(RuntimeWarning, match="1 of 20"):
        log = jaxmode.minimize(
            problem, small(), 20, start=ONE_IS_ODD[::-1], on_error="fail", **options
        ).log
    assert log.errors[0] and not any(log.errors[1:])
    assert len(set(log.aux["pid"][1:].tolist())) == (2 if kind == "recycling" else 1)
    if "executor" in options:
        options["executor"].shutdown()


def test_a_broken_pool_whose_settings_cannot_be_found_ends_the_run_with_its_error():
    class ProcessPoolExecutor:
        def submit(self, function, *arguments):
            if len(calls) == 25:
                raise BrokenExecutor("no worker is left")
            calls.append(future := Future())
            future.set_result(function(*arguments))
            return future

    calls = []
    with pytest.raises(BrokenExecutor) as caught:
        jaxmode.minimize(hosted(), small(), 60, executor=ProcessPoolExecutor())
    assert caught.value.result.evaluations == 25


@pytest.mark.filterwarnings("ignore")
def test_dask_makes_every_call_and_a_batch_is_split_by_its_threads():
    distributed = pytest.importorskip("distributed")
    loopback = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with (
        distributed.LocalCluster(1, threads_per_worker=7, host="127.0.0.1", **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        noisy = hosted(lambda x: np.random.default_rng().random(2))
        equal = jaxmode.minimize(noisy, small(), 20, start=[[0.5] * 3] * 20, executor=client)
        sizes = hosted(lambda x: np.full((len(x), 2), len(x)), vectorized=True)
        split = jaxmode.minimize(sizes, small(), 20, executor=client)
    assert len(np.unique(equal.log.x)) == 1 and len(np.unique(equal.log.f)) == 40
    assert sorted(split.log.f[:, 0]) == [2] * 2 + [3] * 18


@pytest.mark.filterwarnings("ignore")
def test_submitit_runs_the_calls_as_jobs(tmp_path):
    submitit = pytest.importorskip("submitit")
    executor = submitit.LocalExecutor(tmp_path, python=sys.executable)
    problem = hosted(lambda x: (x[0], 1 - x[0]))
    result = jaxmode.minimize(problem, jaxmode.surrogate(2), 2, executor=executor)
    assert len(result.f) == 2 and (result.f[:, 0] == result.x[:, 0]).all()
