"""Moving points onto equality constraints, by their derivatives or by a fitted linear model."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels.matrices import matrix_by_matrix

Linearise = Callable[[Array], tuple[Array, Array]]
"""Maps (N, D) points to their (N, E) residuals and (N, E, D) derivatives."""

MOST_STEPS = 12
# So many steps leave a variable on its bound, where the best points of such problems often lie.
STEPS_ALONG_BOUNDS = 3


def project(x: Array, linearise: Linearise, lower: Array, upper: Array, reach: Array) -> Array:
    """Take Gauss-Newton steps until the residuals are far below 1.

    Each variable moves in proportion to its `reach`, and stays within the (1, D) bounds. A point
    that cannot be moved all the way comes back as near as it got.
    """
    damping = jnp.finfo(x.dtype).eps ** 0.75

    def direction(h: Array, slopes: Array, free: Array) -> Array:
        rows = slopes * free[:, None].astype(x.dtype)
        gram = jnp.einsum("ned,nfd->nef", rows, rows, precision="highest")
        gram += damping * jnp.eye(h.shape[1], dtype=x.dtype)[None]
        weights = jax.vmap(matrix_by_matrix(jnp.linalg.solve))(gram, h[..., None])
        return -(slopes * weights).sum(1)

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, turn = carry
        h, slopes = linearise(x)
        slopes = jnp.where(jnp.isfinite(slopes), slopes, 0) * reach[:, None]
        unsettled = (jnp.abs(h) > 0.01).any(1)
        length = jnp.linalg.norm(slopes, axis=2)
        length = jnp.where(length > 0, length, jnp.inf)
        h, slopes = h / length, slopes / length[..., None]
        inside = (x > lower) & (x < upper)
        pull = direction(h, slopes, inside | (turn >= STEPS_ALONG_BOUNDS))
        inward = jnp.where(x <= lower, pull > 0, pull < 0)
        free = inside | (inward & (turn >= STEPS_ALONG_BOUNDS))
        move = direction(h, slopes, free) * free.astype(x.dtype) * reach
        moves = unsettled & jnp.isfinite(move).all(1)
        return jnp.where(moves[:, None], jnp.clip(x + move, lower, upper), x), moves.any(), turn + 1

    start = (x, jnp.array(True), jnp.int32(0))
    return lax.while_loop(lambda carry: carry[1] & (carry[2] < MOST_STEPS), step, start)[0]


def empty_model(variables: int, equalities: int, dtype: np.dtype) -> dict[str, Array]:
    """Return a linear model of the equalities that has seen no point."""
    ridge = jnp.finfo(dtype).eps ** 0.6 * jnp.eye(
        variables + 1, variables + 1 + equalities, dtype=dtype
    )
    weights = jnp.zeros((variables + 1, equalities), dtype)
    return {"triangle": ridge, "weights": weights, "linear": jnp.zeros(equalities, bool)}


def fit_model(model: dict[str, Array], z: Array, h: Array) -> dict[str, Array]:
    """Add (N, D) points of the unit cube to a least-squares fit of their (N, E) equalities.

    An equality counts as linear while the fit foretells its values to within rounding.
    """
    usable = jnp.isfinite(h).all(1, keepdims=True)
    z = jnp.pad(z, ((0, 0), (0, 1)), constant_values=1)
    miss = jnp.abs(jnp.matmul(z, model["weights"], precision="highest") - h)
    allowed = jnp.finfo(z.dtype).eps ** 0.4 * jnp.abs(model["weights"]).sum(0, keepdims=True)
    foretold = jnp.where(usable, miss <= allowed, True).all(0)
    # The triangle of a QR factorisation stands for all earlier points, at no loss of precision.
    rows = jnp.concatenate([model["triangle"], jnp.where(usable, jnp.hstack([z, h]), 0)])
    size = z.shape[1]

    @matrix_by_matrix
    def solve(rows: Array) -> tuple[Array, Array]:
        triangle = jnp.linalg.qr(rows, mode="r")[:size]
        return triangle, jax.scipy.linalg.solve_triangular(triangle[:, :size], triangle[:, size:])

    triangle, weights = solve(rows)
    return {
        "triangle": triangle,
        "weights": weights,
        "linear": jnp.where(usable.any(), foretold, model["linear"]),
    }


def model_at(model: dict[str, Array], z: Array) -> tuple[Array, Array]:
    """Return the linear equalities and their derivatives at points of the unit cube."""
    weights = jnp.where(model["linear"], model["weights"], 0)
    h = jnp.matmul(z, weights[:-1], precision="highest") + weights[-1:]
    return h, jnp.broadcast_to(weights[:-1].T, (*h.shape, z.shape[1]))
