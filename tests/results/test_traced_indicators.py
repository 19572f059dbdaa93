"""The indicators under jit, vmap and grad, held to moocore and to their plain forms."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxmode
from jaxmode import operators as op
from jaxmode.kernels import ordering

pytestmark = pytest.mark.usefixtures("x64")
SIZE = 24


def awkward_sets(objectives, count=40):
    """Return batches of points with ties, copies and values that are not finite, and masks."""
    random = np.random.default_rng(objectives)
    f = random.uniform(-0.2, 1.2, (count, SIZE, objectives))
    f[::2] = f[::2].round(1)
    f[:, 1] = f[:, 0]
    for value in (np.nan, np.inf, -np.inf, -0.0):
        f[random.random(f.shape) < 0.02] = value
    valid = random.random((count, SIZE)) < 0.8
    valid[0], valid[1] = False, np.arange(SIZE) == 5
    return f, valid


def counted(f, valid):
    return f[valid & np.isfinite(f).all(1)]


def volume(points, reference):
    inside = points[(points < reference).all(1)]
    return moocore.hypervolume(inside, ref=reference) if len(inside) else 0.0


def on_sphere(size, objectives):
    f = np.abs(np.random.default_rng(size).normal(size=(size, objectives)))
    return f / np.linalg.norm(f, axis=1, keepdims=True)


@pytest.mark.parametrize("objectives", [1, 2, 3])
def test_they_agree_with_moocore(objectives, each_form):
    (f, valid), reference = awkward_sets(objectives), np.linspace(1, 1.1, objectives)
    front = np.random.default_rng(0).random((9, objectives))

    def scores(f, valid):
        return (
            jaxmode.hypervolume(f, reference, valid=valid),
            jaxmode.igd_plus(f, front, valid=valid),
            jaxmode.nondominated(f, valid=valid),
            op.hypervolume_contributions(f, reference, valid=valid),
        )

    found = jax.device_get(jax.jit(jax.vmap(scores))(f, valid))
    for own, mask, whole, distance, best, shares in zip(f, valid, *found, strict=True):
        points = counted(own, mask)
        assert whole == pytest.approx(volume(points, reference), abs=1e-12)
        assert distance == pytest.approx(moocore.igd_plus(points, front) if len(points) else np.inf)
        assert distance == pytest.approx(jaxmode.igd_plus(own, front, valid=mask))
        assert best.tolist() == jaxmode.nondominated(np.where(mask[:, None], own, np.nan)).tolist()
        assert best.tolist() == jaxmode.nondominated(own, valid=mask).tolist()
        without = [volume(counted(own, mask & ~row), reference) for row in np.eye(SIZE, dtype=bool)]
        np.testing.assert_allclose(shares, whole - np.array(without), atol=1e-12)


@pytest.mark.parametrize("objectives", [4, 6, 10])
def test_more_objectives_get_an_estimate_that_says_so(objectives):
    f = on_sphere(20, objectives) * 10.0 ** np.arange(objectives)
    reference = 1.1 * 10.0 ** np.arange(objectives)
    with pytest.warns(UserWarning, match="estimate"):
        found = jax.jit(jaxmode.hypervolume)(f, reference)
    whole = volume(f, reference)
    assert found == pytest.approx(whole, rel=0.02)
    exact = [whole - volume(np.delete(f, row, 0), reference) for row in range(len(f))]
    np.testing.assert_allclose(op.hypervolume_contributions(f, reference), exact, atol=whole / 100)
    with pytest.raises(ValueError, match="exact=True"):
        jax.jit(lambda f: jaxmode.hypervolume(f, reference, exact=True))(f)


def test_many_points_go_in_blocks(monkeypatch):
    monkeypatch.setattr(ordering, "MOST_PAIRS", 500)
    f, reference = on_sphere(53, 3), np.full(3, 1.1)
    assert jax.jit(jaxmode.hypervolume)(f, reference) == pytest.approx(volume(f, reference))
    wanted = moocore.hv_contributions(f, reference)
    np.testing.assert_allclose(op.hypervolume_contributions(f, reference), wanted)


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_derivatives_are_those_of_differences_whatever_the_other_rows_hold(objectives):
    f = np.vstack([on_sphere(8, objectives), np.full((3, objectives), [[np.nan], [np.inf], [0]])])
    valid, front = np.arange(len(f)) < 10, np.vstack([0.9 * on_sphere(5, objectives), f[0] + 1])
    direction = np.random.default_rng(0).normal(size=f.shape)
    for score in (
        lambda f: jaxmode.hypervolume(f, 1.1, exact=False, valid=valid),
        lambda f: jaxmode.igd_plus(f, front, valid=valid),
    ):
        both = jax.jit(jax.value_and_grad(score))
        slopes = np.asarray(both(f)[1])
        difference = float(both(f + 1e-7 * direction)[0] - both(f - 1e-7 * direction)[0]) / 2e-7
        assert (slopes[8:] == 0).all()
        assert (slopes * direction).sum() == pytest.approx(difference, rel=1e-4)


def test_names_and_signs_work_as_outside_jit():
    f, others = {"gain": np.array([1.0, 2, 0]), "cost": np.array([1.0, 3, 2])}, {"gain": True}
    corner, front = {"gain": -1, "cost": 4}, {"gain": [3.0], "cost": [0.0]}

    def scores(f):
        return (
            jaxmode.hypervolume(f, corner, others),
            jaxmode.igd_plus(f, front, others),
            jaxmode.nondominated(f, others),
        )

    jax.tree.map(np.testing.assert_allclose, jax.jit(scores)(f), scores(f))


def test_plain_arrays_give_plain_values():
    f = jnp.array([[1.0, 2], [2, 1], [0, 0]])
    found = jaxmode.hypervolume(f, [3, 3], valid=jnp.array([True, True, False]))
    assert type(found) is float and found == 3
    assert type(jaxmode.nondominated(f)) is np.ndarray


@pytest.mark.parametrize("wrap", [jax.jit, lambda function: function])
@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda f: jaxmode.hypervolume(f, [1, 1], valid=np.ones(4, bool)), "valid"),
        (lambda f: jaxmode.nondominated(f, valid=np.arange(5)), "valid"),
        (lambda f: jaxmode.igd_plus(f, [[0, 0]], valid=np.ones((5, 1), bool)), "valid"),
        (lambda f: jaxmode.hypervolume(f[None], [1, 1]), "^f has shape"),
        (lambda f: jaxmode.hypervolume(f, [1, 1, 1]), r"\bf\b"),
        (lambda f: jaxmode.hypervolume(f, [1, np.inf]), "reference"),
        (lambda f: jaxmode.igd_plus(f, [[np.nan, 0]]), "front"),
        (lambda f: op.hypervolume_contributions(f, [1]), "reference"),
        (lambda f: op.hypervolume_contributions(f, None), "reference"),
        (lambda f: jax.jit(jaxmode.hypervolume)(f), "reference is missing"),
    ],
)
def test_a_wrong_argument_is_named(call, named, wrap):
    with pytest.raises(ValueError, match=named):
        wrap(call)(np.zeros((5, 2)))
