"""Large populations run, and those beyond a limit are refused at once."""

import numpy as np
import pytest

import jaxmode
from jaxmode import checks
from tests.support import hosted

TOO_MANY_FOR_PAIRS = checks.MAX_QUADRATIC_POPULATION + 1


@pytest.mark.usefixtures("instruction_sets")
@pytest.mark.parametrize(("name", "objectives"), [("mode_de", 3), ("adaptive", 2)])
def test_the_largest_population_runs(name, objectives):
    problem = jaxmode.problems.get("DTLZ2", variables=4, objectives=objectives)
    algorithm = getattr(jaxmode, name)(population=200_000)
    result = jaxmode.minimize(problem, algorithm, 600_000)
    assert result.evaluations == 600_000 and len(result.f) == algorithm.archive_size(objectives)
    assert jaxmode.nondominated(result.f).all()
    assert np.median(np.linalg.norm(result.f, axis=1)) < 1.01


@pytest.mark.parametrize("name", ["mode", "mode_de", "adaptive", "nsga2", "gde3"])
def test_a_larger_one_is_refused(name):
    with pytest.raises(ValueError, match="population = 200001 .*200,?000"):
        getattr(jaxmode, name)(population=200_001)


@pytest.mark.parametrize(
    ("name", "settings"), [("nsga3", {}), ("moead", {}), ("mode_de", {"survival": "authors"})]
)
def test_algorithms_that_compare_all_pairs_have_a_lower_limit(name, settings):
    with pytest.raises(ValueError, match="population = 20001 .*20,?000"):
        getattr(jaxmode, name)(population=TOO_MANY_FOR_PAIRS, **settings)


@pytest.mark.parametrize(
    ("options", "expected_calls"),
    [
        ({}, 1),
        ({"maximize": True}, 1),
        ({"maximize": [False] * 4}, 0),
        ({"objective_names": list("abcd")}, 0),
    ],
)
def test_so_do_four_objectives_as_soon_as_they_are_known(options, expected_calls):
    calls, algorithm = [], jaxmode.mode(population=TOO_MANY_FOR_PAIRS)
    problem = hosted(lambda x: calls.append(x) or [*x, 0.0], **options)
    with pytest.raises(ValueError, match="more than three objectives, and there are 4"):
        jaxmode.minimize(problem, algorithm, 10**6)
    assert len(calls) == expected_calls


def test_a_traceable_problem_is_refused_too():
    problem = jaxmode.problems.get("DTLZ2", objectives=4)
    with pytest.raises(ValueError, match="more than three objectives, and there are 4"):
        jaxmode.sweep(problem, jaxmode.mode(population=TOO_MANY_FOR_PAIRS), 10**6, 2)
