import jax
import numpy as np
import pytest

import jaxmode
from jaxmode.kernels import platforms
from tests import plain


@pytest.mark.parametrize(
    ("make", "objectives"), [(jaxmode.mode_de, 3), (jaxmode.adaptive, 2), (jaxmode.adaptive, 3)]
)
def test_both_sets_select_the_same_points_and_can_take_turns(make, objectives, x64):
    problem, algorithm = jaxmode.Problem(None, [0, 0], 1), make(population=20, archive=30)
    first, _ = jaxmode.ask(problem, algorithm, jaxmode.init(problem, algorithm, jax.random.key(0)))
    rng, state = np.random.default_rng(objectives), first
    for turn in range(40):
        f = plain.points_near_a_front(rng, 20, objectives, noise=1 / (1 + turn))
        f[0], f[1, 0], f[3, 0] = f[2], [np.nan, np.inf, -np.inf][turn % 3], 0.5
        g, told = rng.normal(2 - min(turn, 3), size=(20, 1)).round(), []
        state = state._replace(trials=rng.random((20, 2)), asked=first.asked)
        for kernels in platforms.SETS:
            with platforms.using(kernels):
                told.append(jaxmode.tell(problem, algorithm, state, f, g))
        jax.tree.map(np.testing.assert_array_equal, *((s.population, s.archive) for s in told))
        state = told[turn % 2]
    assert state.archive.valid.all()


def test_each_set_gets_its_own_trace():
    chosen = jax.jit(platforms.for_cpu)
    with platforms.using("accelerator"):
        assert not chosen()
    assert chosen()
