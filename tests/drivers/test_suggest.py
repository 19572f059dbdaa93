import numpy as np
import pytest

import jaxmode
from jaxmode import Choice, Integer, Problem, Real, suggest
from tests.support import LOWER, UPPER, curve, excess

LAB = Problem(None, LOWER, UPPER, objective_names=["cost", "loss"])


def campaign(problem, measure, rounds):
    x, f = np.empty((0, 3)), np.empty((0, 2))
    for _ in range(rounds):
        new = suggest(problem, (x, f), 4)
        x, f = np.vstack([x, new]), np.vstack([f, [measure(row) for row in new]])
    return x, f


def test_a_campaign_finds_the_front_in_spite_of_gaps_and_failures():
    def measure(x):
        f = curve(x)
        return (np.inf, np.inf) if x[1] > 0.85 else (np.nan, f[1]) if x[2] < 0.2 else f

    x, f = campaign(LAB, measure, 8)
    assert len(np.unique(x, axis=0)) == 32 and np.median(excess(x[-12:])) < 0.01
    assert jaxmode.hypervolume(f, [1.1, 1.1]) > 0.82


def test_the_order_and_the_form_of_the_rows_do_not_matter():
    pandas = pytest.importorskip("pandas")
    x = np.random.default_rng(0).uniform(-0.02, 1.02, (14, 3))
    f = np.array([curve(row) for row in x])
    frame = pandas.DataFrame(np.hstack([x, f]), columns=["x1", "x2", "x3", "cost", "loss"])
    proposed = suggest(LAB, (x, f), 4)
    assert (suggest(LAB, frame.iloc[::-1, ::-1].assign(note="a"), 4) == proposed).all()
    assert (suggest(LAB, (x, f), 4, seed=1) != proposed).any()
    assert ((proposed >= 0) & (proposed <= 1)).all()

    pending = np.vstack([x, proposed]), [*f.tolist(), *[[None, None]] * 4]
    assert np.linalg.norm(suggest(LAB, pending, 4)[:, None] - proposed, axis=2).min() > 0.01


def test_maximised_objectives_keep_their_signs():
    upward = Problem(None, LOWER, UPPER, maximize=True)
    x = np.random.default_rng(0).uniform(size=(14, 3))
    f = np.array([curve(row) for row in x])
    assert np.allclose(suggest(upward, (x, -f), 4), suggest(LAB, (x, f), 4))


def test_constraint_functions_are_kept_without_an_experiment():
    rules = {"constraints": lambda x: 0.4 - x[0], "equalities": lambda x: x[1] + x[2] - 0.8}
    x, _ = campaign(Problem(None, LOWER, UPPER, **rules), curve, 4)
    assert len(x) == 16 and (x[:, 0] >= 0.4).all() and abs(x[:, 1:].sum(1) - 0.8).max() < 1e-4


def test_the_first_design_lies_inside_a_small_feasible_region():
    lab = jaxmode.Problem(None, 0, np.ones(10), constraints=lambda x: x.sum() - 1)
    x = jaxmode.suggest(lab, count=10)
    assert x.shape == (10, 10) and (x.sum(1) <= 1).all() and (x > 0).all()
    assert 0.04 < np.median(x) < 0.1  # 0.067 for uniform points


def test_named_variables_come_as_dicts_until_the_space_is_used_up():
    variables = {"n": Integer(1, 3), "salt": Choice(["KCl", None])}
    lab = Problem(None, variables=variables, objective_names=["a", "b"])
    rows = [row | {"a": None, "b": None} for row in suggest(lab, None, 4)]
    with pytest.warns(match="only 2 of 4"):
        rows += [row | {"a": 1, "b": 2} for row in suggest(lab, rows, 4)]
    assert {(row["n"], row["salt"]) for row in rows} == {
        (n, salt) for n in (1, 2, 3) for salt in ("KCl", None)
    }
    with pytest.raises(ValueError, match="used up"):
        suggest(lab, rows, 4)


def test_bad_requests_name_their_cause():
    measured = Problem(None, variables={"t": Real(0, 1)}, constraints=True)
    with pytest.raises(ValueError, match="g1, g2"):
        suggest(measured, ([[0.5]], [[1, 2]]), 4)
    with pytest.raises(ValueError, match="count"):
        suggest(LAB, None, 0)
    with pytest.raises(ValueError, match="loss"):
        suggest(LAB, {"x1": [0], "x2": [0], "x3": [0], "cost": [1]}, 4)
