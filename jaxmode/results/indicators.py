"""Quality indicators for any front, computed by moocore."""

from collections.abc import Mapping
from typing import Any

import moocore
import numpy as np

from jaxmode import checks
from jaxmode.modelling import labels

# Exact hypervolume grows exponentially with the objectives.
EXACT_OBJECTIVES = 5


def hypervolume(f: Any, reference: Any, maximize: Any = None) -> float:
    """Return the volume that (N, M) points dominate, up to a reference point. Higher is better.

    Rows that are not finite, or not better than `reference` in every objective, add nothing.

    >>> hypervolume([[1, 2], [2, 1]], reference=[3, 3])
    3.0
    """
    f, reference, maximize = aligned(f, maximize, reference=reference)
    reference = checks.numbers_of("reference", reference)
    points = as_points("f", f, reference.size if reference.ndim else None)
    if not np.isfinite(reference).all():
        raise ValueError(f"reference = {reference.tolist()} must be finite")
    sign = signs(maximize, points.shape[1])
    points, reference = points * sign, reference * sign
    points = points[(points < reference).all(1)]
    return float(moocore.hypervolume(points, ref=reference)) if len(points) else 0.0


def igd_plus(f: Any, front: Any, maximize: Any = None) -> float:
    """Return the mean distance by which `f` fails to dominate the points of `front`.

    This is IGD+ (Ishibuchi et al. 2015), in the objectives' own units; +inf if `f` is empty.

    >>> igd_plus([[1, 2]], front=[[1, 1]])
    1.0
    """
    f, front, maximize = aligned(f, maximize, front=front)
    front = as_points("front", front)
    if not len(front):
        raise ValueError("front has no finite points")
    points, sign = as_points("f", f, front.shape[1]), signs(maximize, front.shape[1])
    return float(moocore.igd_plus(points * sign, ref=front * sign)) if len(points) else np.inf


def nondominated(f: Any, maximize: Any = None) -> np.ndarray:
    """Mark the finite rows that no other dominates. Of equal rows, the first is marked.

    >>> nondominated([[1, 2], [1, 3], [1, 2]]).tolist()
    [True, False, False]
    """
    f, maximize = aligned(f, maximize)
    points = _table("f", f, None)
    mask = np.isfinite(points).all(1)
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

    They lie ten thousand times further from the other values than those are wide.
    """
    found = []
    for objective, column in enumerate(f.T):
        values = np.unique(column[np.isfinite(column)]).astype(float) / 2
        usual = np.maximum(values[:-1] - values[:1], np.abs(values[:-1]))
        apart = np.flatnonzero(np.diff(values) / 1e4 > usual)
        found += [(objective, 2 * values[at + 1]) for at in apart[apart >= 2][-1:]]
    return found


def relative_volumes(fronts: list[np.ndarray], frame: np.ndarray) -> np.ndarray:
    """Return each minimised front's hypervolume, with `frame` scaled to [0, 1] and reference 1.1.

    Above five objectives the volumes are deterministic estimates.
    """
    if not len(frame):
        return np.zeros(len(fronts))
    lower, span = frame.min(0), np.ptp(frame, axis=0)
    span = np.where(span > 0, span, np.where(lower != 0, np.abs(lower), 1))
    reference = np.full(frame.shape[1], 1.1)

    def volume(z: np.ndarray) -> float:
        z = z[(z < reference).all(1)]
        if len(reference) <= EXACT_OBJECTIVES or not len(z):
            return hypervolume(z, reference)
        return moocore.hv_approx(z, ref=reference, nsamples=20_000, method="DZ2019-MC", seed=0)

    return np.array([volume((front - lower) / span) for front in fronts])


def signs(maximize: Any, objectives: int) -> np.ndarray:
    """Return -1 for each maximised objective and 1 for the others."""
    return np.where(checks.flags("maximize", maximize, "objective", objectives), -1.0, 1.0)


def as_points(name: str, value: Any, objectives: int | None = None) -> np.ndarray:
    """Return the finite rows of an (N, M) table, in float64."""
    points = _table(name, value, objectives)
    return points[np.isfinite(points).all(1)]


def _table(name: str, value: Any, objectives: int | None) -> np.ndarray:
    points = checks.numbers_of(name, value)
    if points.ndim == 1:
        points = points[None] if points.size else points.reshape(0, objectives or 1)
    if points.ndim != 2 or objectives not in (None, points.shape[1]):
        raise ValueError(f"{name} has shape {points.shape}, but needs (N, {objectives or 'M'})")
    return points
