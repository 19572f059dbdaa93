import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import jaxmode
from tests import simulators
from tests.support import assert_same_bits, curve, hosted, small

# The first candidate of the second generation is the one that fails.
FAILS_LATER = np.vstack([np.random.default_rng(0).uniform(0, 0.9, (20, 3)), [0.25, 0.5, 1]])


def process_pool(workers=2):
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))


def test_a_simulator_is_called_once_per_candidate_and_never_past_the_budget(algorithm):
    calls = []

    def simulate(x):
        calls.append(x)
        return curve(x), [x[0] - 0.8]

    result = jaxmode.minimize(hosted(simulate, constraints=True), algorithm, 219)
    assert len(calls) == result.evaluations == (219 if algorithm.refines_trials else 200)
    assert all(type(x) is np.ndarray and x.dtype == np.float64 for x in calls)


@pytest.mark.parametrize("make", [ThreadPoolExecutor, process_pool])
def test_an_executor_gives_the_same_bits(make):
    problem = hosted(simulators.healthy)
    with make() as executor:
        result = jaxmode.minimize(problem, small(), 200, executor=executor)
    assert_same_bits(result, jaxmode.minimize(problem, small(), 200))


def test_a_vectorized_function_is_split_over_the_workers():
    sizes = []
    problem = hosted(lambda x: sizes.append(len(x)) or curve(x.T), vectorized=True)
    with ThreadPoolExecutor(4) as executor:
        result = jaxmode.minimize(problem, small(), 60, executor=executor)
    assert sizes == [5] * 12
    assert_same_bits(result, jaxmode.minimize(problem, small(), 60))


@pytest.mark.filterwarnings("ignore")
def test_a_local_dask_cluster_gives_the_same_bits():
    distributed = pytest.importorskip("distributed")
    problem = hosted(simulators.healthy)
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(n_workers=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        result = jaxmode.minimize(problem, small(), 100, executor=client.get_executor())
    assert_same_bits(result, jaxmode.minimize(problem, small(), 100))


def test_an_exception_names_the_candidate_and_keeps_the_finished_generations(tmp_path):
    options = {"start": FAILS_LATER, "checkpoint": tmp_path / "run.npz"}
    with pytest.raises(jaxmode.EvaluationError, match=r"0\.25, 0\.5.*the mesh folded") as caught:
        jaxmode.minimize(hosted(simulators.raises), small(), 200, **options)
    assert caught.value.x.tolist() == [[0.25, 0.5, 1]]
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert caught.value.result.evaluations == 20 and caught.value.result.status == "error"
    mended = hosted(simulators.healthy)
    whole = jaxmode.minimize(mended, small(), 200, start=FAILS_LATER)
    assert_same_bits(jaxmode.minimize(mended, small(), 200, **options), whole)


def test_an_exception_can_count_as_a_failed_evaluation():
    with pytest.warns(RuntimeWarning, match="the mesh folded"):
        result = jaxmode.minimize(
            hosted(simulators.raises), small(), 200, start=FAILS_LATER, on_error="fail"
        )
    assert result.evaluations == 200 and result.failures >= 1 and result.x[:, 2].max() <= 0.97


def test_a_dead_worker_is_reported_or_replaced():
    problem, start = hosted(simulators.dies), np.vstack([FAILS_LATER, FAILS_LATER[:19]])
    with process_pool() as executor, pytest.raises(jaxmode.EvaluationError) as caught:
        jaxmode.minimize(problem, small(), 40, start=start, executor=executor)
    assert [0.25, 0.5, 1] in caught.value.x.tolist() and len(caught.value.x) <= 2
    assert 20 <= caught.value.result.evaluations == len(caught.value.result.log) < 40
    with process_pool(1) as executor, pytest.warns(RuntimeWarning, match="1 of 40"):
        result = jaxmode.minimize(
            problem, small(), 40, start=start, executor=executor, on_error="fail"
        )
    assert result.evaluations == 40


def test_a_changing_number_of_values_is_an_error_even_when_failures_are_tolerated():
    problem = hosted(lambda x: curve(x) if x[0] < 0.5 else [1.0])
    with pytest.raises(ValueError, match="return NaN for a failure"):
        jaxmode.minimize(problem, small(), 100, on_error="fail")
