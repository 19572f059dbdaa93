"""Batched linear algebra gives plain results, and never leaves all of XLA's threads waiting."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from jaxmode import generation
from jaxmode.algorithms import registry
from jaxmode.kernels.matrices import inverse_cholesky, matrix_by_matrix
from tests.support import LOWER, UPPER, curve, finish, start_python

SOLVES_SYSTEMS = """
import jax.numpy as jnp, jaxmode
jaxmode.use_all_cores()
def truss(x):
    stiffness = jnp.outer(x, x) + jnp.eye(60)
    return jnp.linalg.solve(stiffness, jnp.ones(60)).sum(), jnp.linalg.cholesky(stiffness).sum()
print(jaxmode.sweep(jaxmode.Problem(truss, [0] * 60, 1), jaxmode.mode(), 2000, 4)[3].evaluations)
"""


@pytest.fixture(params=["cpu", "default"])
def each_platform(request, monkeypatch):
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *a, **by: by[request.param](*a))


def test_nested_batches_give_the_plain_results(x64, each_platform):
    a, b = np.random.default_rng(0).normal(size=(2, 3, 4, 5, 5))
    a[0, 1], a[1, 1, 2, 2] = a[0, 0], np.nan
    found = jax.vmap(jax.vmap(matrix_by_matrix(jnp.linalg.solve)))(a, b)
    np.testing.assert_allclose(found, jnp.linalg.solve(a, b), 1e-9)


@pytest.mark.parametrize(("dtype", "jitter"), [(np.float64, 1e-9), (np.float32, 1e-4)])
def test_the_inverse_factor_equals_its_definition(each_platform, x64, dtype, jitter):
    z = np.random.default_rng(0).uniform(size=(7, 40, 3))
    z[:, 1], z[1] = z[:, 0], 0.5
    kernels = np.exp(-((z[:, None] - z[:, :, None]) ** 2).sum(3)) + jitter * np.eye(40)
    for bad, value in zip(kernels[3:], (np.nan, np.inf, -1, 0), strict=True):
        bad[-1, -1] = value
    kernels = kernels.astype(dtype)
    found = np.asarray(jax.jit(jax.vmap(inverse_cholesky))(kernels))
    assert found.dtype == dtype and np.isnan(found[3:]).all()
    for kernel, inverse in zip(kernels[:3].astype(float), found, strict=False):
        assert (inverse == np.tril(inverse)).all() and (np.diag(inverse) > 0).all()
        rounding = 20 * np.finfo(dtype).eps / jitter
        np.testing.assert_allclose(inverse @ kernel @ inverse.T, np.eye(40), atol=rounding)


@pytest.mark.parametrize("name", registry.ALGORITHMS)
def test_no_algorithm_depends_on_the_threads_of_blas(name):
    problem, algorithm = jaxmode.Problem(curve, LOWER, UPPER), registry.ALGORITHMS[name]()
    state = jax.eval_shape(lambda: generation.init(problem, algorithm, jax.random.key(0)))
    text = jax.jit(lambda state: generation.step(problem, algorithm, state)).lower(state).as_text()
    assert not re.search("@(lapack|blas)", text)


@pytest.mark.parametrize("slopes", [True, False])
def test_no_sweep_of_our_own_gives_lapack_a_batch(slopes):
    def plane(x):
        return (
            x.sum() - 1 if slopes else jax.pure_callback(np.sum, x[0], x, vmap_method="sequential")
        )

    problem, algorithm = (
        jaxmode.Problem(curve, LOWER, UPPER, equalities=plane),
        jaxmode.surrogate(2),
    )

    @jax.jit
    @jax.vmap
    def run(key):
        return generation.step(problem, algorithm, generation.init(problem, algorithm, key))

    text = run.lower(jax.random.split(jax.random.key(0), 3)).as_text()
    batches = re.findall(r'@lapack.*num_batch_dims = "(\d+)"', text)
    assert batches and set(batches) == {"0"}


def test_an_objective_may_solve_systems_on_all_cores():
    assert finish(start_python("-c", SOLVES_SYSTEMS))[0] == "2000\n"
