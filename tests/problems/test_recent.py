import jax
import numpy as np
import pytest

import jaxmode
from jaxmode import problems


def samples(problem):
    rng = np.random.default_rng(0)
    x = rng.uniform(problem.lower, problem.upper, (40, len(problem.lower)))
    return np.vstack([x, problem.lower, problem.upper, np.clip(x[:10] / 50 + 0.49, 0, 1)])


@pytest.mark.parametrize("number", range(1, 11))
def test_uf_equals_pygmo_and_its_front_is_reached(number, x64):
    pygmo = pytest.importorskip("pygmo")
    size = 30 if number % 3 else 11
    ours = problems.get(f"UF{number}", variables=size)
    theirs, x = pygmo.problem(pygmo.cec2009(number, False, size)), samples(ours)
    np.testing.assert_array_equal([ours.lower, ours.upper], theirs.get_bounds())
    np.testing.assert_allclose(ours.evaluate(x), [theirs.fitness(row) for row in x], atol=1e-10)

    # The report's Pareto sets, at every position.
    parts, j = jaxmode.problems.cec2009.FAMILY[f"UF{number}"], np.arange(1.0, size + 1)
    grid = np.linspace(0, 1, 41 if number > 7 else 1001) ** (5 if number == 7 else 1)
    positions = np.stack(np.meshgrid(*[grid] * (parts.objectives - 1)), -1)
    x = np.zeros((positions[..., 0].size, size))
    x[:, : parts.objectives - 1] = positions.reshape(len(x), -1)
    curves = np.asarray(jax.vmap(parts.curve, (0, None))(x, j))
    x[:, parts.objectives - 1 :] = curves[:, parts.objectives - 1 :]
    f, front = np.array([theirs.fitness(row) for row in x]), problems.front(ours)
    assert jaxmode.igd_plus(f, front) < (0.015 if number > 7 else 1e-3) > jaxmode.igd_plus(front, f)


@pytest.mark.parametrize("number", range(1, 10))
def test_dascmop_equals_pymoo(number):
    pymoo = pytest.importorskip("pymoo.problems")
    for difficulty in {8, number, number + 7}:
        ours = problems.get(f"DAS-CMOP{number}", difficulty=difficulty)
        f, g = pymoo.get_problem(f"dascmop{number}", difficulty).evaluate(samples(ours))
        np.testing.assert_allclose(ours.evaluate(samples(ours)), f, atol=1e-10)
        np.testing.assert_allclose(ours.evaluate_constraints(samples(ours)), g, 1e-10, 1e-10)


@pytest.mark.parametrize(("number", "difficulty"), [(4, 8), (5, 11), (6, 12), (7, 8), (8, 7)])
def test_dascmop_fronts_are_the_best_of_the_feasible_points(number, difficulty):
    problem = problems.get(f"DASCMOP{number}", difficulty=difficulty, variables=3)
    rng = np.random.default_rng(0)
    x = rng.random((400_000, 3))
    x[:, 1 + (number > 6) :] = 0.5
    x[:, 2] += 0.04 * rng.random(len(x))
    f = problem.evaluate(x)[(problem.evaluate_constraints(x) <= 0).all(1)]
    f, front = f[jaxmode.nondominated(f)], problems.front(problem)
    limit = 0.025 if number > 6 else 0.005
    assert jaxmode.igd_plus(f, front) < limit and jaxmode.igd_plus(front, f) < limit / 10
