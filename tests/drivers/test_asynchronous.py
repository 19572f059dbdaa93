"""`asynchronous=True`. Calls wait for events and not for the clock, so that no test is timed."""

import itertools
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jaxmode
from jaxmode import Integer
from tests.support import curve, finish, hosted, start_python, wait_for

KILLED = """
import sys, time, jaxmode
def simulate(x):
    with open(sys.argv[1] + "/calls", "a") as file:
        print(x.tolist(), file=file)
    time.sleep(0.1 * x[1])
    return x[0], 1 - x[0] + x[1]
problem = jaxmode.Problem(simulate, [0, 0, 0], 1, traceable=False)
options = dict(workers=2, asynchronous=True, checkpoint=sys.argv[1] + "/run.npz")
result = jaxmode.minimize(problem, jaxmode.adaptive(10), 85, **options)
print(result.status, len({tuple(x) for x in result.log.x.tolist()}), result.evaluations)
"""


@pytest.fixture
def overlapping():
    with ThreadPoolExecutor(4) as executor:
        yield {"executor": executor, "asynchronous": True}


def uneven(x):
    time.sleep(0.01 * x[1])
    return curve(x)


@pytest.mark.parametrize("algorithm", [None, jaxmode.adaptive(10), jaxmode.nsga2(10)])
def test_a_slow_call_holds_nobody_up(algorithm, overlapping):
    numbers, others_are_done = itertools.count(), threading.Event()

    def simulate(x):
        if (number := next(numbers)) == 1:
            assert others_are_done.wait(300)
        elif number == 49:
            others_are_done.set()
        return curve(x)

    result = jaxmode.minimize(hosted(simulate), algorithm, 50, **overlapping)
    log = result.log
    assert next(numbers) == len(log) == result.evaluations == 50 and result.asynchronous
    assert np.allclose(log.f, np.array(curve(log.x.T)).T)
    assert algorithm or jaxmode.hypervolume(log.f, [1.1, 1.1]) > 0.82
    assert result.settings["name"] == "nsga2" or len(np.unique(log.x, axis=0)) == 50
    assert "pending" not in result.state.memory


def test_each_start_point_is_evaluated_once_and_a_run_goes_on_either_way(overlapping, tmp_path):
    start = np.random.default_rng(0).random((13, 3))
    arguments = hosted(uneven), jaxmode.adaptive(10)
    options = {"start": start, "checkpoint": tmp_path / "run.npz"}
    first = jaxmode.minimize(*arguments, 25, **options, **overlapping).log
    second = jaxmode.minimize(*arguments, 47, **options).log
    third = jaxmode.minimize(*arguments, 63, **options, **overlapping).log
    assert (first.x[:13] == start).all() and (second.x[:25] == first.x).all()
    assert (third.x[:47] == second.x).all() and len(np.unique(third.x, axis=0)) == 63


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_repeats_no_more_than_was_in_flight(how, tmp_path):
    calls = tmp_path / "calls"
    process = start_python("-c", KILLED, tmp_path)
    wait_for(lambda: calls.exists() and len(calls.read_text().splitlines()) > 24, process)
    process.send_signal(how)
    assert finish(process, None)[0].startswith("interrupted") == (how == signal.SIGINT)
    assert finish(start_python("-c", KILLED, tmp_path))[0].split() == ["budget", "85", "85"]
    assert len(calls.read_text().splitlines()) <= 85 + 2


def test_a_callback_that_stops_the_run_loses_no_call(overlapping):
    calls = []
    problem = hosted(lambda x: calls.append(x) or uneven(x))
    result = jaxmode.minimize(
        problem, jaxmode.adaptive(10), 90, callback=lambda _: True, **overlapping
    )
    assert result.status == "callback" and 10 <= len(calls) == len(result.log) < 30


def test_errors_are_tried_again_counted_or_raised(overlapping):
    def simulate(x):
        tries[x.tobytes()] = tries.get(x.tobytes(), 0) + 1
        if x[0] > 0.8 or tries[x.tobytes()] == 1:
            raise ZeroDivisionError
        return curve(x)

    tries, arguments = {}, (hosted(simulate), jaxmode.adaptive(10), 40)
    with pytest.warns(RuntimeWarning, match="of 40 evaluations failed"):
        log = jaxmode.minimize(*arguments, retries=1, on_error="fail", **overlapping).log
    assert [bool(error) for error in log.errors] == (log.x[:, 0] > 0.8).tolist()
    with pytest.raises(jaxmode.EvaluationError, match="ZeroDivisionError"):
        jaxmode.minimize(*arguments, seed=1, retries=1, **overlapping)


def test_a_call_that_hangs_times_out_while_the_others_go_on():
    def simulate(x):
        time.sleep(3600 * (x[0] == 0.125))
        return x[0], 1 - x[0] + x[1]

    arguments = hosted(simulate), jaxmode.adaptive(10), 30
    options = {"start": [[0.125, 0, 0]], "workers": 2, "timeout": 3, "on_error": "fail"}
    with pytest.warns(RuntimeWarning, match="1 of 30 evaluations failed"):
        log = jaxmode.minimize(*arguments, asynchronous=True, **options).log
    assert len(log) == 30 and [bool(e) for e in log.errors] == (log.x[:, 0] == 0.125).tolist()


def test_a_small_space_is_used_up_without_a_repeat(overlapping):
    variables = {"a": Integer(1, 4), "b": Integer(1, 6)}
    problem = jaxmode.Problem(lambda v: (v["a"], -v["b"]), variables=variables, traceable=False)
    result = jaxmode.minimize(problem, jaxmode.adaptive(10), 60, **overlapping)
    assert (
        result.status == "exhausted"
        and len(np.unique(result.log.x, axis=0)) == len(result.log) == 24
    )


def test_a_sweep_with_noise_constraints_and_three_named_objectives(overlapping):
    def simulate(x, key):
        return {"a": x[0] + key.normal(0, 0.01), "b": x[1], "c": x.sum()}, [0.2 - x[0], 0.1 - x[1]]

    problem = hosted(simulate, stochastic=True, constraints=True, maximize={"c": True})
    for result in jaxmode.sweep(problem, jaxmode.adaptive(10), 120, seeds=2, **overlapping):
        assert result.feasible and result.maximize == (False, False, True)
        assert 90 < result.evaluations == len(result.log) <= 120


@pytest.mark.parametrize("name", ["mode", "mode_de", "gde3", "moead", "moes"])
def test_an_algorithm_that_needs_whole_generations_is_refused(name, overlapping):
    with pytest.raises(ValueError, match="cannot run with asynchronous=True, since it"):
        jaxmode.minimize(hosted(), getattr(jaxmode, name)(), 200, **overlapping)


def test_it_needs_workers():
    with pytest.raises(ValueError, match="needs workers= or executor="):
        jaxmode.minimize(hosted(), evaluations=20, asynchronous=True)


def test_an_ordinary_run_says_how_idle_its_workers_were(overlapping):
    def simulate(x):
        time.sleep(0.2 * (next(numbers) % 10 == 0))
        return curve(x)

    numbers, executor = itertools.count(), overlapping["executor"]
    result = jaxmode.minimize(hosted(simulate), jaxmode.adaptive(10), 30, executor=executor)
    assert 0.7 < result.idle < 1 and f"idle for {result.idle:.0%}" in result.message
