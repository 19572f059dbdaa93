"""Choosing one point of a front. All objectives are minimised."""

import numpy as np


def _normalised(f: np.ndarray, values: np.ndarray) -> np.ndarray:
    lowest, half_span = f.min(0), np.ptp(f / 2, axis=0)
    return (values / 2 - lowest / 2) / np.where(half_span > 0, half_span, np.inf)


def knee(f: np.ndarray) -> int:
    """Return the point that bulges furthest towards the ideal, or else the most balanced one."""
    z = _normalised(f, f)
    total = z.sum(1)
    # On a flat or concave front the least sum is at an end, which is no compromise.
    bulges = total.min() < total[z.argmin(0)].min() - 1e-2
    return int(total.argmin()) if bulges else by_weights(f, np.ones(f.shape[1]))


def by_weights(f: np.ndarray, weights: np.ndarray) -> int:
    """Return the point whose largest weighted loss is least. A sum would miss concave parts."""
    loss = _normalised(f, f) * weights / weights.sum()
    return int((loss.max(1) + 1e-6 * loss.sum(1)).argmin())


def nearest(f: np.ndarray, target: np.ndarray) -> int:
    """Return the point nearest to `target`, with each objective scaled by the front's range."""
    return int(np.linalg.norm(_normalised(f, f) - _normalised(f, target), axis=1).argmin())
