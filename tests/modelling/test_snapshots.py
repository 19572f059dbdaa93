"""The drivers solve the function as it is at the time of the call."""

import gc
import sys
import types
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from jaxmode import Problem
from jaxmode.modelling import compiling
from tests.support import LOWER, UPPER, curve, small

load = 1.0
table, holder = np.ones(2), types.SimpleNamespace(load=1.0)


@jax.jit
def jitted(f):
    return f * load + table


def loop_body(_, f):
    return f * load + table


READERS = {
    "global": lambda f: f * load,
    "attribute": lambda f: f * holder.load,
    "array": lambda f: f * table,
    "inside jit": jitted,
    "inside a loop": lambda f: jax.lax.fori_loop(0, 2, loop_body, f),
}


def change_all(monkeypatch):
    monkeypatch.setattr(sys.modules[__name__], "load", 10.0)
    monkeypatch.setattr(holder, "load", 10.0)


@pytest.fixture(autouse=True)
def fresh_table():
    table[:] = 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", READERS)
def test_evaluate_sees_each_kind_of_change(name, dtype, monkeypatch):
    problem, x = Problem(lambda x: READERS[name](x[:2]), LOWER, UPPER), np.ones((1, 3), dtype)
    before = problem.evaluate(x)
    change_all(monkeypatch)
    table[:] = 10
    expected = {"inside jit": (2, 20), "inside a loop": (3, 210)}.get(name, (1, 10))
    assert (before[0, 0], problem.evaluate(x)[0, 0]) == expected


def test_a_run_sees_a_change_and_no_change_compiles_nothing(monkeypatch, compilations):
    def make():
        return Problem(lambda x: jitted(jnp.stack(curve(x))), LOWER, UPPER)

    problem = make()
    first = jaxmode.minimize(problem, small(), 400)
    compilations.clear()
    for same in (problem, make()):
        assert (jaxmode.minimize(same, small(), 400).f == first.f).all()
    assert not compilations
    change_all(monkeypatch)
    result = jaxmode.minimize(problem, small(), 400)
    np.testing.assert_allclose(result.f, 10 * np.transpose(curve(result.x.T)) + 1)


def test_init_sees_a_change_too(monkeypatch):
    problem = Problem(lambda x: 0 * x[:2] + load, LOWER, UPPER)
    assert (jaxmode.init(problem, small(), jax.random.key(0)).population.f == 1).all()
    change_all(monkeypatch)
    assert (jaxmode.init(problem, small(), jax.random.key(0)).population.f == 10).all()


@pytest.mark.parametrize("name", READERS)
def test_equal_steps_give_equal_results_whatever_happens_between_them(name, monkeypatch):
    problem = Problem(lambda x: READERS[name](x[:2]), LOWER, UPPER)
    state = jaxmode.init(problem, small(), jax.random.key(0))
    before = jaxmode.step(problem, small(), state)
    change_all(monkeypatch)
    table[:] = 0.5
    first = jaxmode.step(problem, small(), state)
    jaxmode.init(Problem(curve, LOWER, UPPER), small(), jax.random.key(0))
    second = jaxmode.step(problem, small(), state)
    assert (first.population.f == second.population.f).all()
    assert (first.population.f != before.population.f).any()


def test_a_float32_copy_that_the_users_own_jit_holds_is_not_taken_for_the_array():
    own = np.full(2, 0.1)
    held = jax.jit(lambda f: f * own)
    held(jnp.ones(2))
    assert Problem(lambda x: x[:2] * own, LOWER, UPPER).evaluate([UPPER]).tolist() == [[0.1, 0.1]]


def test_a_function_among_a_primitives_parameters_is_seen_through(monkeypatch, compilations):
    lineax = pytest.importorskip("lineax")

    def objective(x):
        operator = lineax.FunctionLinearOperator(lambda v: load * v, jax.eval_shape(lambda: x[:2]))
        return lineax.linear_solve(operator, x[:2], lineax.GMRES(1e-6, 1e-6), throw=False).value

    problem = Problem(objective, LOWER, UPPER)
    assert problem.evaluate([UPPER])[0] == pytest.approx([1, 1])
    change_all(monkeypatch)
    assert problem.evaluate([UPPER])[0] == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit], ids=["plain", "jitted"])
@pytest.mark.parametrize("seeds", [1, 2])
def test_large_arrays_that_earlier_functions_closed_over_are_let_go(wrap, seeds, monkeypatch):
    monkeypatch.setattr(compiling, "MOST_CONSTANT_BYTES", 1000)
    alive = []
    for value in (1.0, 2.0):
        array = jnp.full(1000, value + seeds, jnp.float32)
        objective = wrap(lambda x, a=array: x[:2] * a.mean(dtype=x.dtype))
        jaxmode.sweep(Problem(objective, LOWER, UPPER), small(), 20, seeds)
        alive.append(weakref.ref(array))
    del array, objective
    gc.collect()
    assert alive[0]() is None


@pytest.mark.parametrize("where", ["objective", "constraints", "repair"])
def test_a_draw_from_numpy_is_refused_with_the_way_out(where):
    random = np.random.default_rng(0)
    functions = {"objective": curve, where: lambda x: x * random.random()}
    with pytest.raises(ValueError, match="stochastic=True.*traceable=False"):
        jaxmode.minimize(Problem(lower=LOWER, upper=UPPER, **functions))


def calling_back(function):
    def objective(x):
        shape = jax.ShapeDtypeStruct((2,), x.dtype)
        return jax.pure_callback(lambda x: function(x), shape, x, vmap_method="sequential")

    return Problem(objective, LOWER, UPPER)


def test_a_callback_gets_float64_on_every_device_and_is_told_from_another(compilations):
    def simulate(x):
        return np.array(curve(np.asarray(x)))

    for result in jaxmode.sweep(calling_back(simulate), small(), 60, 2):
        assert (result.f == np.transpose(curve(result.x.T))).all()
    assert not jax.config.jax_enable_x64
    compilations.clear()
    jaxmode.sweep(calling_back(simulate), small(), 60, 2)
    assert not compilations
    assert calling_back(simulate).evaluate([UPPER]).tolist() == [[1.5, 0.5]]
    assert calling_back(lambda x: -simulate(x)).evaluate([UPPER]).tolist() == [[-1.5, -0.5]]


def test_a_float32_network_names_the_dtype():
    nn = pytest.importorskip("equinox").nn
    conv = nn.Conv1d(1, 1, 2, key=jax.random.key(0))
    problem = Problem(lambda x: conv(x[None])[0], LOWER, UPPER)
    with pytest.raises(ValueError, match='dtype="float32"'):
        jaxmode.minimize(problem)
    assert problem.evaluate(np.ones((1, 3), np.float32)).shape == (1, 2)


def test_a_candidate_that_makes_diffrax_raise_is_named_or_fails():
    diffrax = pytest.importorskip("diffrax")

    def objective(x):
        step = jnp.where(x[2] == 1, 1e-3, 0.5)
        term = diffrax.ODETerm(lambda t, y, _: -y)
        return diffrax.diffeqsolve(term, diffrax.Euler(), 0, 1, step, x[:2], max_steps=4).ys[0]

    problem = Problem(objective, LOWER, UPPER)
    start = np.vstack([np.random.default_rng(0).uniform(0, 0.9, (20, 3)), [0.25, 0.5, 1]])
    with pytest.raises(jaxmode.EvaluationError, match="maximum number.*throw=False") as caught:
        jaxmode.minimize(problem, small(), 100, start=start)
    assert caught.value.x.tolist() == [[0.25, 0.5, 1]] and caught.value.result.evaluations == 20
    with pytest.warns(RuntimeWarning, match="maximum number"):
        result = jaxmode.minimize(problem, small(), 40, start=start, on_error="fail")
    assert result.evaluations == 40 and result.failures >= 1 and result.x[:, 2].max() < 1
