"""Problems with `center` and `scale` instead of bounds."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from jaxmode.algorithms import registry
from tests.support import assert_same_bits

PARAMETERS = {"layer": {"w": jnp.full((2, 3), 5, np.float32), "b": jnp.zeros(2, np.float32)}}
UNBOUNDED = ("adaptive", "gde3", "mode", "mode-de", "moes")


def two_targets(parameters):
    x = jnp.concatenate([parameters["layer"]["w"].ravel() - 5, parameters["layer"]["b"]])
    assert x.dtype == np.float32
    return ((x - 0.5) ** 2).mean(), ((x - 1) ** 2).mean()


def around(**options):
    return jaxmode.Problem(two_targets, center=PARAMETERS, **options)


@pytest.mark.parametrize("name", UNBOUNDED)
def test_the_search_leaves_the_center_and_keeps_its_structure(name):
    result = jaxmode.minimize(around(scale=0.5), registry.named(name)(population=32), 3_200)
    assert result.x.dtype == np.float32 and np.isfinite(result.x).all()
    assert result.f.sum(1).min() < 0.3  # The center has 1.25, and the best is 0.125.
    chosen = result.choose().x
    assert jax.tree.structure(chosen) == jax.tree.structure(PARAMETERS)
    assert chosen["layer"]["w"].shape == (2, 3)


@pytest.mark.parametrize("name", sorted(set(registry.ALGORITHMS) - set(UNBOUNDED)))
def test_the_other_algorithms_refuse_with_the_way_out(name):
    with pytest.raises(ValueError, match=f"{name} needs bounds.*moes"):
        jaxmode.minimize(around(), registry.named(name)(), 1_000)
    with pytest.raises(ValueError, match="needs bounds"):
        jaxmode.init(around(), registry.named(name)(), jax.random.key(0))


def test_suggest_needs_bounds():
    with pytest.raises(ValueError, match="needs bounds"):
        jaxmode.suggest(around())


def test_the_first_population_is_the_center_and_draws_of_each_parts_scale():
    problem = around(scale={"layer": {"w": 0.01, "b": jnp.array([1.0, 3.0])}})
    x = jaxmode.init(problem, jaxmode.mode(population=2_000), jax.random.key(0)).population.x
    center = np.r_[0, 0, [5] * 6]
    np.testing.assert_array_equal(x[0], center)
    scaled = (np.asarray(x) - center) / np.r_[1, 3, [0.01] * 6]
    np.testing.assert_allclose(scaled.std(0), 1, atol=0.06)
    np.testing.assert_allclose(scaled.mean(0), 0, atol=0.1)


def test_each_array_keeps_its_own_dtype_also_in_a_file(tmp_path):
    center = [jnp.ones(2, jnp.bfloat16), jnp.ones(2, np.float32)]

    def objective(parts):
        assert [part.dtype for part in parts] == [part.dtype for part in center]
        return parts[0].sum().astype(np.float32) ** 2, (parts[1] ** 2).sum()

    result = jaxmode.minimize(jaxmode.Problem(objective, center=center), jaxmode.moes(8), 80)
    result.save(tmp_path / "result.npz")
    loaded = jaxmode.load(tmp_path / "result.npz")
    assert_same_bits(result, loaded)
    assert [part.dtype for part in loaded.candidates] == [part.dtype for part in center]


def test_a_center_may_be_traced():
    def first_population(shift):
        problem = jaxmode.Problem(lambda x: (x[0], -x[1]), center=jnp.zeros(3) + shift, scale=1e-3)
        return jaxmode.init(problem, jaxmode.moes(8), jax.random.key(0)).population.x

    x = jax.vmap(first_population)(jnp.array([0.0, 7.0]))
    np.testing.assert_allclose(x.mean((1, 2)), [0, 7], atol=0.01)


def test_a_checkpoint_knows_its_scale(tmp_path):
    options = {"algorithm": jaxmode.moes(32), "checkpoint": tmp_path / "run.npz"}
    jaxmode.minimize(around(scale=0.5), evaluations=64, **options)
    with pytest.raises(ValueError, match="center and scale"):
        jaxmode.minimize(around(scale=0.4), evaluations=128, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"center": np.zeros(3), "lower": -1, "upper": np.ones(3)}, "cannot go with lower"),
        ({"center": np.zeros(1), "variables": {"a": jaxmode.Real(0, 1)}}, "cannot go with"),
        ({"lower": -1, "upper": np.ones(3), "scale": 0.1}, "give both, or neither"),
        ({"center": np.zeros(3), "scale": 0}, "above 0"),
        ({"center": np.zeros(3), "scale": [1, -1, 1]}, "-1.0 for x2"),
        ({"center": np.zeros(3), "scale": np.nan}, "above 0"),
        ({"center": np.zeros(3), "scale": np.ones(4)}, r"scale has shape \(4,\)"),
        ({"center": PARAMETERS, "scale": {"other": 0.1}}, "scale"),
        ({"center": [0, np.inf]}, "x2 = inf"),
        ({"center": 0.0}, "number of variables is unknown"),
        ({"center": {"w": jnp.ones(2), "steps": jnp.int32(3)}}, "steps.*only floats"),
        ({"center": np.zeros(1_000_001)}, "1,000,000"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jaxmode.Problem(lambda x: x, **options)


def test_a_scale_that_rounding_would_swallow_is_refused():
    problem = jaxmode.Problem(lambda x: x, center=np.full(2, 1e6, np.float32), scale=1e-4)
    with pytest.raises(ValueError, match="cannot be searched in float32"):
        jaxmode.minimize(problem)
