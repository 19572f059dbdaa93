"""One population over the two devices of the tests."""

import contextlib
import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxmode
from jaxmode.drivers import loop, scan, spreading
from tests.support import LOWER, UPPER, assert_same_bits, curve, hosted, small


def marked(x):
    """Only the objective takes an arc tangent, so a program shows how many rows it gets."""
    return curve(jnp.arctan2(x, 0.9))


def rows_evaluated(text):
    shapes = re.findall(r"f\d+\[([\d,]+)\]\S* atan2\(", text)
    return {math.prod(map(int, shape.split(","))) // 3 for shape in shapes}


PROBLEM = jaxmode.Problem(marked, LOWER, UPPER)


def sharded(state, mesh):
    def sharding(leaf):
        return NamedSharding(
            mesh, PartitionSpec("p") if leaf.shape[:1] == (20,) else PartitionSpec()
        )

    return jax.device_put(state, jax.tree.map(sharding, state))


@pytest.mark.parametrize(
    ("algorithm", "kind", "is_set"),
    [
        (small(), AxisType.Auto, False),
        (small(), AxisType.Explicit, False),
        (jaxmode.nsga2(population=20), AxisType.Auto, True),
        (jaxmode.adaptive(population=20, archive=30), AxisType.Explicit, True),
    ],
)
def test_each_device_evaluates_its_share_of_a_sharded_state(algorithm, kind, is_set):
    def run(state):
        return jax.lax.fori_loop(0, 30, lambda _, s: jaxmode.step(PROBLEM, algorithm, s), state)

    first = jaxmode.init(PROBLEM, algorithm, jax.random.key(0))
    expected, mesh = jax.jit(run)(first), jax.make_mesh((2,), ("p",), (kind,))
    with jax.set_mesh(mesh) if is_set else contextlib.nullcontext():
        program = jax.jit(run).lower(sharded(first, mesh)).compile()
        found = program(sharded(first, mesh))
    assert rows_evaluated(program.as_text()) == {10}
    assert found.population.x.sharding.shard_shape((20, 3)) == (10, 3)
    results = (jaxmode.Result.from_state(PROBLEM, algorithm, s) for s in (found, expected))
    assert_same_bits(*results)


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
def test_the_other_functions_take_a_sharded_state_outside_jit(kind):
    def run(state):
        state, x = jaxmode.ask(PROBLEM, small(), jaxmode.step(PROBLEM, small(), state))
        state = jaxmode.tell(PROBLEM, small(), state, jnp.stack(jax.vmap(marked)(x), 1))
        return jaxmode.reevaluate(PROBLEM, small(), state)

    first = jaxmode.init(PROBLEM, small(), jax.random.key(0))
    found = run(sharded(first, jax.make_mesh((2,), ("p",), (kind,))))
    assert found.population.x.sharding.shard_shape((20, 3)) == (10, 3)
    np.testing.assert_array_equal(found.population.x, run(first).population.x)


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
@pytest.mark.parametrize("objectives", [2, 3])
def test_indicators_take_sharded_points(kind, objectives):
    @jax.jit
    def measured(f, valid):
        return (
            jaxmode.hypervolume(f, 1.1, valid=valid),
            jaxmode.igd_plus(f, np.zeros((2, objectives)), valid=valid),
            jaxmode.nondominated(f, valid=valid),
            jaxmode.operators.hypervolume_contributions(f, 1.1, valid=valid),
        )

    points = np.random.default_rng(0).random((20, objectives), np.float32), np.arange(20) % 3 > 0
    found = measured(*sharded(points, jax.make_mesh((2,), ("p",), (kind,))))
    for own, expected in zip(found, measured(*points), strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-6)


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
def test_a_run_takes_data_that_is_sharded(kind):
    data = np.linspace(0, 1, 20, dtype=np.float32)
    problem = jaxmode.Problem(
        lambda x, data: curve(x * data.max().astype(x.dtype)), LOWER, UPPER, data=data
    )
    on_mesh = problem.with_data(sharded(data, jax.make_mesh((2,), ("p",), (kind,))))
    assert_same_bits(*(jaxmode.minimize(each, small(), 200) for each in (on_mesh, problem)))


@pytest.fixture
def programs(monkeypatch):
    """Collect the text of each program that the scan driver compiles."""
    texts, compile_for = [], scan.compile_for

    def noting(*arguments):
        program = compile_for(*arguments)
        texts.append(program.as_text())
        return program

    monkeypatch.setattr(scan, "compile_for", noting)
    return texts


def noisy(x, data, key):
    return jnp.stack(marked(x)) + data * jax.random.normal(key, (2,), x.dtype), x.sum()


@pytest.mark.parametrize(
    ("problem", "population"),
    [
        (PROBLEM, 21),
        (jaxmode.Problem(lambda x: jax.vmap(marked)(x), LOWER, UPPER, vectorized=True), 20),
        (jaxmode.Problem(noisy, LOWER, UPPER, data=0.01, stochastic=True, has_aux=True), 20),
    ],
    ids=["uneven", "vectorized", "noisy"],
)
def test_minimize_over_named_devices_chooses_the_points_of_one(problem, population, programs):
    algorithm = small().replace(population=population)
    found = jaxmode.minimize(problem, algorithm, 600, devices=jax.devices())
    assert rows_evaluated(programs[0]) == {-(-population // 2)}
    assert_same_bits(found, jaxmode.minimize(problem, algorithm, 600))


@pytest.mark.parametrize(
    ("alone", "together", "same_bits", "spreads"),
    [(9, 5, True, True), (9, 8, True, False), (1, 0.1, True, False), (9, 5, False, False)],
    ids=["pays", "no faster", "selection takes the time", "rounds differently"],
)
def test_a_long_run_spreads_only_if_that_pays(
    alone, together, same_bits, spreads, programs, monkeypatch
):
    expected = jaxmode.minimize(PROBLEM, small(), 600)
    timed, if_faster = spreading._timed, spreading.if_faster

    def with_set_times(evaluator, x, sharding=None):
        values = timed(evaluator, x, sharding)[1]
        return (together, values if same_bits else []) if sharding else (alone, values)

    monkeypatch.setattr(loop, "STRIDE_SECONDS", 0)
    monkeypatch.setattr(spreading, "_timed", with_set_times)
    monkeypatch.setattr(spreading, "if_faster", lambda job, x, _, left: if_faster(job, x, 10, left))
    assert_same_bits(jaxmode.minimize(PROBLEM, small(), 600), expected)
    assert [rows_evaluated(text) for text in programs] == [{10}] * spreads


def test_a_trial_that_fails_costs_only_a_warning(monkeypatch):
    expected = jaxmode.minimize(PROBLEM, small(), 600)
    monkeypatch.setattr(loop, "STRIDE_SECONDS", 0)
    monkeypatch.setattr(spreading, "if_faster", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="stays on one device"):
        assert_same_bits(jaxmode.minimize(PROBLEM, small(), 600), expected)


def test_a_short_run_makes_no_trial(monkeypatch):
    monkeypatch.delattr(spreading, "_timed")
    assert spreading.if_faster(None, None, pace=0.01, generations=100) is None


@pytest.mark.parametrize(
    ("problem", "devices", "cause"),
    [(PROBLEM, 2, "list of JAX's devices"), (PROBLEM, [], "list"), (hosted(), None, "traceable")],
)
def test_devices_that_cannot_work_are_refused(problem, devices, cause):
    with pytest.raises(ValueError, match=cause):
        jaxmode.minimize(problem, devices=jax.devices() if devices is None else devices)


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
def test_an_objective_may_have_a_mesh_of_its_own(kind):
    mesh, rows = jax.make_mesh((2,), ("p",), (kind,)), PartitionSpec("p")

    def objective(x):
        x = jax.device_put(x, NamedSharding(mesh, rows))
        return jax.shard_map(jax.vmap(marked), mesh=mesh, in_specs=rows, out_specs=rows)(x)

    problem = jaxmode.Problem(objective, LOWER, UPPER, vectorized=True)
    expected = jaxmode.minimize(PROBLEM, small(), 200, seed=1)
    for found in (
        jaxmode.minimize(problem, small(), 200, 1),
        jaxmode.sweep(problem, small(), 200, 2)[1],
    ):
        np.testing.assert_allclose(found.f, expected.f)
