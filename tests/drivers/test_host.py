"""A short run takes its generations from the host, so that the algorithm compiles once for all."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from jaxmode.drivers import api, planning
from jaxmode.drivers.packing import packed
from tests.support import LOWER, UPPER, assert_same_bits, case, curve, hosted, small

VARIABLES = {"rate": jaxmode.Real(0.01, 9, log=True), "order": jaxmode.Permutation(4)}


def everything(v, data, key):
    rate, first = v["rate"] + 0.01 * jax.random.normal(key), v["order"][0]
    return ({"gain": rate * data, "cost": rate**2 + first.astype(float)}, (0.5 - rate,)), {
        "first": first
    }


SWITCHES = dict.fromkeys(("constraints", "stochastic", "has_aux"), True)
RICH = jaxmode.Problem(
    everything, variables=VARIABLES, data=np.float64(3), maximize={"gain": True}, **SWITCHES
)


@pytest.mark.parametrize(
    ("problem", "algorithm", "start"),
    [
        (case("nan on half"), jaxmode.adaptive(20, 30), np.full((25, 3), 0.6)),
        (RICH, small(), None),
    ],
)
@pytest.mark.filterwarnings("ignore:.*evaluations failed")
def test_it_gives_the_bits_of_the_scan_driver(problem, algorithm, start, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(api, "ScanDriver")
        on_host = jaxmode.minimize(problem, algorithm, 8_000, start=start)
    monkeypatch.delattr(api, "HostDriver")
    monkeypatch.setattr(api, "MOST_HOST_GENERATIONS", 0)
    assert_same_bits(on_host, jaxmode.minimize(problem, algorithm, 8_000, start=start))


@pytest.mark.parametrize(
    ("problem", "budget", "seeds", "options", "on_host"),
    [
        (case(), 50_000, 1, {}, True),
        (case(), 50_020, 1, {}, False),
        (case(), 100, 2, {}, False),
        (case(), 10**5, 2, {"log": True}, True),
        (case(), 10**5, 2, {"workers": 2}, True),
        (hosted(), 10**6, 2, {}, True),
        (jaxmode.Problem(curve, LOWER, UPPER, repair=jnp.sort), 100, 1, {}, False),
    ],
)
def test_which_driver_runs(problem, budget, seeds, options, on_host):
    job = planning.plan(problem, small(), budget, seeds, None, options)
    assert api.runs_on_host(job) == on_host


def test_a_changed_function_compiles_only_itself(compilations):
    for shift in (1.0, 2.0):
        compilations.clear()
        problem = jaxmode.Problem(lambda x, s=shift: jnp.stack(curve(x)) + s, LOWER, UPPER)
        assert shift <= jaxmode.minimize(problem, small(), 400).f.min() < shift + 0.5
    assert len(compilations) == 1


@pytest.mark.parametrize("options", [{"seeds": 1}, {"seeds": 2}, {"seeds": 1, "log": True}])
def test_another_number_of_start_points_compiles_nothing(options, compilations):
    for count in (3, 37):
        compilations.clear()
        start = np.column_stack([np.linspace(0, 1, count), np.full((count, 2), 0.5)])
        result = jaxmode.sweep(case(), small(), 40, start=start, **options)[0]
        assert len(np.intersect1d(result.x[:, 0], start[:, 0])) == min(count, 30)
    assert not compilations


def test_packing_keeps_every_bit():
    tree = {
        "a": np.array([[np.nan, -0.0]]),
        "b": np.int32(3),
        "c": np.zeros((2, 0)),
        "d": np.ones(()),
        "e": np.array([1.5], jnp.float8_e4m3fn),
        "f": np.array([1024], jnp.float8_e5m2fnuz),
    }
    found = packed(tree).unpacked()
    assert all(found[name].tobytes() == leaf.tobytes() for name, leaf in tree.items())
    assert all((found[n].shape, found[n].dtype) == (v.shape, v.dtype) for n, v in tree.items())
