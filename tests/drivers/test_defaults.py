"""Which algorithm runs when none is named."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from jaxmode.cli.main import main
from jaxmode.drivers.defaults import default_algorithm


def objective(x, key=None):
    return (x**2).mean(), ((x - 0.5) ** 2).mean()


def bounded(variables, **options):
    return jaxmode.Problem(objective, -1, np.ones(variables), **options)


def centered(variables, **options):
    return jaxmode.Problem(objective, center=jnp.zeros(variables, np.float32), **options)


@pytest.mark.parametrize(
    ("problem", "budget", "name"),
    [
        (bounded(30), 5_000, "surrogate"),
        (bounded(30), 5_001, "adaptive"),
        (bounded(30), 50_000, "adaptive"),
        (bounded(5, stochastic=True), 100, "surrogate"),
        (bounded(5, stochastic=True), 50_000, "adaptive"),
        (bounded(200, stochastic=True), 1_000, "moes"),
        (bounded(200, stochastic=True, integer=np.arange(200) == 0), 50_000, "adaptive"),
        (bounded(5_000), 100, "moes"),
        (bounded(5_000), 50_000, "moes"),
        (centered(5), 5, "adaptive"),
        (centered(5), 100, "adaptive"),
        (centered(700, stochastic=True), 40_000, "moes"),
    ],
)
@pytest.mark.parametrize("workers", [1, 3, 200])
def test_the_default_suits_the_problem_and_fills_the_workers(problem, budget, name, workers):
    algorithm = default_algorithm([problem], budget, workers)
    assert algorithm.name == name
    assert min(workers, budget) <= algorithm.population_size(budget) <= budget


def test_the_result_says_what_ran_and_a_checkpoint_keeps_it(tmp_path):
    problem = centered(200, stochastic=True)
    first, second = (
        jaxmode.minimize(problem, evaluations=budget, checkpoint=tmp_path / "run")
        for budget in (640, 10_000)
    )
    assert "Result of moes" in repr(first) and first.settings == second.settings


def test_the_command_runs_a_float32_model_without_options(tmp_path, capsys):
    (tmp_path / "model.py").write_text(
        "from tests.drivers.test_defaults import centered\n"
        "problem = centered(200, stochastic=True)\n"
    )
    assert main(["run", f"{tmp_path / 'model.py'}:problem", "--evaluations", "640"]) == 0
    assert "Result of moes" in capsys.readouterr().out
