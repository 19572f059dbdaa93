"""Choosing one point of a front. All objectives are minimised."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmode import checks
from jaxmode.results import indicators
from jaxmode.results.table import Columns


def _normalised(f: np.ndarray, values: np.ndarray) -> np.ndarray:
    lowest, half_span = f.min(0), np.ptp(f / 2, axis=0)
    return (values / 2 - lowest / 2) / np.where(half_span > 0, half_span, np.inf)


def best_of_the_rest(f: np.ndarray, capped: np.ndarray, allowed: np.ndarray) -> int:
    """Return the knee of the allowed points, in the objectives that no limit has `capped`."""
    rows = np.flatnonzero(allowed)
    if len(rows) == 1:
        return int(rows[0])
    free = f[rows] if capped.all() else f[rows][:, ~capped]
    # Of points that tie in the free objectives, the first in order of the others wins.
    order = np.lexsort(f[rows].T[::-1]) if capped.any() else np.arange(len(rows))
    best = order[indicators.nondominated(free[order])] if capped.any() else order
    return int(rows[best[knee(free[best])]])


def knee(f: np.ndarray) -> int:
    """Return the point that bulges furthest towards the ideal, or else the most balanced one."""
    z = _normalised(f, f)
    total = z.sum(1)
    # On a flat or concave front the least sum is at an end, which is no compromise.
    bulges = total.min() < total[z.argmin(0)].min() - 1e-2
    return int(total.argmin()) if bulges else by_weights(f, np.ones(f.shape[1]))


def by_weights(f: np.ndarray, weights: np.ndarray, allowed: np.ndarray | bool = True) -> int:
    """Return the point whose largest weighted loss is least. A sum would miss concave parts."""
    loss = _normalised(f, f) * weights / weights.sum()
    return int(np.where(allowed, loss.max(1) + 1e-6 * loss.sum(1), np.inf).argmin())


def nearest(f: np.ndarray, target: np.ndarray, allowed: np.ndarray) -> int:
    """Return the point nearest to `target`, with each objective scaled by the front's range."""
    distance = np.linalg.norm(_normalised(f, f) - _normalised(f, target), axis=1)
    return int(np.where(allowed, distance, np.inf).argmin())


def checked_limits(limits: Any, columns: Columns) -> dict[str, tuple[float, float]]:
    """Return the lowest and highest value for each limited column."""
    if not isinstance(limits, Mapping | None):
        raise ValueError("limits must map names to ranges, such as {'mass': (None, 0.5)}")
    ranges = {}
    for name, pair in (limits or {}).items():
        name = name if name in columns else checks.one_of("name in limits", name, columns)
        if np.ndim(pair) != 1 or len(pair) != 2:
            raise ValueError(
                f"limits[{name!r}] = {pair!r} must be (lowest, highest), with None for no limit"
            )
        low, high = (
            far if end is None else checks.number_within(f"limits[{name!r}]", end, -np.inf, np.inf)
            for end, far in zip(pair, (-np.inf, np.inf), strict=True)
        )
        if low > high:
            raise ValueError(f"limits[{name!r}] = {pair!r} is reversed; swap its ends")
        ranges[name] = low, high
    return ranges


def within(ranges: Mapping[str, tuple[float, float]], columns: Columns, size: int) -> np.ndarray:
    """Mark the points within the ranges. If there is none, the error names the nearest."""
    allowed, distance = np.ones(size, bool), np.zeros(size)
    for name, (low, high) in ranges.items():
        values = checks.numbers_of(f"{name}, to have limits,", columns[name])
        allowed &= (values >= low) & (values <= high)
        finite = values[np.isfinite(values)]
        miss = np.abs(values - np.clip(values, low, high)) if len(finite) else np.zeros(size)
        distance += np.nan_to_num(miss / ((len(finite) and np.ptp(finite)) or 1), nan=np.inf)
    if not allowed.any():
        row = int(distance.argmin())
        found = ", ".join(f"{name} = {columns[name][row]}" for name in ranges)
        raise ValueError(
            f"no point of the front is within the limits. The nearest is row {row}, with {found}; "
            "widen the limits, or make them constraints of the problem"
        )
    return allowed
