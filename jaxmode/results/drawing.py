"""The ways to draw clouds of points on Matplotlib's axes."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

# Under these text options, `$` and `\` in a user's name are just characters.
LITERAL = {"parse_math": False, "usetex": False}
MOST_IN_PAIRS = 6
_TRUE_FRONT = {"color": "0.7", "zorder": 1, "label": "true front"}
_MOST_POINTS, _MOST_LINES = 800, 36


class Cloud(NamedTuple):
    """One series of (N, M) points."""

    label: str
    f: np.ndarray
    colour: Any


def as_label(text: str) -> str:
    """Return a label that any legend shows as it is, without hiding it or setting it as maths."""
    return "\u200b" * text.startswith("_") + text.replace("$", r"\$")


def colours_for(
    labels: Iterable[str], given: Mapping[str, Any] | None = None, ax: Any = None
) -> dict[str, Any]:
    """Return a colour for each label: the one given, the one that it has on `ax`, or a new one."""
    import matplotlib
    from matplotlib.colors import to_hex

    drawn = {line.get_label(): line.get_color() for line in (ax.lines if ax else ())}
    cycle = [f"C{index}" for index in range(len(matplotlib.rcParams["axes.prop_cycle"]))]
    palette = list(map(to_hex, [*cycle, *matplotlib.colormaps["tab20b"](np.arange(20) * 7 % 20)]))
    taken = set(map(to_hex, [*drawn.values(), *(given or {}).values()]))
    free = [colour for colour in palette if colour not in taken] or palette
    return {
        label: (given or {}).get(label) or drawn.get(as_label(label)) or free[index % len(free)]
        for index, label in enumerate(labels)
    }


def _sample(f: np.ndarray, count: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(f)[:count]


def scatter(
    ax: Any, clouds: list[Cloud], truth: np.ndarray, names: list[str], size: float = 4
) -> None:
    """Draw points in up to three objectives."""
    from matplotlib.ticker import MaxNLocator

    def columns(points: np.ndarray) -> Any:
        return points.T if len(names) > 1 else (points[:, 0], np.zeros(len(points)))

    size = size if max(len(cloud.f) for cloud in clouds) < 500 else max(size / 2, 2)
    for label, f, colour in clouds:
        ax.plot(*columns(f), "o", ms=size, mew=0, alpha=0.7, color=colour, label=as_label(label))
    if len(truth):
        ax.plot(*columns(truth), ".", ms=1.5 if len(names) == 2 else 0.7, **_TRUE_FRONT)
    for axis, name in zip("xyz", names, strict=False):
        getattr(ax, f"set_{axis}label")(name, **LITERAL)
    if len(names) == 1:
        ax.set_yticks([])
    if len(names) == 3:
        ax.view_init(elev=24, azim=40)
        ax.set_box_aspect(None, zoom=0.88)
        # The axes meet at their ends, and are seen at a slant.
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], prune="both"))
        ax.tick_params(labelsize="small")


def pairs(figure: Any, clouds: list[Cloud], truth: np.ndarray, names: list[str]) -> Any:
    """Draw a scatter plot for each pair of objectives, and return that of the first two."""
    count = len(names) - 1
    grid = figure.subplots(count, count, sharex="col", sharey="row")
    clouds = [cloud._replace(f=_sample(cloud.f, _MOST_POINTS // len(clouds))) for cloud in clouds]
    for (row, column), ax in np.ndenumerate(grid):
        if column > row:
            ax.remove()
            continue
        pair = [column, row + 1]
        own = [cloud._replace(f=cloud.f[:, pair]) for cloud in clouds]
        scatter(ax, own, _sample(truth, 2000)[:, pair], [names[m] for m in pair], size=2.5)
        ax.locator_params(nbins=3)
        ax.label_outer()
    return grid[0, 0]


def _spread(z: np.ndarray, count: int) -> np.ndarray:
    """Return up to `count` rows that lie far apart."""
    chosen, gaps = [], np.full(len(z), np.inf)
    for _ in range(min(count, len(z))):
        chosen.append(z[gaps.argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(z - chosen[-1], axis=1))
    return np.array(chosen).reshape(-1, z.shape[1])


def parallel_coordinates(ax: Any, clouds: list[Cloud], truth: np.ndarray, names: list[str]) -> None:
    """Draw a bar for the range and the middle half of each objective, and a few typical lines."""
    everything = np.concatenate([*(cloud.f for cloud in clouds), truth])
    everything = everything if len(everything) else np.zeros((1, len(names)))
    lowest, highest = everything.min(0), everything.max(0)
    span, position = np.where(highest > lowest, highest - lowest, 1), np.arange(len(names))
    for index, (label, f, colour) in enumerate(clouds):
        z, at = (f - lowest) / span, position + 0.3 * (index + 0.5 - len(clouds) / 2) / len(clouds)
        ax.plot(
            at, _spread(z, _MOST_LINES // len(clouds) // 2 + 1).T, color=colour, lw=0.7, alpha=0.4
        )
        ax.plot([], [], color=colour, label=as_label(label))
        for share, width in ((0, 1.5), (0.25, 5)) if len(z) else ():
            ax.vlines(at, *np.quantile(z, [share, 1 - share], axis=0), colour, lw=width, zorder=3)
    if len(truth):
        ends = ((end - lowest) / span for end in (truth.min(0), truth.max(0)))
        ax.vlines(position, *ends, lw=16, alpha=0.4, **_TRUE_FRONT)
    for place, low, high in zip(position, lowest, highest, strict=True):
        ax.text(place, -0.02, f"{low:.3g}", ha="center", va="top", size="small")
        ax.text(place, 1.02, f"{high:.3g}", ha="center", va="bottom", size="small")
    ax.set_xticks(position, names, rotation=30 if sum(map(len, names)) > 50 else 0, **LITERAL)
    ax.set(yticks=[], ylim=(-0.08, 1.08), xlim=(-0.3, len(names) - 0.7), frame_on=False)
    ax.tick_params(length=0)
