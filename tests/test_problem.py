import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from jaxmode import Problem
from tests.support import LOWER, UPPER, curve, hosted, small


@pytest.mark.parametrize(
    ("lower", "upper"),
    [([0, 0], (1, 1)), (0, np.ones(2)), (jnp.zeros(2), 1), ([np.int8(0)] * 2, 1.0)],
)
def test_bounds_come_in_many_forms(lower, upper):
    problem = Problem(curve, lower, upper)
    assert problem.lower.tolist() == [0, 0] and problem.upper.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": [0, 0, 5]}, r"lower\[2\] = 5.0 is above upper\[2\] = 1.0"),
        ({"lower": [0, np.nan, 0]}, r"lower\[1\] = nan"),
        ({"upper": [np.inf, 1, 1]}, r"upper\[0\] = inf"),
        ({"lower": [0, 0]}, "index 2"),
        ({"lower": [0]}, "index 1"),
        ({"lower": 0, "upper": 1}, "number of variables"),
        ({"lower": np.zeros(1_000_001), "upper": 1}, "limit of 1,000,000"),
        ({"lower": ["a", "b", "c"]}, "lower must be"),
        ({"lower": {"a": 0}, "upper": {"b": 1}}, "structure"),
        ({"lower": 0.2, "upper": [0.8] * 3, "integer": True}, r"no integer.*lower\[0\]"),
        ({"integer": [0, 2]}, "integer"),
        ({"maximize": [0, 2]}, "maximize"),
        ({"variable_names": ["a", "b"]}, "variable_names"),
        ({"objective_names": ["a", "a"]}, "twice"),
        ({"categories": {0: ["a", "b", "c"]}}, "0 and 2"),
        ({"categories": {"y": ["a", "b"]}}, "unknown variable"),
        ({"constraints": [curve]}, "one function"),
        ({"tolerance": -1}, "tolerance"),
    ],
)
def test_bad_definitions_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Problem(curve, **{"lower": LOWER, "upper": UPPER} | arguments)


def test_flags_and_names_must_match_the_number_of_objectives():
    for options in ({"maximize": [True]}, {"objective_names": ["a", "b", "c"]}):
        for traceable in (True, False):
            with pytest.raises(ValueError, match="there are 2 objectives"):
                jaxmode.minimize(
                    Problem(curve, LOWER, UPPER, traceable=traceable, **options), small()
                )


def test_a_constraint_that_answers_true_or_false_is_refused():
    with pytest.raises(ValueError, match="return a - b"):
        jaxmode.minimize(Problem(curve, LOWER, UPPER, constraints=lambda x: x[0] <= 1))


def beam(design, prices):
    area = design["size"].prod() * design["ribs"]
    f = area * prices[design["material"].astype(int)], area
    return f, 1 - design["size"][0], design["size"][0] - 2 * design["size"][1]


BEAM = Problem(
    beam,
    lower={"size": [0.1, 0.1], "ribs": 0.5, "material": 0},
    upper={"size": 4, "ribs": 6.5, "material": 3},
    constraints=True,
    equalities=True,
    tolerance=0.05,
    integer={"size": False, "ribs": True, "material": False},
    categories={"material": ["steel", "oak", "pine", "glass"]},
    maximize=[False, True],
    objective_names=["cost", "area"],
    data=np.array([5.0, 3, 1, 9]),
)


def test_every_feature_at_once_over_many_instances(algorithm, tmp_path):
    prices = np.array([[5.0, 3, 1, 9], [1, 3, 5, 9], [5, 3, 9, 1]])
    start = {"size": [2, 1], "ribs": 2, "material": 1}
    results = jaxmode.sweep(BEAM, algorithm, 8000, [0, 0, 0], instances=prices, start=start)
    for result, cheapest in zip(results, ["pine", "steel", "glass"], strict=True):
        designs = result.candidates
        assert result.feasible and result.g.shape == (30, 2) and (result.g <= 0).all()
        assert np.abs(designs["size"][:, 0] - 2 * designs["size"][:, 1]).max() <= 0.05
        assert designs["size"][:, 0].min() >= 1 and set(designs["ribs"]) <= set(range(1, 7))
        assert result.columns()["material"].count(cheapest) >= 28 and result.f[:, 1].max() > 20
    assert list(results[0].choose().values) == [
        "material",
        "ribs",
        "size[0]",
        "size[1]",
        "cost",
        "area",
        "g1",
        "g2",
    ]
    results.save(tmp_path / "beam.npz")
    assert jaxmode.load(tmp_path / "beam.npz")[1].candidates["size"].shape == (30, 2)


@pytest.mark.parametrize("traceable", [True, False])
def test_a_vectorized_function_gives_the_same_values(traceable):
    x = np.random.default_rng(0).random((2, 3))
    for objective in (lambda x: curve(x.T), lambda x: x[:, :2] * 0 + jnp.stack(curve(x.T), 1)):
        problem = Problem(
            objective, LOWER, UPPER, lambda x: x[:, 0], traceable=traceable, vectorized=True
        )
        np.testing.assert_allclose(problem.evaluate(x), [curve(row) for row in x], rtol=1e-14)
        assert (problem.evaluate_constraints(x) == x[:, :1]).all()


def test_a_function_that_writes_to_its_argument_harms_nothing():
    def careless(x):
        f = math.fsum(x), 1 - x[0]
        x[:] = 7
        return f

    problem = hosted(careless, constraints=lambda x: x[0] - 1)
    result = jaxmode.minimize(problem, small(), 100)
    assert result.feasible and np.allclose(result.x.sum(1), result.f[:, 0])


def test_float32_points_stay_inside_the_true_bounds():
    problem = Problem(curve, [0.1, 0.7, 0], [0.2, 0.9, 0.1])
    result = jaxmode.minimize(problem, small(), 2000, dtype=np.float32)
    assert result.x.dtype == np.float32 and result.x[:, 2].max() > 0.0999999
    assert (result.x >= problem.lower).all() and (result.x <= problem.upper).all()


def test_bounds_and_data_can_be_traced():
    def evaluate(upper, data):
        return Problem(lambda x, data: x * data, 0, upper, data=data).evaluate(upper[None])

    assert jax.vmap(evaluate)(jnp.ones((2, 2)), jnp.array([2.0, 3])).tolist() == [
        [[2, 2]],
        [[3, 3]],
    ]


def test_use_in_float32_leaves_no_trace_on_later_use_in_float64():
    problem = Problem(lambda x, data: x * data, [0.1], [0.3], data=np.array([0.1]))
    still_alive = jax.jit(lambda x: problem.evaluate(x)[0] + problem.lower + problem.upper)
    assert still_alive(jnp.ones((1, 1))).dtype == np.float32
    assert problem.evaluate([[1.0]]).tolist() == [[0.1]]
    with jax.enable_x64(True):
        assert jax.jit(lambda p: p.lower + p.upper)(problem).tolist() == [0.1 + 0.3]
