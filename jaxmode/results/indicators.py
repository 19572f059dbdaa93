"""Quality indicators for any front. moocore computes them, unless JAX is tracing an argument."""

import warnings
from collections.abc import Mapping
from typing import Any

import moocore
import numpy as np

from jaxmode import checks
from jaxmode.modelling import labels
from jaxmode.results import traced_indicators

LEAST_STAND_IN = 999  # the smallest value that may stand for a failure
# Exact hypervolume grows exponentially with the objectives.
EXACT_OBJECTIVES = 5
# Above six objectives, the most points for which it takes no more than about a second.
EXACT_POINTS = {7: 150, 8: 70, 9: 45, 10: 30}
MOOCORE_OBJECTIVES = 31


def hypervolume(
    f: Any,
    reference: Any = None,
    maximize: Any = None,
    *,
    exact: bool | None = None,
    valid: Any = None,
) -> Any:
    """Return the volume that (N, M) points dominate, up to a reference point. Higher is better.

    Rows that are not finite, or not better than `reference` in every objective, add nothing.
    Under `jit`, `vmap` and `grad` it needs a `reference`, and is exact for up to three objectives.

    Args:
        reference: By default, each objective's worst value plus a tenth of its range. Volumes
            compare only under one reference, so give it when you compare fronts.
        exact: By default, many points in seven or more objectives get an estimate, good to about
            1%, with a warning. False estimates without one, and True may take hours. Under
            `jit`, the estimate begins at four objectives, and True is refused there.
        valid: A bool per row. The other rows are left out.

    >>> hypervolume([[1, 2], [2, 1]], reference=[3, 3])
    3.0
    """
    f, reference, maximize = aligned(f, maximize, reference=reference)
    if checks.is_traced((f, reference, valid)):
        return traced_indicators.hypervolume(f, reference, maximize, exact, valid)
    reference = None if reference is None else checks.finite_numbers("reference", reference)
    points = as_points("f", f, reference.size if np.ndim(reference) else None, valid)
    if not len(points):
        return 0.0
    sign, objectives = signs(maximize, points.shape[1]), points.shape[1]
    points = points * sign
    corner = points.max(0) + _span(points) / 10 if reference is None else reference * sign
    if not len(points := points[(points < corner).all(1)]):
        warnings.warn(
            f"no point is better than reference = {reference.tolist()} in every objective, so the "
            "hypervolume is 0; it must lie beyond the worst values, and so below maximised ones",
            stacklevel=2,
        )
        return 0.0
    is_quick = objectives <= 6 or len(points) <= EXACT_POINTS.get(objectives, 12)
    if exact or (exact is None and is_quick and objectives <= MOOCORE_OBJECTIVES):
        return exact_volume(points, corner)
    if exact is None and len(points) > 1:
        warnings.warn(
            f"the hypervolume of {len(points)} points in {objectives} objectives is an estimate; "
            "pass exact=False to accept that, or exact=True to wait",
            stacklevel=2,
        )
    return _sampled_volume(corner - points, 100_000)


def exact_volume(points: np.ndarray, corner: Any) -> float:
    """Return the hypervolume of finite, minimised points."""
    checks.whole_number("objectives", points.shape[1], 1, MOOCORE_OBJECTIVES)
    points = points[(points < corner).all(1)]
    return float(moocore.hypervolume(points, ref=corner)) if len(points) else 0.0


def _sampled_volume(sides: np.ndarray, samples: int) -> float:
    """Estimate the union of (N, M) boxes with one corner at 0 (Bringmann and Friedrich 2010)."""
    # A sample from a box counts once over the number of boxes that hold it.
    volumes, rng, shares = sides.prod(1), np.random.default_rng(0), 0.0
    if not volumes.sum():
        return 0.0
    drawn = np.searchsorted(volumes.cumsum() / volumes.sum(), (np.arange(samples) + 0.5) / samples)
    for block in np.array_split(drawn, samples * len(sides) // 2_000_000 + 1):
        inside = np.ones((len(block), len(sides)), bool)
        for side in np.ascontiguousarray(sides.T):
            inside &= (side[block] * rng.random(len(block)))[:, None] <= side
        shares += (1 / inside.sum(1)).sum()
    return float(volumes.sum() * shares / samples)


def _span(points: np.ndarray) -> np.ndarray:
    span, lowest = np.ptp(points, axis=0), np.abs(points.min(0))
    return np.where(span > 0, span, np.where(lowest > 0, lowest, 1))


def igd_plus(f: Any, front: Any, maximize: Any = None, *, valid: Any = None) -> Any:
    """Return how far the points `f` fall short of each point of `front`, on average.

    This is IGD+ (Ishibuchi et al. 2015), in the objectives' own units; +inf if `f` is empty.
    `valid` marks the rows of `f` that count. It works under `jit`, `vmap` and `grad`.

    >>> igd_plus([[1, 2]], front=[[1, 1]])
    1.0
    """
    f, front, maximize = aligned(f, maximize, front=front)
    if checks.is_traced((f, front, valid)):
        return traced_indicators.igd_plus(f, front, maximize, valid)
    front = as_points("front", front)
    if not len(front):
        raise ValueError("front has no finite points")
    points, sign = as_points("f", f, front.shape[1], valid), signs(maximize, front.shape[1])
    return float(moocore.igd_plus(points * sign, ref=front * sign)) if len(points) else np.inf


def nondominated(f: Any, maximize: Any = None, *, valid: Any = None) -> Any:
    """Mark the finite rows that no other dominates. Of equal rows, the first is marked.

    Only the rows that are `valid` take part. It works under `jit` and `vmap`.

    >>> nondominated([[1, 2], [1, 3], [1, 2]]).tolist()
    [True, False, False]
    """
    f, maximize = aligned(f, maximize)
    if checks.is_traced((f, valid)):
        return traced_indicators.nondominated(f, maximize, valid)
    points = _table("f", f, None)
    mask = _usable(points, valid)
    finite = points[mask] * signs(maximize, points.shape[1]) + 0.0
    distinct, first = np.unique(finite, axis=0, return_index=True)
    best = np.zeros(len(finite), bool)
    if len(finite):
        best[first[:1] if points.shape[1] == 1 else first[moocore.is_nondominated(distinct)]] = True
    mask[mask] = best
    return mask


def aligned(f: Any, maximize: Any, **others: Any) -> list[Any]:
    """Return `f`, the others and `maximize`, with whatever has labels in one order."""
    given = {"f": f, **others}
    found = [list(parts) for value in given.values() if (parts := labels.by_label(value))]
    if not found:
        if isinstance(maximize, Mapping):
            raise ValueError("maximize goes by name only for points with labels; give it a list")
        return [*given.values(), maximize]
    # A table may have more columns than the objectives, which the other argument then names.
    names = min(found, key=len)
    if set(names) == set(found[0]):
        names = found[0]
    tables = [labels.arranged(name, value, names) for name, value in given.items()]
    return [*tables, labels.flags_by_name("maximize", maximize, names)]


def stand_ins(f: np.ndarray) -> list[tuple[int, float]]:
    """Return each objective of a minimised front whose worst values look like failures, and one.

    They lie ten thousand times further from the other values than those are wide. They are large
    too, since a front that has shrunk to tiny values but for one point is no sign of a failure.
    """
    found = []
    for objective in np.flatnonzero((f >= LEAST_STAND_IN).any(0)).tolist():
        values = np.unique(f[np.isfinite(f[:, objective]), objective]).astype(float) / 2
        usual = np.maximum(values[:-1] - values[:1], np.abs(values[:-1]))
        apart = np.flatnonzero((np.diff(values) / 1e4 > usual) & (values[1:] >= LEAST_STAND_IN / 2))
        found += [(objective, 2 * values[at + 1]) for at in apart[apart >= 2][-1:]]
    return found


def relative_volumes(fronts: list[np.ndarray], frame: np.ndarray) -> np.ndarray:
    """Return each minimised front's hypervolume, with `frame` scaled to [0, 1] and reference 1.1.

    Above five objectives the volumes are deterministic estimates.
    """
    if not len(frame):
        return np.zeros(len(fronts))
    lower, span, reference = frame.min(0), _span(frame), np.full(frame.shape[1], 1.1)

    def volume(z: np.ndarray) -> float:
        z = z[(z < reference).all(1) & np.isfinite(z).all(1)]
        if not len(z):
            return 0.0
        if len(reference) <= EXACT_OBJECTIVES:
            return exact_volume(z, reference)
        if len(reference) > MOOCORE_OBJECTIVES:
            return _sampled_volume(reference - z, 5000)
        return moocore.hv_approx(z, ref=reference, nsamples=20_000, method="DZ2019-MC", seed=0)

    return np.array([volume((front - lower) / span) for front in fronts])


def signs(maximize: Any, objectives: int) -> np.ndarray:
    """Return -1 for each maximised objective and 1 for the others."""
    return np.where(checks.flags("maximize", maximize, "objective", objectives), -1.0, 1.0)


def as_points(
    name: str, value: Any, objectives: int | None = None, valid: Any = None
) -> np.ndarray:
    """Return the finite, `valid` rows of an (N, M) table, in float64."""
    points = _table(name, value, objectives)
    return points[_usable(points, valid)]


def _usable(points: np.ndarray, valid: Any) -> np.ndarray:
    finite = np.isfinite(points).all(1)
    return finite if valid is None else finite & checks.mask("valid", valid, len(points))


def _table(name: str, value: Any, objectives: int | None) -> np.ndarray:
    points = checks.numbers_of(name, value)
    if points.ndim == 1:
        points = points[None] if points.size else points.reshape(0, objectives or 1)
    if points.ndim != 2 or objectives not in (None, points.shape[1]):
        raise ValueError(f"{name} has shape {points.shape}, but needs (N, {objectives or 'M'})")
    return points
