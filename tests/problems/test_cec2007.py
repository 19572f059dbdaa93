import csv
import json

import numpy as np
import pytest

import jaxmode
from jaxmode import problems

NAMES = problems.names("cec2007")


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def test_the_names_are_in_the_papers_order(kit):
    with (kit / "scoring.csv").open() as file:
        assert [row["problem"] for row in csv.DictReader(file)] == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_values_bounds_scores_and_fronts_equal_the_kits(name, kit):
    problem = problems.get(name)
    x, f = np.split(table(kit / "objectives" / f"{name}.csv"), [len(problem.lower)], axis=1)
    assert (x[0] == problem.lower).all() and (x[1] == problem.upper).all()
    np.testing.assert_allclose(problem.evaluate(x), f, rtol=0, atol=1e-9)
    for case in json.loads((kit / "indicators.json").read_text())[name]:
        scores = problems.score(name, case["f"])
        assert (scores["r2"], scores["hv"]) == pytest.approx((case["r2"], case["hv"]), abs=1e-8)

    theirs, ours = table(kit / "fronts" / f"{name}.csv"), problems.front(name)
    spacing = {2: 0.001, 3: 0.005, 5: 0.03}[f.shape[1]] * np.ptp(ours, axis=0).max()
    assert jaxmode.igd_plus(ours, theirs) < spacing
    # Neither front lies behind the other.
    for one, other in ((ours, theirs), (theirs, ours)):
        assert not (one[:, None] < other - 1e-4).all(2).any()


@pytest.fixture(scope="module")
def oracles():
    suite = pytest.importorskip("optproblems.cec2007").CEC2007(is_orig_behavior=True)
    return {f"{type(p).__name__}_M{p.num_objectives}".removesuffix("_M2"): p for p in suite}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", NAMES)
def test_values_equal_those_of_optproblems_also_on_walls_and_at_optima(name, oracles):
    problem, rng = problems.get(name), np.random.default_rng(0)
    x = rng.uniform(problem.lower, problem.upper, (40, len(problem.lower)))
    x[:10] = np.where(rng.random(x[:10].shape) < 0.5, problem.lower, x[:10])
    if name.startswith("WFG"):
        best = 0.35 * problem.upper[8:]
        x[10:30, 8:] = best + np.spacing(best) * rng.integers(-3, 4, (20, len(best)))
    np.testing.assert_allclose(
        problem.evaluate(x), [oracles[name](list(row)) for row in x], rtol=0, atol=1e-9
    )


@pytest.mark.parametrize(
    "name", problems.names("cec2007") + problems.names("wfg") + ["ZDT6", "DTLZ4", "DTLZ6"]
)
def test_float32_values_are_finite_over_the_whole_box(name):
    problem, rng = problems.get(name), np.random.default_rng(0)
    share = np.clip(rng.uniform(-0.3, 1.3, (3000, len(problem.lower))), 0, 1)
    share[:1000] = rng.integers(0, 2, share[:1000].shape)
    share[:4] = np.array([0, 1, 0.35, 0.5])[:, None]
    f = problem.evaluate(
        (problem.lower + share * (problem.upper - problem.lower)).astype(np.float32)
    )
    assert f.dtype == np.float32 and np.isfinite(f).all()
