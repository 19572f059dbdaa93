import jax
import numpy as np
import pytest

import jaxmode
from tests import plain
from tests.support import CASES, case, excess

RIVALS = [jaxmode.nsga2, jaxmode.nsga3, jaxmode.gde3, jaxmode.moead]


@pytest.mark.filterwarnings("ignore:.*evaluations failed")
@pytest.mark.parametrize(
    "algorithm",
    [*(make(21) for make in RIVALS), jaxmode.mode_de(0.5, 0.5, 21, 30, survival="authors")],
    ids=lambda algorithm: algorithm.name,
)
def test_awkward_objectives_give_a_true_front(algorithm):
    for name in CASES:
        result = jaxmode.minimize(case(name), algorithm, 4200)
        assert np.isfinite(result.f).all() and jaxmode.nondominated(result.f).all(), name
        assert (len(result.f) == 0) == (name == "nan everywhere")
        if name in ("plain", "nan on half", "-inf on half"):
            assert len(result.f) > 5 and np.median(excess(result.x)) < 0.005, name


@pytest.mark.parametrize("make", RIVALS)
def test_the_result_is_the_last_populations_feasible_front(make):
    problem, algorithm = jaxmode.problems.get("TNK"), make(21)
    step = jax.jit(jaxmode.step)
    state = jaxmode.init(problem, algorithm, jax.random.key(0))
    for _ in range(100):
        state = step(problem, algorithm, state)
    f, feasible = np.asarray(state.population.f), np.asarray(state.population.violation) == 0
    result = jaxmode.Result.from_state(problem, algorithm, state)
    assert plain.rows_of(result.f) == plain.rows_of(f[plain.front(f, feasible, distinct=True)])
    assert result.hypervolume([1.2, 1.2]) > 0.55


def test_an_archive_keeps_more():
    assert len(jaxmode.minimize(case(), jaxmode.nsga2(21, archive=60), 4200).f) == 60
