"""Plots of fronts and of convergence, in the user's signs and names.

Each takes a result, a sweep's results, or a mapping from labels to either. It draws on `ax` if
given, saves to `path` if given, and returns the axes. With neither it opens a pyplot figure.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import moocore
import numpy as np

from jaxmode import checks
from jaxmode.files.atomic import FilePath, replacing
from jaxmode.modelling.labels import arranged
from jaxmode.results import indicators
from jaxmode.results.result import Result
from jaxmode.results.sweeps import Results

Plottable = Result | Results | Mapping[str, Result | Results]

_TRUE_FRONT = {"color": "0.6", "zorder": 1}
_MOST_LINES = 400


def plot_front(
    results: Plottable,
    *,
    true_front: Any = None,
    title: str | None = None,
    ax: Any = None,
    path: FilePath | None = None,
) -> Any:
    """Draw fronts: points for up to three objectives, parallel coordinates for more."""
    groups = _groups(results)
    first = next(iter(groups.values()))[0]
    names = _axis_names(first)
    clouds = {
        label
        + " (infeasible)" * (not any(run.feasible for run in runs) and len(runs[0].f) > 0): _cloud(
            runs
        )
        for label, runs in groups.items()
    }
    true_front = arranged("true_front", true_front, first.objective_names, chosen=False)
    truth = (
        np.empty((0, len(names)))
        if true_front is None
        else indicators.as_points("true_front", true_front, len(names))
    )
    ax = _axes(ax, path, "3d" if len(names) == 3 else None)
    draw = _parallel_coordinates if len(names) > 3 else _scatter
    handles = draw(ax, list(clouds.values()), truth, names)
    return _finish(ax, handles, [*clouds, "true front"], title, path)


def _cloud(runs: Results) -> np.ndarray:
    feasible = [run.f for run in runs if run.feasible]
    return np.concatenate(feasible or [run.f for run in runs])


def _scatter(ax: Any, clouds: list[np.ndarray], truth: np.ndarray, names: list[str]) -> list[Any]:
    def columns(points: np.ndarray) -> Any:
        return points.T if len(names) > 1 else (points[:, 0], np.zeros(len(points)))

    size = 4 if max(map(len, clouds)) < 500 else 2
    handles = [ax.plot(*columns(cloud), "o", ms=size, mew=0, alpha=0.7)[0] for cloud in clouds]
    if len(truth):
        handles += ax.plot(*columns(truth), ".", ms=1.5 if len(names) == 2 else 0.7, **_TRUE_FRONT)
    for axis, name in zip("xyz", names, strict=False):
        getattr(ax, f"set_{axis}label")(name, **_literal())
    if len(names) == 1:
        ax.set_yticks([])
    if len(names) == 3:
        ax.view_init(elev=24, azim=40)
        ax.set_box_aspect(None, zoom=0.88)
    return handles


def _parallel_coordinates(
    ax: Any, clouds: list[np.ndarray], truth: np.ndarray, names: list[str]
) -> list[Any]:
    from matplotlib.collections import LineCollection

    everything = np.concatenate([*clouds, truth])
    everything = everything if len(everything) else np.zeros((1, len(names)))
    lowest, highest = everything.min(0), everything.max(0)
    span, position = np.where(highest > lowest, highest - lowest, 1), np.arange(len(names))
    handles = []
    for index, cloud in enumerate(clouds):
        shown = np.random.default_rng(0).permutation(cloud)[:_MOST_LINES]
        lines = np.stack(np.broadcast_arrays(position, (shown - lowest) / span), -1)
        alpha = float(np.clip(40 / max(len(shown), 1), 0.15, 0.9))
        ax.add_collection(LineCollection(list(lines), colors=f"C{index}", lw=0.7, alpha=alpha))
        handles += ax.plot([], [], color=f"C{index}")
    if len(truth):
        ends = ((end - lowest) / span for end in (truth.min(0), truth.max(0)))
        handles.append(ax.vlines(position, *ends, lw=7, **_TRUE_FRONT))
    for at, low, high in zip(position, lowest, highest, strict=True):
        ax.plot([at, at], [0, 1], color="black", lw=0.8)
        ax.text(at, -0.02, f"{low:.3g}", ha="center", va="top", size="small")
        ax.text(at, 1.02, f"{high:.3g}", ha="center", va="bottom", size="small")
    ax.set_xticks(position, names, rotation=30 if sum(map(len, names)) > 50 else 0, **_literal())
    ax.set(yticks=[], ylim=(-0.08, 1.08), xlim=(-0.3, len(names) - 0.7), frame_on=False)
    ax.tick_params(length=0)
    return handles


def plot_convergence(
    results: Plottable,
    indicator: Any = "hypervolume",
    *,
    title: str | None = None,
    ax: Any = None,
    path: FilePath | None = None,
) -> Any:
    """Draw an indicator against evaluations: the median, and the quartiles across seeds.

    The runs need `history=`. `indicator` is as in `Results.convergence`.
    """
    from matplotlib import ticker

    groups = _groups(results)
    frame = Results(run for runs in groups.values() for run in runs)
    curves = [runs.convergence(indicator, frame) for runs in groups.values()]
    ax, handles = _axes(ax, path), []
    for evaluations, values in curves:
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0, method="nearest")
        handles += ax.plot(evaluations, middle)
        ax.fill_between(evaluations, low, high, color=handles[-1].get_color(), alpha=0.25, lw=0)
    ax.set(xscale="log", xlabel="evaluations")
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    name = getattr(indicator, "__name__", "") if callable(indicator) else "relative hypervolume"
    ax.set_ylabel(
        name if name.isidentifier() or not callable(indicator) else "indicator", **_literal()
    )
    return _finish(ax, handles, list(groups), title, path)


def plot_attainment(
    results: Plottable,
    percentiles: Iterable[float] = (0, 50, 100),
    *,
    title: str | None = None,
    ax: Any = None,
    path: FilePath | None = None,
) -> Any:
    """Draw what the best run, half the runs and all runs attain, in two objectives."""
    groups = _groups(results)
    first = next(iter(groups.values()))[0]
    if len(first.maximize) != 2:
        raise ValueError(f"attainment surfaces need two objectives, not {len(first.maximize)}")
    levels = [checks.number_within("percentiles", level, 0, 100) for level in percentiles]
    sign = indicators.signs(first.maximize, 2)
    everything = np.concatenate([run.feasible_f for runs in groups.values() for run in runs]) * sign
    if not len(everything):
        raise ValueError("no run has a feasible point, so nothing is attained")
    edge = everything.max(0) + 0.03 * np.ptp(everything, axis=0)
    ax, handles, labels = _axes(ax, path), [], []
    for index, (label, runs) in enumerate(groups.items()):
        fronts = [run.feasible_f * sign for run in runs if run.feasible]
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
            handles += ax.step(*stairs.T, style, where="post", color=f"C{index}", lw=1.2)
            labels.append(f"{label}, {needed} of {len(runs)} runs")
    for axis, name in zip("xy", _axis_names(first), strict=True):
        getattr(ax, f"set_{axis}label")(name, **_literal())
    return _finish(ax, handles, labels, title, path)


def _literal() -> dict[str, bool]:
    """Return text options under which `$` and `\\` in a user's name are just characters."""
    return {"parse_math": False, "usetex": False}


def _groups(results: Any) -> dict[str, Results]:
    labelled = results if isinstance(results, Mapping) else {None: results}
    groups = {}
    for label, item in labelled.items():
        runs = Results(item if isinstance(item, (Results, list, tuple)) else [item])
        if not runs or not all(isinstance(run, Result) for run in runs):
            raise ValueError("results must be what minimize or sweep returned, or a dict of those")
        groups[runs[0].settings["name"] if label is None else str(label)] = runs
    if len({run.maximize for runs in groups.values() for run in runs}) != 1:
        raise ValueError("results must not be empty, and must all have the same objectives")
    return groups


def _axis_names(result: Result) -> list[str]:
    pairs = zip(result.objective_names, result.maximize, strict=True)
    return [name + " (maximised)" * maximised for name, maximised in pairs]


def _axes(ax: Any, path: FilePath | None, projection: str | None = None) -> Any:
    if ax is not None:
        if projection and ax.name != projection:
            raise ValueError("three objectives need axes made with projection='3d'")
        return ax
    if path is None:
        from matplotlib.pyplot import figure as new_figure
    else:  # Outside pyplot, a figure needs no screen and is freed with its last reference.
        from matplotlib.figure import Figure as new_figure  # type: ignore[assignment]
    return new_figure(figsize=(6.4, 4.8), layout="constrained").add_subplot(projection=projection)


def _finish(
    ax: Any, handles: list[Any], labels: list[str], title: str | None, path: FilePath | None
) -> Any:
    # Labels are set afterwards, because a legend hides those that begin with an underscore.
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.12), "ncols": 3, "frameon": False}
    place = below if ax.name != "3d" else {"loc": "upper left"}
    legend = ax.legend(handles, ["label"] * len(handles), markerscale=2, fontsize="small", **place)
    for text, label in zip(legend.get_texts(), labels, strict=False):
        text.set(text=label, **_literal())
    if title:
        ax.set_title(title, **_literal())
    if path is not None:
        save_figure(ax.figure, path)
    return ax


def save_figure(figure: Any, path: FilePath) -> None:
    """Write a figure in the format that the path's suffix names."""
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:] or "png", dpi=120)
