"""The definitions that the fast kernels must equal, and awkward inputs for them."""

import numpy as np

AWKWARD = [0.0, -0.0, 1.0, np.nextafter(1.0, 2), 5e-324, -5e-324, 1e300, -1e300]


def awkward_points(rng, size, objectives, finite=True):
    """Draw points with ties, duplicates, near-equal values and, if asked, non-finite ones."""
    f = rng.normal(size=(size, objectives))
    f = np.where(rng.random(f.shape) < 0.3, np.round(f), f)
    specials = AWKWARD if finite else [*AWKWARD, np.inf, -np.inf, np.nan]
    f = np.where(rng.random(f.shape) < 0.15, rng.choice(specials, f.shape), f)
    f[rng.integers(size, size=size // 8)] = f[rng.integers(size, size=size // 8)]
    return f


def points_near_a_front(rng, size, objectives, noise=0.05):
    f = rng.dirichlet(np.ones(objectives), size) + noise * rng.random((size, 1))
    return np.where(rng.random(f.shape) < 0.2, np.round(f, 1), f)


def dominates(f):
    return (f[:, None] <= f).all(2) & (f[:, None] < f).any(2)


def front(f, member, distinct=False):
    beats = dominates(f)
    if distinct:
        beats |= np.triu((f[:, None] == f).all(2), 1)
    return member & ~beats[member].any(0)


def crowding(f):
    distance = np.zeros(len(f))
    for column in f.T:
        order = np.argsort(column, kind="stable")
        values = column[order] / 2
        if values[-1] > values[0]:
            distance[order[1:-1]] += (values[2:] - values[:-2]) / (values[-1] - values[0])
            distance[order[[0, -1]]] = np.inf
    return distance


def cut_once(f, count):
    return np.sort(np.argsort(-crowding(f), kind="stable")[:count]) if len(f) else np.arange(0)


def cut_stepwise(f, count, worth=crowding):
    kept = np.arange(len(f))
    while len(kept) > count:
        kept = np.delete(kept, worth(f[kept]).argmin())
    return kept


def survivors(f, violation, count):
    left, kept = violation == 0, []
    while left.any() and len(kept) < count:
        rows = np.flatnonzero(front(f, left))
        kept += list(rows[cut_once(f[rows], count - len(kept))])
        left[rows] = False
    others = [row for row in np.argsort(violation, kind="stable") if violation[row] > 0]
    return np.sort([*kept, *others][:count])


def archive_after(old, new, size):
    """Return the next archive, oldest point first."""
    both = np.concatenate([old, new[np.isfinite(new).all(1)]])
    both = both[front(both, np.ones(len(both), bool), distinct=True)]
    return both[cut_once(both, size)]


def rows_of(f):
    return sorted(map(tuple, np.asarray(f).tolist()))
