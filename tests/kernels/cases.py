"""Awkward arguments for each kernel."""

import numpy as np

from jaxmode.kernels import archive, area, crowding, fronts, ordering, replacement, shifted_density
from tests import plain

# Numbers of members on both sides of each change of method: the insertion sort, the networks of
# each size, one block of rivals, and the sweep and the k-d tree.
MEMBERS = [0, 1, 2, 4, 5, 8, 9, 16, 17, 32, 33, 64, 65, 128, 129, 256, 257, 600, 1024, 1025, 1100]


def draws(size):
    """Yield a generator of random numbers and a mask, for each number of members."""
    counts = [count for count in MEMBERS if count < size] + [size]
    for seed, count in enumerate(counts * (1 if size > 100 else 3)):
        rng = np.random.default_rng([size, seed])
        yield rng, rng.permutation(size) < count


def objectives(rng, size, columns, dtype, finite=False):
    """Draw points near a front, at some scale, with ties, copies and special values."""
    info = np.finfo(dtype)
    f = plain.points_near_a_front(rng, size, columns, noise=rng.choice([0, 0.02, 0.3]))
    if columns == 1 or rng.random() < 0.25:
        f = np.round(f * 8) / 8 - 0.5
    f = f.astype(dtype) * rng.choice([1, 1, 1, info.max / 2, info.tiny], columns).astype(dtype)
    specials = [0.0, -0.0, 1, 1 + info.eps, info.max, info.min]
    specials += [info.smallest_subnormal, -info.smallest_subnormal]
    specials += [] if finite else [np.inf, -np.inf, np.nan, -np.nan]
    is_special = rng.random(f.shape) < rng.choice([0, 0, 0.02, 0.5])
    f = np.where(is_special, rng.choice(np.array(specials, dtype), f.shape), f)
    f[rng.integers(size, size=size // 8)] = f[rng.integers(size, size=size // 8)]
    return f


def places(f, member):
    place = np.full(f.T.shape, len(f), np.int32)
    place[:, member] = f[member].T.argsort(1, kind="stable").argsort(1)
    return place


def count_for(rng, member):
    members = int(member.sum())
    return np.int32(rng.choice([-1, 0, 1, members + 1, *rng.integers(members + 1, size=12)]))


def front(rng, member, columns, dtype):
    f = objectives(rng, len(member), columns, dtype, finite=True)
    f[~member] = rng.choice([np.nan, np.inf, 0.5])
    return f, member, places(f, member), count_for(rng, member)


def some_points(rng, member, columns, dtype):
    return objectives(rng, len(member), columns, dtype), member


def points_and_count(rng, member, columns, dtype):
    return *some_points(rng, member, columns, dtype), count_for(rng, member)


def values_and_count(rng, member, columns, dtype):
    f, member, count = points_and_count(rng, member, columns, dtype)
    if columns == 2:  # Integers, whose extremes no float's key has.
        f = f.view(f"int{8 * f.itemsize}")
        f[rng.random(len(f)) < 0.3] = rng.choice([np.iinfo(f.dtype).min, np.iinfo(f.dtype).max])
    return f[:, 0], member, count


def ranked_points(rng, member, columns, dtype):
    rank = np.where(member, 0, rng.integers(-3, 9, len(member))).astype(np.int32)
    return objectives(rng, len(member), columns, dtype), rank


def archive_and_new_points(rng, member, columns, dtype):
    slots = len(member) // 3
    f = objectives(rng, slots + len(member), columns, dtype)
    stored = np.where(np.isnan(f[:slots]), np.inf, f[:slots])
    valid = plain.front(stored, rng.random(slots) < 0.9, distinct=True)
    by_age = rng.permutation(slots)
    place = np.empty((columns, slots), np.int32)
    place[:, by_age] = places(stored[by_age], np.ones(slots, bool))
    if rng.random() < 0.3:  # as after a user's edit of the objectives
        place = rng.permuted(place, axis=1)
    return f, np.concatenate([valid, member]), place


def kept_and_tables(rng, member, columns, dtype):
    slots = len(member) // 3 + 1
    kept = np.concatenate([rng.random(slots) < rng.choice([0, 0.5, 1]), member])
    f = objectives(rng, len(kept), columns, dtype)
    tables = f, f[:, :0], f[:, 0] > 0, rng.integers(99, size=(len(kept), 2, 3), dtype=np.int16)
    place = rng.integers(99, size=(columns, len(kept)), dtype=np.int32)
    return kept, place, [(table[:slots], table[slots:]) for table in tables]


def normalised_front(rng, member, columns, dtype):
    f = plain.points_near_a_front(rng, len(member), columns).astype(np.float32)
    f[rng.integers(len(f), size=len(f) // 8)] = f[0]
    f[rng.random(f.shape) < 0.05] = rng.choice([0, 1e-42, 1e-20, 1e3])
    return np.where(member, f.T, np.float32(0)), member, count_for(rng, member)


def offers(rng, member, columns, dtype):
    size = len(member)

    def points():
        violation = rng.choice([0, 0, 0, 0, 0, 1, 2, np.inf], size).astype(dtype)
        return objectives(rng, size, columns, dtype), violation

    weights = rng.choice([1e-4, 0.25, 0.7], (size, columns)).astype(dtype)
    priority = rng.random((size, size)).argsort(1).astype(np.int32)
    ideal = rng.choice([0, 0, -1, np.inf], columns).astype(dtype)
    return points(), points(), weights, ideal, np.where(member, priority, np.int32(-1))


# By name: the kernel, a function that draws its arguments, and its settings for a size.
KERNELS = {
    "true_first": (ordering.true_first, lambda rng, member, *_: (member,), None),
    "places": (ordering.places, lambda *given: some_points(*given)[:1], None),
    "smallest": (ordering.smallest, values_and_count, None),
    "first_minimum": (ordering.first_minimum, lambda *given: (some_points(*given)[0].T,), None),
    "leaders": (fronts.leaders, some_points, None),
    "ranks": (fronts.ranks, some_points, None),
    "split_fronts": (fronts.split_fronts, points_and_count, None),
    "merge": (archive.merge, archive_and_new_points, None),
    "store": (archive.store, kept_and_tables, None),
    "crowding_distance": (crowding.crowding_distance, ranked_points, None),
    "cut_by_crowding": (crowding.cut_by_crowding, front, None),
    "cut_by_crowding_stepwise": (crowding.cut_by_crowding_stepwise, front, None),
    "cut_by_area": (area.cut_by_area, front, lambda size: {"rounds": 3}),
    "normalised": (shifted_density.normalised, lambda *given: front(*given)[:2], None),
    "cut_by_shifted_density": (
        shifted_density.cut_by_shifted_density,
        normalised_front,
        lambda size: {"old": 0, "exposed": 6},
    ),
    "cut_by_shifted_density of an archive": (
        shifted_density.cut_by_shifted_density,
        normalised_front,
        lambda size: {"old": size * 19 // 20, "exposed": min(size - 1, 6)},
    ),
    "replacements": (replacement.replacements, offers, lambda size: {"most": 2}),
}


def kernel_and_arguments(name, size, columns, dtype):
    """Return the kernel with its settings, and a list of arguments."""
    kernel, draw, settings = KERNELS[name]
    options = settings(size) if settings else {}
    columns = 2 if name == "cut_by_area" else columns
    arguments = [draw(rng, member, columns, dtype) for rng, member in draws(size)]
    return lambda *arrays: kernel(*arrays, **options), arguments
