import jax
import numpy as np
import pytest

from jaxmode.operators import density
from tests import plain

pytestmark = pytest.mark.usefixtures("x64", "each_form")


def plain_cut(f, count, new):
    """Keep `count` rows, of which the last `new` are new."""
    z = (f - f.min(0)) / (f - f.min(0)).mean(0)
    total = z.sum(1, keepdims=True)
    ends = np.hstack([z + total / 2**40, total - z + z / 2**10]).argmin(0)
    distance = (np.maximum(z[:, None] - z, 0) ** 2).sum(2)  # of each rival from each point
    np.fill_diagonal(distance, np.inf)
    at_risk = np.ones(len(f), bool)
    if new:
        threat = (z[-new:, None] - z[:-new]).max(2).min(0)
        at_risk[np.argsort(threat, kind="stable")[max(new // 4, 2 * f.shape[1]) :]] = False
    first = distance.min(0)
    first[ends] = np.inf
    standing = np.argsort(np.argsort(first, kind="stable"))
    second = np.where((standing[:, None] > standing) | ~at_risk[:, None], distance, np.inf).min(0)
    second[ends] = second[~at_risk] = np.inf
    return np.sort(np.argsort(-second, kind="stable")[:count])


@pytest.mark.parametrize(("size", "objectives", "new"), [(70, 3, None), (130, 5, 20)])
def test_the_cut_equals_its_definition(size, objectives, new):
    @jax.jit
    def cut(f, member, count):
        return density.cut_by_shifted_density(density.Front(f.T, member, None), count, new)

    for seed in range(10):
        rng = np.random.default_rng(seed)
        f = plain.points_near_a_front(rng, size, objectives) * 10.0 ** rng.choice(
            [-9, 0, 300], objectives
        )
        f = f if new is None else np.linalg.norm(f / f.max(0), axis=1, keepdims=True) ** -1 * f
        member = (rng.random(size) < 0.9) | (np.arange(size) >= size - 20)
        f[-1], f[~member] = f[-2], rng.choice([np.nan, np.inf])
        count = member.sum() - rng.integers(0, 20)
        expected = np.flatnonzero(member)[plain_cut(f[member], count, new)]
        assert plain.rows_of(f[np.asarray(cut(f, member, count))]) == plain.rows_of(f[expected])
