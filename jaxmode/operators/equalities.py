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
# Of the search among whole numbers, whose turns take the square of the variables that they pair.
MOST_TURNS, MOST_PAIRED_VARIABLES = 60, 24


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


def step_onto(h: Array, slopes: Array, fewest: Array, most: Array, lots: Array) -> Array:
    """Return (N, K) whole numbers of steps, within limits, that bring linear residuals below 1.

    `slopes` is (N, E, K), per step. Each turn takes the best one or two single steps that do not
    undo the turn before, which is a tabu search (Glover 1989). The (N,) `lots` break its ties.
    """
    size = slopes.shape[2]
    width = min(size, MOST_PAIRED_VARIABLES)
    length = jnp.linalg.norm(slopes, axis=2)
    weights = 1 / jnp.where(length > 0, length, jnp.inf)
    # The moves: a step up in each variable of a window, a step down in each, and none.
    moves = np.vstack([np.eye(width), -np.eye(width), np.zeros(width)]).astype(h.dtype)
    overlap = np.abs(moves) @ np.abs(moves).T > 0
    overlap[-1, -1] = True

    def turn(carry: tuple) -> tuple:
        h, taken, last, number = carry
        window = (number * width + jnp.arange(width, dtype=jnp.int32)) % size
        ups, downs = (taken < most) & (last >= 0), (taken > fewest) & (last <= 0)
        possible = jnp.hstack([ups[:, window], downs[:, window], jnp.ones_like(ups[:, :1])])
        ties = (
            (lots[:, None] + number.astype(h.dtype))
            * np.sqrt(np.arange(2, 2 * width + 3, dtype=h.dtype))[None]
            % 1
        )
        price = jnp.where(possible, 1e-5 * (1 + ties) * np.abs(moves).sum(1)[None], jnp.inf)
        change = jnp.matmul(slopes[..., window], moves.T[None], precision="highest")
        after = h[..., None, None] + change[..., None] + change[:, :, None]
        excess = jnp.maximum(jnp.abs(after) - 1, 0) * weights[..., None, None]
        cost = excess.sum(1) + price[..., None] + price[:, None]
        cost = jnp.where(overlap[None], jnp.inf, cost).reshape(len(h), -1)
        pair = jnp.divmod(lax.argmin(cost, 1, jnp.int32), len(moves))
        move = jnp.zeros_like(taken).at[:, window].set(sum(jnp.asarray(moves)[own] for own in pair))
        move = jnp.where((unsettled(h) & jnp.isfinite(cost.min(1)))[:, None], move, 0)
        return h + (slopes * move[:, None]).sum(2), taken + move, move, number + 1

    def unsettled(h: Array) -> Array:
        return ((jnp.abs(h) > 1) & (length > 0)).any(1)

    def goes_on(carry: tuple) -> Array:
        return unsettled(carry[0]).any() & (carry[3] < MOST_TURNS)

    none = jnp.zeros_like(most)
    return lax.while_loop(goes_on, turn, (h, none, none, jnp.int32(0)))[1]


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
    # Rounding leaves a trace of a slope on the variables that an equality does not hold.
    trace = jnp.finfo(z.dtype).eps ** 0.7 * jnp.abs(weights).max(0, keepdims=True)
    weights = jnp.where(jnp.abs(weights) > trace, weights, 0)
    return h, jnp.broadcast_to(weights[:-1].T, (*h.shape, z.shape[1]))
