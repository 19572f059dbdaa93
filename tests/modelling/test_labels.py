"""Whatever has labels goes by name, wherever it enters."""

import collections

import jax
import numpy as np
import pytest

import jaxmode
from jaxmode import Problem
from tests.support import LOWER, UPPER, assert_same_bits, curve, hosted, small

pandas = pytest.importorskip("pandas")
NAMES = ["yield", "cost"]
Swapped = collections.namedtuple("Swapped", ["cost", "gain"])


@pytest.mark.parametrize("declared", [NAMES, None])
def test_tell_goes_by_name(declared, x64):
    lab = Problem(None, LOWER, UPPER, objective_names=declared)
    first, x = jaxmode.ask(lab, small(), jaxmode.init(lab, small(), jax.random.key(0)))
    first = jaxmode.tell(
        lab, small(), first, pandas.DataFrame(np.full((20, 2), 9.0), columns=NAMES)
    )
    state, x = jaxmode.ask(lab, small(), first)
    frame = pandas.DataFrame({"cost": np.asarray(x[:, 1]), "yield": np.asarray(x[:, 0])})
    records = frame.to_records(index=False)
    for form in (
        frame,
        frame.to_dict("list"),
        frame.to_dict("records"),
        records,
        frame.assign(note="a"),
    ):
        points = jaxmode.tell(lab, small(), state, form).population
        assert (points.f == points.x[:, :2]).all()
    with pytest.raises(ValueError, match="has no 'yield'"):
        jaxmode.tell(lab, small(), state, frame.rename(columns={"yield": "yeild"}))
    with pytest.warns(UserWarning, match="in its own order"):
        jaxmode.tell(lab, small(), state, frame.set_axis(["a", "b"], axis=1))


@pytest.mark.parametrize("traceable", [True, False])
def test_an_objective_may_return_labelled_values(traceable):
    forms = [lambda x: {"cost": x[1], "gain": x[0]}, lambda x: Swapped(x[1], x[0])]
    forms += [] if traceable else [lambda x: pandas.Series({"cost": x[1], "gain": x[0]})]
    for form in forms:
        problem = Problem(form, LOWER, UPPER, traceable=traceable, objective_names=["gain", "cost"])
        assert problem.evaluate([[0.25, 0.5, 0]]).tolist() == [[0.25, 0.5]]
    with pytest.raises(ValueError, match="has no 'mass'"):
        Problem(
            forms[0], LOWER, UPPER, traceable=traceable, objective_names=["gain", "mass"]
        ).evaluate(UPPER)


def test_a_dict_names_the_objectives_in_whatever_order_it_comes(tmp_path):
    def objective(x):
        values = dict(zip(["size", "gain"], [curve(x)[0], -curve(x)[1]], strict=True))
        return values if x[0] < 0.5 else dict(reversed(values.items()))

    problem = hosted(objective, maximize={"gain": True}, constraints=lambda x: {"wall": x[0] - 2})
    options = {"start": [0, 0, 0], "checkpoint": tmp_path / "run"}
    for budget in (60, 60, 200):
        result = jaxmode.minimize(problem, small(), budget, **options)
        assert list(result.columns())[3:] == ["size", "gain", "wall"]
    assert (result.f * [1, -1] == jaxmode.minimize(hosted(), small(), 200, start=[0, 0, 0]).f).all()


def test_bounds_starts_and_references_go_by_name():
    low, high = pandas.Series({"a": 0, "b": 0, "c": 0}), pandas.Series({"c": 3, "a": 1, "b": 2})
    assert Problem(curve, low, high).upper.tolist() == [1, 2, 3]
    problem = hosted(variable_names=["a", "b", "c"], objective_names=NAMES)
    point = {"c": 0.3, "a": 0.1, "b": 0.2}
    result = jaxmode.minimize(problem, small(), 60, start=[0.1, 0.2, 0.3])
    for form in (point, pandas.Series(point), pandas.DataFrame([point]), [point]):
        assert_same_bits(jaxmode.minimize(problem, small(), 60, start=form), result)
        assert problem.evaluate(form).ravel().tolist() == list(curve([0.1, 0.2, 0.3]))
    frame, swapped = result.to_frame(), pandas.Series({"cost": 5, "yield": 2})
    assert result.hypervolume(swapped) == result.hypervolume([2, 5])
    assert jaxmode.hypervolume(frame, swapped) == pytest.approx(result.hypervolume([2, 5]))
    assert result.choose(weights=swapped).row == result.choose(weights=[2, 5]).row
    assert result.choose(weights=swapped).row != result.choose(weights=[5, 2]).row
    assert jaxmode.igd_plus(frame[NAMES], frame[NAMES[::-1]]) == 0
