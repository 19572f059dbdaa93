"""No evaluation is made twice, and none that has finished is lost."""

import itertools
import signal

import numpy as np
import pytest

import jaxmode
from jaxmode.drivers import log
from jaxmode.files import store
from tests.support import assert_same_bits, curve, finish, hosted, small, start_python

# The function notes each call, and sends its own process a signal during one of them.
KILLED = """
import os, sys, jax, jaxmode
from tests.support import curve, hosted
jax.config.update("jax_num_cpu_devices", 2)
path, seeds, fatal, how, calls = sys.argv[1], *map(int, sys.argv[2:]), []
def simulate(x):
    calls.append(x)
    if len(calls) == fatal:
        os.kill(os.getpid(), how)
    return curve(x)
algorithm = jaxmode.adaptive(population=20, archive=30)
results = jaxmode.sweep(hosted(simulate), algorithm, 70, seeds, checkpoint=path)
print(results[0].status, len(calls))
"""


def adaptive():
    return jaxmode.adaptive(population=20, archive=30)


def counted(function=curve, **options):
    calls = []
    return hosted(lambda x: calls.append(tuple(x)) or function(x), **options), calls


def assert_same_log(one, other):
    assert_same_bits(one, other)
    assert one.log.x.tobytes() == other.log.x.tobytes()
    assert one.log.f.tobytes() == other.log.f.tobytes()


def grid(size, variables, calls):
    def simulate(x):
        calls.append(tuple(x))
        return x.sum(), ((x - 6) ** 2).sum()

    bounds = [0] * variables, [size - 1] * variables
    return jaxmode.Problem(simulate, *bounds, integer=[True] * variables, traceable=False)


def test_no_candidate_is_evaluated_twice_even_across_a_resume(tmp_path):
    calls = []
    for budget in (900, 2000):
        result = jaxmode.minimize(grid(10, 4, calls), None, budget, checkpoint=tmp_path / "run")
    assert len(set(calls)) == len(calls) == result.evaluations == 2000


@pytest.mark.parametrize("budget", [100, 1000], ids=["surrogate", "adaptive"])
def test_a_space_that_is_used_up_ends_the_run(budget):
    calls = []
    result = jaxmode.minimize(grid(5, 2, calls), evaluations=budget)
    assert sorted(calls) == list(itertools.product(range(5), repeat=2))
    assert result.status == "exhausted" and result.evaluations == 25


@pytest.mark.parametrize("algorithm", [adaptive(), jaxmode.surrogate(4)], ids=lambda a: a.name)
def test_a_budget_is_spent_to_the_last_and_can_be_extended(algorithm, tmp_path):
    problem, calls = counted()
    for budget in (39, 39, 50):
        result = jaxmode.minimize(problem, algorithm, budget, checkpoint=tmp_path / "run")
        assert len(calls) == len(result.log) == result.evaluations == budget
    assert_same_log(result, jaxmode.minimize(problem, algorithm, 50))


@pytest.mark.parametrize(
    ("how", "seeds", "done", "torn"),
    [
        (signal.SIGKILL, 1, 38, False),
        (signal.SIGKILL, 5, 95, True),
        (signal.SIGINT, 1, 38, False),
        (signal.SIGTERM, 5, 133, False),
    ],
)
def test_after_a_kill_only_the_call_in_flight_is_made_again(how, seeds, done, torn, tmp_path):
    path = tmp_path / "run.npz"
    process = start_python("-c", KILLED, path, seeds, done + 1, int(how))
    out, _ = finish(process, -how if how == signal.SIGKILL else 0)
    assert out == ("" if how == signal.SIGKILL else f"interrupted {done + 1}\n")
    if torn:
        (journal,) = tmp_path.glob("*journal*")
        journal.write_bytes(journal.read_bytes()[:-20])
    problem, calls = counted()
    resumed = jaxmode.sweep(problem, adaptive(), 70, seeds, checkpoint=path)
    assert len(calls) == 70 * seeds - done + torn
    assert list(tmp_path.iterdir()) == [path]
    for pair in zip(resumed, jaxmode.sweep(problem, adaptive(), 70, seeds), strict=True):
        assert_same_log(*pair)


@pytest.mark.parametrize("ending", [ZeroDivisionError, KeyboardInterrupt, "a wrong value"])
@pytest.mark.parametrize(("seeds", "finished"), [(1, 1), (1, 19), (1, 39), (2, 7), (2, 67)])
@pytest.mark.parametrize("algorithm", [small(), jaxmode.surrogate(4)], ids=lambda a: a.name)
def test_every_finished_call_reaches_the_result_however_the_run_ends(
    ending, seeds, finished, algorithm
):
    def simulate(x):
        if len(calls) <= finished:
            return curve(x), {"sum": x.sum()}
        if isinstance(ending, str):
            return ending
        raise ending

    problem, calls = counted(simulate, has_aux=True)
    try:
        results = jaxmode.sweep(problem, algorithm, 100, seeds)
    except (jaxmode.EvaluationError, ValueError) as error:
        results = error.result
    assert sorted(tuple(x) for result in results for x in result.log.x) == sorted(calls[:-1])
    for result in results:
        assert result.evaluations == len(result.log)
        best = result.log.f[jaxmode.nondominated(result.log.f)] if len(result.log) else []
        assert sorted(map(tuple, best)) == sorted(map(tuple, result.f))
        assert not len(best) or (result.aux["sum"] == result.x.sum(1)).all()


def test_an_interruption_while_a_noisy_front_is_measured_loses_no_call():
    def simulate(x, key):
        if len(calls) == 66:
            raise KeyboardInterrupt
        calls.append(x)
        return np.array(curve(x)) + key.normal()

    calls = []
    result = jaxmode.minimize(hosted(simulate, stochastic=True), small(), 80)
    assert result.status == "interrupted" and result.evaluations == len(result.log) == 66


@pytest.mark.parametrize("names", [("f1", "recall"), ("f1", "f2"), ("f2", "f1")])
def test_known_objectives_go_by_name_even_if_that_looks_like_a_default(names):
    earlier = jaxmode.minimize(hosted(objective_names=names), small(), 20)
    swapped = hosted(lambda x: curve(x)[::-1], objective_names=names[::-1])
    result = jaxmode.minimize(swapped, small(), 20, known=earlier)
    assert (result.f[:, ::-1] == np.transpose(curve(result.x.T))).all()


def test_a_second_run_on_one_checkpoint_is_refused(tmp_path):
    path, refused = tmp_path / "run.npz", []

    def meanwhile(_):
        with pytest.raises(ValueError, match="another") as caught:
            jaxmode.minimize(hosted(), small(), 60, checkpoint=path)
        refused.append(caught.value)

    jaxmode.minimize(hosted(), small(), 40, checkpoint=path, callback=meanwhile)
    assert len(refused) == 2
    assert jaxmode.minimize(hosted(), small(), 60, checkpoint=path).evaluations == 60


def test_a_stored_run_goes_on_with_the_algorithm_that_it_began_with(tmp_path):
    options = {"checkpoint": tmp_path / "run"}
    jaxmode.minimize(hosted(), adaptive(), 40, **options)
    assert jaxmode.minimize(hosted(), None, 60, **options).settings["name"] == "adaptive"
    options = {"checkpoint": tmp_path / "other"}
    assert jaxmode.minimize(hosted(), None, 12, **options).settings["name"] == "surrogate"
    longer = jaxmode.minimize(hosted(), None, 400, callback=lambda _: True, **options)
    assert longer.settings["name"] == "surrogate" and longer.evaluations == 13


def test_a_checkpoint_may_lie_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    result = jaxmode.minimize(hosted(), small(), 40, checkpoint="~/run.npz")
    result.save("~/result.npz")
    result.log.to_csv("~/log.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert jaxmode.load("~/result.npz").evaluations == 40


def test_a_late_error_carries_the_front(tmp_path, monkeypatch):
    with pytest.raises(ZeroDivisionError) as caught:
        jaxmode.minimize(hosted(), small(), 60, callback=lambda _: 1 / 0)
    assert caught.value.result.evaluations == len(caught.value.result.log) == 20

    def full(*_):
        raise OSError(28, "No space left on device")

    def fill_the_disk(result):
        if result.evaluations == 60:
            monkeypatch.setattr(store, "write", full)

    options = {"checkpoint": tmp_path / "run.npz"}
    with pytest.raises(OSError, match="run.npz") as caught:
        jaxmode.minimize(hosted(), small(), 60, callback=fill_the_disk, **options)
    monkeypatch.undo()
    problem, calls = counted()
    assert_same_log(jaxmode.minimize(problem, small(), 60, **options), caught.value.result)
    assert not calls


def test_the_log_holds_every_evaluation(tmp_path):
    def simulate(x):
        if x[0] > 0.8:
            raise ArithmeticError("diverged")
        return curve(x), {"twice": 2 * x[0]}

    problem, calls = counted(simulate, has_aux=True)
    with pytest.warns(RuntimeWarning, match="diverged"):
        jaxmode.minimize(problem, small(), 60, on_error="fail").save(tmp_path / "result")
    log = jaxmode.load(tmp_path / "result").log
    assert list(map(tuple, log.x)) == calls and (log.seconds > 0).all()
    failed = log.x[:, 0] > 0.8
    assert log.errors == ["ArithmeticError: diverged" if one else None for one in failed]
    assert np.isnan(log.f[failed]).all() and failed.any()
    frame = log.to_frame()[~failed]
    assert (frame["twice"] == 2 * frame["x1"]).all()


def test_the_log_is_kept_while_cheap_unless_told_otherwise(monkeypatch):
    traceable = jaxmode.Problem(curve, [0] * 3, [1] * 3)
    assert jaxmode.minimize(traceable, small(), 40).log is None
    assert len(jaxmode.minimize(traceable, small(), 40, log=True).log) == 40
    assert jaxmode.minimize(hosted(), small(), 40, log=False).log is None
    monkeypatch.setattr(log, "CHEAP_BYTES", 20_000)
    assert jaxmode.minimize(hosted(), small(), 40).log is None
    assert len(jaxmode.minimize(hosted(), small(), 40, log=True).log) == 40


@pytest.mark.parametrize("algorithm", [adaptive(), jaxmode.surrogate(4)], ids=lambda a: a.name)
def test_known_points_cost_nothing_in_any_form(algorithm):
    earlier = jaxmode.minimize(hosted(), adaptive(), 60)
    table = earlier.log.to_frame().iloc[:, ::-1]
    results = []
    for known in (earlier, earlier.log, table, (earlier.log.x, earlier.log.f)):
        problem, calls = counted()
        results.append(jaxmode.minimize(problem, algorithm, 20, known=known))
        assert len(calls) == 20 and not set(calls) & set(map(tuple, earlier.log.x))
        assert_same_bits(results[0], results[-1])
    assert results[0].hypervolume([2, 2]) >= earlier.hypervolume([2, 2])


@pytest.mark.parametrize(
    ("known", "cause"),
    [
        (([[0.5] * 3], [[1, 2], [3, 4]]), "a row for each"),
        (([[0.5] * 2], [[1, 2]]), "known x"),
        (([[0.5] * 3], [[1, 2]], [[0.0]]), "constraints"),
        ("log.csv", "read a file"),
    ],
)
def test_known_points_that_do_not_fit_are_refused_before_any_call(known, cause):
    problem, calls = counted()
    with pytest.raises(ValueError, match=cause):
        jaxmode.minimize(problem, adaptive(), 20, known=known)
    assert not calls


@pytest.mark.parametrize("failure", [None, np.nan, [np.nan]])
def test_a_lone_nan_or_none_is_a_failed_evaluation(failure):
    problem = hosted(lambda x: curve(x) if x[0] < 0.5 else failure)
    with pytest.warns(RuntimeWarning, match="evaluations failed"):
        result = jaxmode.minimize(problem, small(), 60, on_error="fail", start=[[0.9] * 3])
    assert result.evaluations == 60 and len(result.x) and result.x[:, 0].max() < 0.5


def test_retries_hide_a_passing_fault_and_report_a_lasting_one():
    def flaky(x):
        if calls.count(tuple(x)) <= 2 and x[0] > 0.5:
            raise ConnectionError("no licence")
        return curve(x)

    problem, calls = counted(flaky)
    result = jaxmode.minimize(problem, small(), 60, retries=2)
    assert_same_log(result, jaxmode.minimize(hosted(), small(), 60))
    calls.clear()
    with pytest.raises(jaxmode.EvaluationError, match="no licence"):
        jaxmode.minimize(problem, small(), 60, retries=1)
