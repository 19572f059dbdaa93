"""Measuring a noisy front afresh, so that no lucky draw is reported.

The search keeps whichever points drew the best values. A first round of new draws picks the
finalists among them. A second round, which has had no say in that, gives the values reported.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmode.modelling import extras
from jaxmode.results import indicators
from jaxmode.results.result import Result, count_failures

Measure = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, Any]]
"""Maps points and raw keys to their objectives, constraints and extra outputs."""

# Draws per point in the two rounds, where the budget allows. The second puts the standard error at
# a fifth of the noise.
DRAWS = (8, 25)
FEWEST_POINTS = (8, 4)
# A front has collapsed if it keeps less than this share of the hypervolume that the search saw.
COLLAPSE = 0.5


class Means(NamedTuple):
    """Points with the means of their draws. Objectives are in the user's signs."""

    x: np.ndarray
    f: np.ndarray
    error: np.ndarray
    g: np.ndarray
    aux: Any


def remeasured(
    result: Result, x: np.ndarray, f: np.ndarray, count: int, measure: Measure, shares_noise: bool
) -> Result:
    """Return the result after `count` new draws among the contenders `x`, whose draws were `f`.

    If it `shares_noise`, the first round gives all contenders the same keys.
    """
    if count < 2 or not len(x):
        return result
    random = np.random.default_rng([result.seed or 0, result.evaluations])
    sign, failures = indicators.signs(result.maximize, f.shape[1]), result.failures
    first = count // 2 if count >= 8 and len(x) > 1 else 0
    common_noise = np.zeros(f.shape[1])
    for draws, wanted, fewest in zip((first, count - first), DRAWS, FEWEST_POINTS, strict=True):
        if not draws or not len(x):
            continue
        is_first, size = wanted == DRAWS[0], max(draws // wanted, min(fewest, draws // 2))
        size = size if is_first else min(size, result.settings["archive"] or size)
        x = x[_spread(f * sign, size)]
        owner = np.arange(draws) % len(x)
        keys = random.integers(2**32, size=(draws, 2), dtype=np.uint32)
        if shares_noise and is_first:
            values = measure(x[owner], keys[np.arange(draws) // len(x)])
            common_noise = _common_noise(values[0], len(x))
        else:
            values = measure(x[owner], keys)
        failures += count_failures(*values[:2], result.maximize)
        result = dataclasses.replace(result, evaluations=result.evaluations + draws)
        means = _means(x, owner, *values)
        means = _rows(means, _best(means, sign))
        x, f = means.x, means.f
    means = _rows(means, np.lexsort(means.f.T[::-1]))
    feasible = bool(len(means.x) and (means.g <= 0).all())
    fields = {"x": means.x, "f": means.f, "g": means.g, "aux": means.aux, "f_error": means.error}
    # One draw that all points share moves the whole front, which is no luck of any of them.
    seen = result.feasible_f * sign + 3 * common_noise
    collapsed = feasible and _has_collapsed(seen[_spread(seen, size)], means.f * sign)
    return dataclasses.replace(
        result, failures=failures, feasible=feasible, collapsed=collapsed, **fields
    )


def _common_noise(f: np.ndarray, points: int) -> np.ndarray:
    """Return the deviation of the points' mean from one shared key to the next."""
    by_key = f[: len(f) // points * points].reshape(-1, points, f.shape[1])
    by_key = by_key[:, np.isfinite(by_key).all((0, 2))]
    return by_key.mean(1).std(0) if by_key.size else np.zeros(f.shape[1])


def _has_collapsed(seen: np.ndarray, fresh: np.ndarray) -> bool:
    if min(seen.shape) < 2:  # One point, or one objective, has no extent to compare a loss with.
        return False
    before, after = indicators.relative_volumes([seen, fresh], seen)
    return bool(after < COLLAPSE * before)


def _spread(f: np.ndarray, count: int) -> np.ndarray:
    """Return up to `count` rows: front by front, and within the last one as far apart as can be."""
    if not len(f):
        return np.empty(0, int)
    z = (f - f.min(0)) / np.where(np.ptp(f, axis=0) > 0, np.ptp(f, axis=0), 1)
    left, chosen = np.arange(len(f)), np.empty(0, int)
    while len(left) and len(chosen) < count:
        best = indicators.nondominated(z[left])
        front, left = left[best], left[~best]
        distance = np.full(len(front), np.inf)
        order = [int(z[front].sum(1).argmin())]
        while len(order) < min(len(front), count - len(chosen)):
            distance = np.minimum(distance, np.linalg.norm(z[front] - z[front[order[-1]]], axis=1))
            order.append(int(distance.argmax()))
        chosen = np.concatenate([chosen, front[order]])
    return chosen


def _means(x: np.ndarray, owner: np.ndarray, f: np.ndarray, g: np.ndarray, aux: Any) -> Means:
    """Average the draws that worked. A point that fails in most of them is dropped."""
    worked = np.isfinite(f).all(1) & ~np.isnan(g).any(1)
    draws = [np.flatnonzero((owner == point) & worked) for point in range(len(x))]
    kept = [p for p, rows in enumerate(draws) if len(rows) >= max(2, (owner == p).sum() / 2)]

    def each(table: np.ndarray, summary: Callable[[np.ndarray], Any]) -> np.ndarray:
        found = [summary(table[draws[point]]) for point in kept]
        return np.array(found, table.dtype).reshape(len(kept), table.shape[1])

    error = each(f, lambda rows: rows.std(0, ddof=1) / len(rows) ** 0.5)
    typical = [jax.tree.map(lambda v, p=p: extras.typical(v[draws[p]]), aux) for p in kept]
    means = (each(table, extras.typical) for table in (f, g))
    return Means(x[kept], next(means), error, next(means), extras.stacked(typical))


def _best(means: Means, sign: np.ndarray) -> np.ndarray:
    violation = np.maximum(means.g, 0).sum(1)
    rows = np.flatnonzero(violation == violation.min(initial=np.inf))
    return rows[indicators.nondominated(means.f[rows] * sign)]


def _rows(means: Means, rows: np.ndarray) -> Means:
    return jax.tree.map(lambda leaf: leaf[rows], means)
