"""What the surrogate's model expects of a candidate."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.algorithms.surrogate import gaussian_process as process
from jaxmode.algorithms.surrogate import hypervolume
from jaxmode.operators.box import Box, legal
from jaxmode.operators.hypervolume import reach
from jaxmode.operators.randomness import split, uniform
from jaxmode.state import State

DRAWS, RAYS_PER_DRAW = 8, 64  # of the estimate of a candidate's gain
MOST_FITTING_STEPS = 40
OPTIMISM = 0.25  # in deviations
DEVIATION_SHARE = 0.6  # the share of the model's deviation with which outcomes are drawn
FAR = 9  # a coordinate that no point of the unit cube is near


def unit(x: Array, box: Box) -> Array:
    """Return points of the box in a unit cube around 0. A permutation gives each item's place."""
    for group in box.permutations:
        x = x.at[:, group].set(jnp.argsort(x[:, group], 1, dtype=jnp.int32).astype(x.dtype))
    width = box.upper - box.lower
    return (x - box.lower) / jnp.where(width > 0, width, 1) - 0.5


def dominated_by(f: Array, usable: Array) -> Array:
    """Return (N, N) booleans: is row i dominated by row j, and is that one usable?"""
    return (f[:, None] >= f[None]).all(2) & (f[:, None] > f[None]).any(2) & usable[None]


class Acquisition(NamedTuple):
    """The fitted model, and the front on which a candidate is to gain."""

    posterior: process.Posterior  # with a leading axis over the objectives, then the constraints
    known: Array  # (C, D) in the unit cube
    stored: Array  # (C,) which of those are real
    worked: Array  # (C,)
    floor: Array  # (M,) below which no prediction goes
    reference: Array  # (M,)
    span: Array  # (M,)
    rays: Array  # (M, draws, rays)
    normal_samples: Array  # (M, draws) in deviations
    reached: Array  # (draws, rays) by the front, and by the candidates that await their values
    has_front: Array
    pending_points: Array  # (B, D) those candidates, or rows that are far away

    def _predict(self, z: Array, box: Box) -> tuple[Array, Array]:
        """Return how far (P, D) points reach in each draw, and the log chance that they count."""
        objectives, categorical = len(self.span), box.categorical[0]
        predict = jax.vmap(lambda posterior: process.predict(posterior, self.known, categorical, z))
        mean, deviation = predict(self.posterior)
        drawn = (
            mean[:objectives, :, None]
            + deviation[:objectives, :, None] * self.normal_samples[:, None]
        )
        own = jax.tree.map(lambda leaf: leaf[:objectives], self.posterior)
        f = jnp.maximum(jax.vmap(process.uncompressed)(own, drawn), self.floor[:, None, None])
        room = (self.reference[:, None, None] - f) / self.span[:, None, None]
        # A logistic curve stands in for the normal one, and keeps its slope far out.
        feasible = -jax.nn.softplus(1.7 * mean[objectives:] / deviation[objectives:]).sum(0)
        return reach(room[..., None], self.rays[:, None]), feasible

    def expected_improvement(self, x: Array, box: Box) -> Array:
        """Return the logarithm of each candidate's expected gain in hypervolume."""
        z, power = unit(x, box), len(self.span)
        reach, feasible = self._predict(z, box)
        reached = self.reached[None]
        gain = (jnp.maximum(reach, reached) ** power - reached**power).mean((1, 2))
        # Where nothing is to be gained, coming close to the front is the next best thing.
        shortfall = (reached - reach).min((1, 2))
        worth = jnp.where(gain > 1e-9, jnp.log(gain), -25 - 10 * jnp.log1p(jnp.abs(shortfall)))

        even = jnp.full(z.shape[1], 1 / z.shape[1], z.dtype)
        squares = process.squared_distances(
            z, jnp.vstack([self.known, self.pending_points]), even, box.categorical[0]
        )
        known, pending_points = jnp.split(squares, [len(self.known)], 1)
        pull = self.stored[None].astype(z.dtype) / (known + 1e-6) ** 2
        works = (pull * self.worked[None].astype(z.dtype)).sum(1) / pull.sum(1)
        nearest = jnp.where(self.stored & (not box.noisy), known, 1).min(1)
        apart = jnp.minimum(nearest / 1e-6, 1) * jnp.minimum(pending_points.min(1) / 1e-3, 1)
        total = jnp.where(self.has_front, worth, jnp.log(nearest + 1e-12)) + feasible
        total += 4 * jnp.log(works + 1e-6) + 8 * jnp.log(apart + 1e-20)
        return jnp.where(jnp.isnan(total), -jnp.inf, total)

    def weighted_means(self, z: Array, box: Box, weights: Array) -> Array:
        """Return the predicted objectives of (P, D) unit points, summed with (M, P) weights."""
        own = jax.tree.map(lambda leaf: leaf[: len(self.span)], self.posterior)
        predict = jax.vmap(lambda one: process.predict(one, self.known, box.categorical[0], z)[0])
        return (
            jax.vmap(process.uncompressed)(own, predict(own)) * weights / self.span[:, None]
        ).sum(0)

    def with_pending(self, x: Array, box: Box, row: Array | int) -> "Acquisition":
        """Return the acquisition once these candidates, kept from `row` on, turn out as foreseen.

        Rows of NaN only fill up.
        """
        is_real = ~jnp.isnan(x).any(1)
        z = jnp.where(is_real[:, None], unit(x, box), FAR)
        reach, feasible = self._predict(z, box)
        reach = jnp.where((is_real & (feasible > np.log(0.3)))[:, None, None], reach, 0)
        return self._replace(
            reached=jnp.maximum(self.reached, reach.max(0)),
            pending_points=lax.dynamic_update_slice_in_dim(self.pending_points, z, row, 0),
        )


def constraints_in(memory: dict[str, Array]) -> Array:
    """Return the constraints of the model's points. The memory has them only if there are any."""
    return memory.get("g", memory["f"][:, :0])


def pending_in(memory: dict[str, Array]) -> Array:
    """Return the points that are being evaluated elsewhere, and then rows of NaN."""
    return memory.get("pending", memory["x"][:0])


def pending_count(memory: dict[str, Array]) -> Array:
    """Return how many points are being evaluated elsewhere."""
    return (~jnp.isnan(pending_in(memory)[:, 0])).sum(dtype=jnp.int32)


def fitted_acquisition(key: Array, state: State, box: Box) -> tuple[Acquisition, dict[str, Array]]:
    """Fit a process to each objective and constraint. Return the acquisition and the memory."""
    memory, dtype = state.memory, state.trials.dtype
    ray_key, sample_key, margin_key = split(key, 3)
    known, f, objectives = unit(box.encode(memory["x"]), box), memory["f"], memory["f"].shape[1]
    stored = jnp.arange(len(known), dtype=jnp.int32) < memory["seen"]
    search, posterior = _fit(memory, known, box)

    predicted, on_front, front = f, state.archive.valid, state.archive.f
    usable = jnp.isfinite(f).all(1) & (constraints_in(memory) <= 0).all(1)
    if box.noisy:  # The archive holds lucky draws, so go by what the model believes.
        own = jax.tree.map(lambda leaf: leaf[:objectives], posterior)
        mean = jax.vmap(lambda p: process.predict(p, known, box.categorical[0], known)[0])(own)
        front = predicted = jnp.where(
            jnp.isfinite(f), jax.vmap(process.uncompressed)(own, mean).T, f
        )
        u = box.encode(memory["x"])
        counts = usable & (jnp.abs(legal(u, box) - u) <= 1e-4 * box.width).all(1)
        on_front = counts & ~dominated_by(front, counts).any(1)
    # Forbidden points are no front to beat, but until there is one they set the scale.
    stands_in = usable & (state.archive.violation != 0)
    has_front = (state.archive.violation == 0) | stands_in.any()
    on_front &= ~stands_in.any()
    marks = jnp.concatenate([on_front, stands_in])[:, None]
    reference, span = _reference_point(
        margin_key, jnp.where(marks, jnp.vstack([front, f]), jnp.nan), f
    )
    rays = hypervolume.rays(ray_key, DRAWS * RAYS_PER_DRAW, objectives, dtype)
    rays = rays.reshape(objectives, RAYS_PER_DRAW, DRAWS).swapaxes(1, 2)
    room = jnp.where(on_front[:, None], (reference[None] - front) / span[None], 0).T
    reached = jnp.maximum(reach(room[..., None, None], rays[:, None]).max(0), 0)

    # Several points with exactly the least value show a bound, such as an error of 0.
    least = jnp.where(jnp.isfinite(f), f, jnp.inf).min(0)
    floor = jnp.where((f == least[None]).sum(0) >= 3, least, -jnp.inf)
    order = uniform(sample_key, (objectives, DRAWS), dtype)
    quantiles = jnp.asarray([-1.53, -0.89, -0.49, -0.16, 0.16, 0.49, 0.89, 1.53], dtype)
    normal_samples = (
        DEVIATION_SHARE * quantiles[(order[:, :, None] > order[:, None]).sum(2)] - OPTIMISM
    )
    pending = jnp.where(jnp.isnan(pending_in(memory)), jnp.nan, box.encode(pending_in(memory)))
    pending_points = jnp.full((len(state.trials) + len(pending), known.shape[1]), FAR, dtype)
    worked = jnp.isfinite(f).any(1) & ~jnp.isinf(f).any(1) | (constraints_in(memory) > 0).any(1)
    acquisition = Acquisition(
        posterior,
        known,
        stored,
        worked,
        floor,
        reference,
        span,
        rays,
        normal_samples,
        reached,
        has_front,
        pending_points,
    )
    if len(pending):
        acquisition = acquisition.with_pending(pending, box, len(state.trials))
    fit = {"predicted": predicted, "unfitted": 0 * memory["unfitted"], **search._asdict()}
    return acquisition, memory | fit


def _fit(
    memory: dict[str, Array], known: Array, box: Box
) -> tuple[process.Search, process.Posterior]:
    """Go on from the last fit, for as many steps as the new points call for."""
    outputs = jnp.hstack([memory["f"], constraints_in(memory)]).T
    is_constraint: Any = np.arange(len(outputs)) >= memory["f"].shape[1]

    @jax.vmap
    def improve(search: process.Search, y: Array, is_constraint: Array) -> tuple:
        data = process.Data(known, box.categorical[0], y, is_constraint)
        return process.improve(search, data, box.noisy)

    is_new = memory["steps"] == 0
    centre = process.prior(known.shape[1], box.noisy)[0].astype(known.dtype)
    search = process.Search(
        jnp.where(is_new, centre, memory["parameters"]),
        jnp.where(is_new, process.FIRST_STEP, memory["steps"]),
    )
    shapes = jax.eval_shape(improve, search, outputs, is_constraint)[1]
    nothing = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
    news = memory["unfitted"]
    steps = jnp.minimum(1 + 80 * news // jnp.maximum(memory["seen"], 10), MOST_FITTING_STEPS)
    return lax.fori_loop(
        np.int32(0),
        steps,
        lambda _, fit: improve(fit[0], outputs, is_constraint),
        (search, nothing),
    )


def typical_excess(f: Array, best: Array) -> Array:
    """Return how far the finite values usually lie from the best, even if one is huge."""
    return jnp.nanmean(jnp.where(jnp.isfinite(f), jnp.abs(f - best[None]), jnp.nan) ** 0.5, 0) ** 2


def _reference_point(key: Array, front: Array, f: Array) -> tuple[Array, Array]:
    """Return a reference point beyond the front, at times far beyond, and the objectives' units."""
    best, worst = jnp.nanmin(front, 0), jnp.nanmax(front, 0)
    others = typical_excess(f, best)
    span = jnp.where(worst > best, worst - best, jnp.where(others > 0, others, 1))
    # A far reference finds further pieces of a front, but in many objectives only its corners.
    farthest = 5 if len(span) <= 3 else 0.5
    margin = 0.1 + farthest * uniform(key, span.shape, span.dtype) ** 3
    return jnp.nan_to_num(worst + margin * jnp.maximum(span, 0.1 * others)), span
