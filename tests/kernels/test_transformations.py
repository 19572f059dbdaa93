"""A step with native kernels works under JAX's transformations, and equals the plain one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxmode
from jaxmode import operators as op
from jaxmode.kernels import loading
from tests import plain
from tests.support import LOWER, UPPER, curve, small

pytestmark = pytest.mark.usefixtures("x64")
PROBLEM = jaxmode.Problem(lambda x, shift: curve(x - shift), LOWER, UPPER, data=0.0)


def front_after_steps(key, shift=0.0):
    problem = PROBLEM.with_data(shift)

    def generation(state, _):
        return jaxmode.step(problem, small(), state), None

    archive = jax.lax.scan(generation, jaxmode.init(problem, small(), key), length=5)[0].archive
    return jnp.where(archive.valid[:, None], archive.f, 0)


@pytest.mark.parametrize(
    ("name", "objectives"), [("mode_de", 3), ("adaptive", 2), ("adaptive", 3), ("moead", 3)]
)
def test_both_forms_select_the_same_points_and_can_take_turns(name, objectives, instruction_sets):
    problem = jaxmode.Problem(None, [0, 0], 1)
    algorithm = getattr(jaxmode, name)(population=20, archive=30)
    first, _ = jaxmode.ask(problem, algorithm, jaxmode.init(problem, algorithm, jax.random.key(0)))
    rng, state = np.random.default_rng(objectives), first
    for turn in range(40):
        f = plain.points_near_a_front(rng, 20, objectives, noise=1 / (1 + turn))
        f[0], f[1, 0], f[3, 0] = f[2], [np.nan, np.inf, -np.inf][turn % 3], 0.5
        g, told = rng.normal(2 - min(turn, 3), size=(20, 1)).round(), []
        state = state._replace(trials=rng.random((20, 2)), asked=first.asked)
        for kernels in (loading.PLAIN, instruction_sets[-1]):
            with loading.using(kernels):
                told.append(jaxmode.tell(problem, algorithm, state, f, g))
        jax.tree.map(np.testing.assert_array_equal, *((s.population, s.archive) for s in told))
        state = told[turn % 2]
    assert state.archive.valid.all()


def test_derivatives_pass_through_the_points_that_are_kept():
    def total(shift):
        return front_after_steps(jax.random.key(0), shift).sum()

    slope = jax.jit(jax.grad(total))(0.1)
    above, below = (float(jax.jit(total)(0.1 + step)) for step in (1e-9, -1e-9))
    assert float(slope) == pytest.approx((above - below) / 2e-9, rel=1e-4)


def test_crowding_distances_have_derivatives():
    def inner_distance(f):
        return op.crowding_distance(f, np.zeros(4, int))[1]

    slopes = jax.grad(inner_distance)(np.array([[0.0], [1], [2], [4]]))
    np.testing.assert_allclose(slopes[:, 0], [-1 / 8, 0, 1 / 4, -1 / 8])


@pytest.mark.parametrize("way", ["shard_map", "automatic axes"])
def test_seeds_may_lie_on_several_devices(way):
    keys, by_seed = jax.random.split(jax.random.key(0), 4), PartitionSpec("seeds")
    mesh = jax.make_mesh((2,), ("seeds",), (AxisType.Auto,))
    run = batched = jax.vmap(front_after_steps)
    if way == "shard_map":
        run = jax.shard_map(run, mesh=mesh, in_specs=by_seed, out_specs=by_seed, check_vma=False)
    found = jax.jit(run)(jax.device_put(keys, NamedSharding(mesh, by_seed)))
    np.testing.assert_allclose(found, jax.jit(batched)(keys), 1e-12)


@pytest.mark.parametrize("platform", ["cpu", "cuda", "tpu"])
def test_the_kernels_follow_the_device_that_a_program_is_for(platform, instruction_sets):
    with jax.enable_x64(False):
        algorithm, key = jaxmode.surrogate(), jax.random.key(0)
        state = jax.eval_shape(lambda: jaxmode.init(PROBLEM, algorithm, key))
        traced = jax.jit(jaxmode.step).trace(PROBLEM, algorithm, state)
        text = traced.lower(lowering_platforms=(platform,)).as_text()
    assert ("jaxmode-selection" in text) == ("optimization_barrier" in text) == (platform == "cpu")
    assert ("stablehlo.cholesky" in text or "potrf" in text) == (platform != "cpu")
