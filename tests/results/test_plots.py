import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib import font_manager

import jaxmode

F = np.array([[0.0, 1], [0.5, 0.25], [1, 0]])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_arrays_tables_and_own_series_share_a_plot_and_its_legend():
    by_name = {"a": {"mass": F[:, 0], "cost": F[:, 1]}, "b": {"cost": F[:, 1], "mass": F[:, 0]}}
    ax = jaxmode.plot_front(by_name | {"c": [F, F[:2]]})
    assert ax.get_xlabel() == "mass" and (ax.lines[1].get_xydata() == F).all()
    ax.plot([0.3], [0.3], "k*", label="mine")
    jaxmode.plot_front(F.tolist(), ax=ax)
    assert legend(ax) == ["a", "b", "c", "mine", "front"]
    assert len({line.get_color() for line in ax.lines}) == 5
    ax.legend()
    assert len(legend(ax)) == 5


def test_a_label_keeps_the_colour_that_it_is_given():
    colours = {"a": "red", "b": "blue"}
    axes = (
        jaxmode.plot_front({"b": F}, colors=colours),
        jaxmode.plot_attainment({"b": [F, F + 1]}, colors=colours),
        jaxmode.plot_convergence({"b": ([10, 20], [[1, 2], [1, 3]])}, colors=colours),
    )
    assert {line.get_color() for ax in axes for line in ax.lines} == {"blue"}


def test_five_objectives_get_a_plot_for_each_pair():
    f = np.random.default_rng(0).random((50, 5))
    grid = jaxmode.plot_front(f).figure.axes
    assert len(grid) == 10 and set(grid[-1].lines[0].get_ydata()) == set(f[:, 4])
    assert len(jaxmode.plot_front(f, ax=plt.subplots()[1]).get_xticks()) == 5


def test_the_ticks_of_a_solid_plot_do_not_overlap(tmp_path):
    f = np.random.default_rng(0).dirichlet([1] * 3, 200) * [0.8, 12_000, 1] + [3.6, 0, 0]
    ax = jaxmode.plot_front(f, path=tmp_path / "front.png")
    shown = [
        label.get_window_extent()
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis)
        for place, label in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
        if axis.get_view_interval()[0] <= place <= axis.get_view_interval()[1]
    ]
    assert len(shown) >= 6 and all(box.count_overlaps(shown) == 1 for box in shown)


def test_chinese_names_get_a_font_that_has_them(tmp_path):
    if not any("CJK" in path for path in font_manager.findSystemFonts()):
        pytest.skip("Noto CJK is not installed")
    # Matplotlib warns of each missing character, and warnings are errors here.
    ax = jaxmode.plot_front({"方案": np.eye(2)}, title="质量与成本", path=tmp_path / "front.png")
    assert "CJK" in ax.title.get_fontfamily()[-1]
