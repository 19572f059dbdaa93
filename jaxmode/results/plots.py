"""Plots of fronts and of convergence, in the user's signs and names.

Each takes a result, a sweep's results, or a mapping from labels to either. It draws on `ax` if
given, saves to `path` if given, and returns the axes. With neither it opens a pyplot figure.
`colors` maps labels to colours. Series carry their labels, so `ax.legend()` takes in your own.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import moocore
import numpy as np

from jaxmode import checks
from jaxmode.files.atomic import FilePath, replacing
from jaxmode.modelling.labels import arranged
from jaxmode.results import drawing, fonts, indicators, series
from jaxmode.results.drawing import LITERAL, colours_for

Colours = Mapping[str, Any] | None


def plot_front(
    results: Any,
    *,
    true_front: Any = None,
    title: str | None = None,
    colors: Colours = None,
    ax: Any = None,
    path: FilePath | None = None,
) -> Any:
    """Draw fronts: results, or plain (N, M) arrays and tables of objectives.

    Up to three objectives make one scatter plot. Four to six make one for each pair, unless `ax` is
    given. Otherwise there is an axis for each objective, and a few of the points as lines.
    """
    fronts = series.fronts_in(results)
    names = fronts.titles
    true_front = arranged("true_front", true_front, fronts.names, chosen=False)
    given = np.empty((0, len(names))) if true_front is None else true_front
    truth = indicators.as_points("true_front", given, len(names))
    colours = colours_for(fronts.runs, colors, ax)
    clouds = [
        drawing.Cloud(
            label + " (infeasible)" * (label in fronts.infeasible),
            np.concatenate(runs),
            colours[label],
        )
        for label, runs in fronts.runs.items()
    ]
    if ax is None and 3 < len(names) <= drawing.MOST_IN_PAIRS:
        ax = drawing.pairs(_figure(path, (7.2, 6.8)), clouds, truth, names)
        return _finish(ax, title, path, in_corner=True)
    ax = _axes(ax, path, "3d" if len(names) == 3 else None)
    (drawing.parallel_coordinates if len(names) > 3 else drawing.scatter)(ax, clouds, truth, names)
    return _finish(ax, title, path)


def plot_convergence(
    results: Any,
    indicator: Any = "hypervolume",
    *,
    title: str | None = None,
    colors: Colours = None,
    ax: Any = None,
    path: FilePath | None = None,
) -> Any:
    """Draw an indicator against evaluations: the median, and the quartiles across seeds.

    The runs need `history=`. `indicator` is as in `Results.convergence`. In place of a result,
    (evaluations, values) will do, with a row of values for each seed.
    """
    from matplotlib import ticker

    curves = series.curves_in(results, indicator)
    colours, ax = colours_for(curves, colors, ax), _axes(ax, path)
    for label, (evaluations, values) in curves.items():
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0, method="nearest")
        ax.plot(evaluations, middle, color=colours[label], label=drawing.as_label(label))
        ax.fill_between(evaluations, low, high, color=colours[label], alpha=0.25, lw=0)
    ax.set(xscale="log", xlabel="evaluations")
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    name = getattr(indicator, "__name__", "") if callable(indicator) else "relative hypervolume"
    ax.set_ylabel(
        name if name.isidentifier() or not callable(indicator) else "indicator", **LITERAL
    )
    return _finish(ax, title, path)


def plot_attainment(
    results: Any,
    percentiles: Iterable[float] = (0, 50, 100),
    *,
    title: str | None = None,
    colors: Colours = None,
    ax: Any = None,
    path: FilePath | None = None,
) -> Any:
    """Draw what the best run, half the runs and all runs attain, in two objectives."""
    found = series.fronts_in(results)
    if len(found.names) != 2:
        raise ValueError(f"attainment surfaces need two objectives, not {len(found.names)}")
    levels = [checks.number_within("percentiles", level, 0, 100) for level in percentiles]
    sign = indicators.signs(found.maximize, 2)
    groups = {label: runs for label, runs in found.runs.items() if label not in found.infeasible}
    everything = (
        np.vstack([np.empty((0, 2)), *(f for runs in groups.values() for f in runs)]) * sign
    )
    if not len(everything):
        raise ValueError("no run has a feasible point, so nothing is attained")
    edge = everything.max(0) + 0.03 * np.ptp(everything, axis=0)
    colours, ax = colours_for(found.runs, colors, ax), _axes(ax, path)
    for label, runs in groups.items():
        fronts = [f * sign for f in runs if len(f)]
        for level in levels:
            needed = max(int(np.ceil(level / 100 * len(runs))), 1)
            if needed > len(fronts):
                continue
            sets = np.repeat(np.arange(len(fronts)), [len(front) for front in fronts])
            share = 100 * (needed - 0.5) / len(fronts)
            corners = moocore.eaf(np.concatenate(fronts), sets, percentiles=[share])[:, :2]
            corners = corners[np.argsort(corners[:, 0])]
            stairs = (
                np.vstack([[corners[0, 0], edge[1]], corners, [edge[0], corners[-1, 1]]]) * sign
            )
            style = "-" if level == 50 else "--" if level < 50 else ":"
            text = drawing.as_label(f"{label}, {needed} of {len(runs)} runs")
            ax.step(*stairs.T, style, where="post", color=colours[label], lw=1.2, label=text)
    for axis, name in zip("xy", found.titles, strict=True):
        getattr(ax, f"set_{axis}label")(name, **LITERAL)
    return _finish(ax, title, path)


def _figure(path: FilePath | None, size: tuple[float, float]) -> Any:
    if path is None:
        from matplotlib.pyplot import figure as new_figure
    else:  # Outside pyplot, a figure needs no screen and is freed with its last reference.
        from matplotlib.figure import Figure as new_figure  # type: ignore[assignment]
    return new_figure(figsize=size, layout="constrained")


def _axes(ax: Any, path: FilePath | None, projection: str | None = None) -> Any:
    if ax is None:
        return _figure(path, (6.4, 4.8)).add_subplot(projection=projection)
    if projection and ax.name != projection:
        raise ValueError("three objectives need axes made with projection='3d'")
    return ax


def _finish(ax: Any, title: str | None, path: FilePath | None, in_corner: bool = False) -> Any:
    handles, labels = ax.get_legend_handles_labels()
    columns = max(1, min(3, 75 // (max(map(len, labels), default=0) + 6)))
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.12), "ncols": columns}
    place: dict[str, Any] = {"loc": "upper left"} if ax.name == "3d" else below
    if in_corner:
        place = {"loc": "upper right", "bbox_to_anchor": (1, 0.94)}
        place["bbox_transform"] = ax.figure.transFigure
    legend = ax.legend(handles, labels, markerscale=2, frameon=False, **place)
    legend.set_in_layout(not in_corner)
    for handle in legend.legend_handles:
        handle.set_alpha(1)
    if title:
        (ax.figure.suptitle if in_corner else ax.set_title)(title, **LITERAL)
    fonts.add_fallbacks(ax.figure)
    if path is not None:
        save_figure(ax.figure, path)
    return ax


def save_figure(figure: Any, path: FilePath) -> None:
    """Write a figure in the format that the path's suffix names."""
    fonts.add_fallbacks(figure)
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:] or "png", dpi=120)
