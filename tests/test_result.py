import csv
import dataclasses

import numpy as np
import pytest
from matplotlib import pyplot

import jaxmode
from tests.support import assert_same_bits, curve, hosted, small

NAMES = {"variable_names": ["=1+1", "größe, mm", "2024"], "objective_names": ["$a^$", "_gain"]}


@pytest.fixture(scope="module")
def results():
    problem = hosted(lambda x: (curve(x)[0], -curve(x)[1]), maximize=[False, True], **NAMES)
    return jaxmode.sweep(problem, small(), 400, 3, history=True)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def with_front(result, f):
    f = np.array(f, float)
    names = tuple(f"${m}^$" for m in range(f.shape[1]))
    zeros = np.zeros((len(f), 3))
    return dataclasses.replace(
        result, f=f, x=zeros, g=zeros[:, :0], maximize=(False,) * len(names), objective_names=names
    )


def test_results_survive_a_round_trip(results, tmp_path):
    for stored in (results, results[1]):
        stored.save(tmp_path / "stored")
        loaded = jaxmode.load(tmp_path / "stored")
        assert repr(loaded) == repr(stored) and loaded.columns() == stored.columns()
    assert_same_bits(loaded, results[1])
    np.testing.assert_equal(loaded.history, results[1].history)
    assert "_gain (maximised)" in repr(loaded) and len(results[1:]) == 2


def test_csv_keeps_every_digit_and_names_stay_text(results, tmp_path):
    results[0].to_csv(tmp_path / "front.csv")
    with (tmp_path / "front.csv").open(encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=1+1", "größe, mm", "'2024", "$a^$", "_gain"]
    assert (np.array(rows, float) == np.hstack([results[0].x, results[0].f])).all()


def test_a_frame_has_a_row_per_point(results):
    pytest.importorskip("pandas")
    frame = results.to_frame()
    assert list(frame.columns) == ["seed", *NAMES["variable_names"], *NAMES["objective_names"]]
    assert (frame[frame.seed == 2]["_gain"] == results[2].f[:, 1]).all()


def test_choosing_a_point(results):
    bent = with_front(results[0], [[0, 1000], [0.1, 600], [0.2, 100], [0.6, 50], [1, 0]])
    assert bent.choose().row == 2
    assert [bent.choose(weights=w).row for w in ([1, 0], [0, 1], [9, 1])] == [0, 4, 1]
    assert bent.choose(target={"$0^$": 0.55, "$1^$": 0}).row == 3
    concave = with_front(results[0], [[0, 1], [0.4, 0.92], [0.7, 0.7], [0.92, 0.4], [1, 0]])
    assert concave.choose().row == concave.choose(weights=[1, 1]).row == 2
    assert with_front(results[0], [[3, 4]]).choose().row == 0
    for options in (
        {"weights": [1]},
        {"weights": [0, 0]},
        {"target": [0, np.nan]},
        {"weights": [1, 1], "target": [0, 0]},
    ):
        with pytest.raises(ValueError, match=next(iter(options))):
            bent.choose(**options)


@pytest.mark.parametrize("objectives", [1, 2, 3, 6])
@pytest.mark.parametrize("points", [0, 1, 9])
def test_fronts_of_any_size_are_drawn_with_literal_names(results, objectives, points, tmp_path):
    f = np.random.default_rng(0).random((points, objectives))
    path = tmp_path / "front.png"
    ax = jaxmode.plot_front(
        {"_$x^$": with_front(results[0], f)}, true_front=f, title="$^$", path=path
    )
    assert path.read_bytes().startswith(b"\x89PNG") and not pyplot.get_fignums()
    legend = ax.get_legend() or ax.figure.legends[0]
    assert legend.get_texts()[0].get_text().lstrip("\u200b") == r"_\$x^\$"


def test_plots_are_in_the_users_signs(results):
    front = jaxmode.plot_front(results[0])
    assert (front.lines[0].get_xydata() == results[0].f).all()
    assert front.get_ylabel() == "_gain (maximised)"
    best = jaxmode.plot_attainment(results).lines[0].get_xydata()[1:-1]
    pooled = np.concatenate([result.f for result in results])
    assert set(map(tuple, best)) == set(
        map(tuple, pooled[jaxmode.nondominated(pooled, [False, True])])
    )
    ax = jaxmode.plot_convergence(results)
    assert (
        ax.lines[0].get_ydata() == np.median(results.convergence()[1], 0)
    ).all() and ax.collections
    with pytest.raises(ValueError, match="history=True"):
        jaxmode.plot_convergence(dataclasses.replace(results[0], history=None))


def test_limits_pick_the_best_of_the_other_objectives_or_name_the_nearest():
    problem = hosted(
        lambda x: (curve(x)[0], -curve(x)[1]),
        maximize=[False, True],
        objective_names=["mass", "gain"],
    )
    result = jaxmode.minimize(problem, small(), 400)
    mass, gain = result.f.T
    assert result.choose(limits={"mass": (None, 0.5)}).f[1] == gain[mass <= 0.5].max()
    assert result.choose(limits={"gain": (-0.2, None)}).f[0] == mass[gain >= -0.2].min()
    assert (
        result.choose(weights=[1, 0], limits={"x1": (0.6, None)}).f[0]
        == mass[result.x[:, 0] >= 0.6].min()
    )
    assert result.choose(target=[0, -1], limits={"mass": (0.5, 9)}).f[0] == mass[mass >= 0.5].min()
    for limits, message in [
        ({"mass": (None, -1)}, f"nearest is row 0, with mass = {mass[0]}"),
        ({"mas": (0, 1)}, "mass"),
        ({"mass": 0.5}, "lowest, highest"),
        ({"mass": (1, 0)}, "reversed"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.choose(limits=limits)
