import jax
import numpy as np

from jaxmode.algorithms.adaptive import progress
from jaxmode.operators.points import evaluated
from tests import plain


def plain_gain(f, violation):
    best = (violation == violation.min()) & np.isfinite(violation)
    is_new = np.arange(len(f))[best] >= len(f) // 2
    if is_new.all() or not is_new.any():
        return float(is_new.any())
    f = np.where(np.isfinite(f), f, 0)  # An infeasible point may be best without any objectives.
    offset = f[best] - f[best].min(0)
    step = np.where(offset.any(0), offset.max(0), 1) / 2 ** (31 - len(f).bit_length())
    mean = np.floor(offset * (1 / step)).mean(0) * step
    total = (offset / np.where(offset.any(0), mean, 1)).sum(1)
    return total[~is_new].min() - total[is_new].min()


def test_gain_equals_its_definition(x64, each_form):
    gain, kinds = jax.jit(progress.gain), set()
    for seed in range(60):
        rng = np.random.default_rng(seed)
        f = plain.points_near_a_front(rng, 12, 3) * 10.0 ** rng.choice([-9, 0, 300], 3)
        f[0], f[rng.random(12) < seed % 5 / 4] = f[-1], rng.choice([np.nan, np.inf])
        g = np.round(rng.normal(seed % 3, size=(12, 1)))
        points = evaluated(*jax.device_put((f, f, g)))
        expected = plain_gain(f, np.asarray(points.violation))
        found = gain(points.take(np.arange(6)), points.take(np.arange(6, 12)))
        np.testing.assert_allclose(found, expected, atol=1e-12)
        kinds.add(np.sign(expected))
    assert kinds == {-1, 0, 1}
