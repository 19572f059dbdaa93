import jax.numpy as jnp
import numpy as np
import pytest

from jaxmode.operators.box import Box, legal, random_vectors
from jaxmode.operators.discrete import discrete_moves
from tests.operators.test_variation import STREAM, is_uniform

pytestmark = pytest.mark.usefixtures("x64")


def box(size, upper=1, integer=True, **kinds):
    row = np.ones((1, size))
    return Box(0 * row, upper * row, row * integer > 0, row < 0, **kinds)


@pytest.mark.parametrize("size", [2, 3, 9])
def test_orders_stay_permutations_and_always_move(size):
    space = box(size, size - 1, permutations=(slice(0, size),))
    parents = np.asarray(random_vectors(STREAM, space, 3000))
    assert size == 9 or is_uniform(parents, {2: 2, 3: 6}[size])
    for mates in (parents, parents[::-1]):
        trials = np.asarray(
            discrete_moves(STREAM + 1, 0 * jnp.asarray(parents), parents, mates, space)
        )
        assert (np.sort(trials) == np.arange(size)).all() and (trials != parents).any(1).all()


def test_a_sparse_row_of_bits_shrinks_as_often_as_it_grows():
    parents = jnp.zeros((4000, 100)).at[:, :3].set(1)
    space = box(100, binary=np.ones((1, 100), bool))
    trials = np.asarray(discrete_moves(STREAM, parents, parents, parents, space))
    change = trials.sum(1) - 3
    assert (
        set(trials.ravel()) == {0, 1} and (change < 0).mean() > 0.15 and (change > 0).mean() < 0.5
    )


def test_shares_are_uniform_on_the_simplex_and_any_row_becomes_legal():
    space = box(3, integer=False, shares=(slice(0, 3),))
    x = np.asarray(random_vectors(STREAM, space, 20_000))
    assert np.allclose(x.sum(1), 1) and abs((x[:, 0] > 0.5).mean() - 0.25) < 0.01
    made = legal(jnp.array([[-1.0, -2, 0], [9, 1, -1]]), space)
    np.testing.assert_allclose(made, [[1 / 3] * 3, [0.5, 0.5, 0]])
    ranked = legal(jnp.array([[7.0, -1, 7]]), box(3, 2, permutations=(slice(0, 3),)))
    assert ranked.tolist() == [[1, 0, 2]]
