"""An evolution strategy that learns the shape of a valley, on one part of the front at a time.

It is MA-ES (Beyer and Sendhoff 2017), which needs no factorisation, with the negative weights and
the rates of Hansen (2016). Its distribution lies in the unit cube.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.kernels import ordering, random_bits
from jaxmode.kernels.fusion import clamp, materialise
from jaxmode.operators.box import Box, clip
from jaxmode.operators.points import Points, finite_objectives, least_violating

# An episode ends once its trials differ by this share of the front's extent, or after this many
# generations without a new best.
PRECISION, MOST_STALLS = 1e-3, 30
# The share of the episodes that forget all and start anywhere, and their first step size.
COLD_STARTS, COLD_STEP = 0.3, 0.2
# Learning a shape takes about as many evaluations as it has entries.
MOST_VARIABLES = 64

_times = functools.partial(jnp.matmul, precision="highest")


class Strategy(NamedTuple):
    """A normal distribution, its latest L samples, and the episode that it is in."""

    mean: Array  # (D,)
    step: Array  # ()
    shape: Array  # (D, D) takes standard normal draws to moves
    path: Array  # (D,) a running mean of the winning draws
    draws: Array  # (L, D)
    moves: Array  # (L, D)
    aim: Array  # (3, M) each objective's best value, the inverse of its extent, and its weight
    record: Array  # (2,) the violation and the score of the episode's best trial
    spread: Array  # () of the latest scores
    stalls: Array  # () int32; MOST_STALLS once the episode has ended
    episodes: Array  # () int32


def suits(samples: int, variables: int) -> bool:
    """Tell whether so many samples a generation can learn a shape in so many variables."""
    return samples >= 4 and variables <= MOST_VARIABLES


def unstarted(samples: int, like: Points) -> Strategy:
    """Return a strategy that is yet to begin."""
    size, dtype = like.x.shape[-1], like.x.dtype
    vector, table = jnp.zeros(size, dtype), jnp.zeros((samples, size), dtype)
    return Strategy(
        mean=vector,
        step=jnp.asarray(COLD_STEP / 2, dtype),
        shape=jnp.eye(size, dtype=dtype),
        path=vector,
        draws=table,
        moves=table,
        aim=jnp.zeros((3, like.f.shape[-1]), dtype),
        record=jnp.full(2, jnp.inf, dtype),
        spread=jnp.ones((), dtype),
        stalls=jnp.int32(MOST_STALLS),
        episodes=jnp.int32(0),
    )


def scores(aim: Array, f: Array) -> Array:
    """Return weighted distances from a point beyond the front, which are smooth on any front."""
    behind = (f - aim[:1]) * aim[1:2] + 0.5
    total = (aim[2:] * behind * jnp.abs(behind)).sum(1)
    return jnp.where(jnp.isnan(total), jnp.inf, jnp.sign(total) * jnp.sqrt(jnp.abs(total)))


def _leader(aim: Array, points: Points) -> tuple[Array, Array]:
    own = jnp.where(least_violating(points.violation), scores(aim, points.f), jnp.inf)
    index = ordering.first_minimum(own[None])[0]
    return index, own[index]


def _begin(key: Array, old: Strategy, parents: Points) -> Strategy:
    """Start an episode with new weights: mostly at the best parent, in the shape learnt so far."""
    weight_key, cold_key, mean_key = random_bits.split(key, 3)
    f, dtype = finite_objectives(parents), old.mean.dtype
    counts = least_violating(parents.violation)[:, None]
    best, extent = jnp.where(counts, f, jnp.inf).min(0), jnp.where(counts, f, -jnp.inf).max(0)
    extent -= best
    weights = jnp.log1p(-random_bits.uniform(weight_key, best.shape, dtype)) ** 2 + 1e-9
    weights = jnp.where(old.episodes == 0, 1, weights)
    aim = jnp.stack([best, jnp.where(extent > 0, 1 / extent, 1), weights / weights.sum()])
    aim = jnp.where(jnp.isfinite(aim), aim, 0)

    cold = random_bits.chance(cold_key, (), COLD_STARTS) & (old.episodes > 0)
    anywhere = 0.1 + 0.8 * random_bits.uniform(mean_key, old.mean.shape, dtype)
    # Near an optimum, the spread of the scores goes with the square of the step.
    wider = old.step * jnp.sqrt(10 * PRECISION / clamp(old.spread, 1e-6, 10 * PRECISION))
    return old._replace(
        mean=jnp.where(cold, anywhere, parents.x[_leader(aim, parents)[0]]),
        step=jnp.where(cold, COLD_STEP, clamp(wider, 1e-6, COLD_STEP / 2)),
        shape=jnp.where(cold, jnp.eye(len(old.mean), dtype=dtype), old.shape),
        path=jnp.zeros_like(old.path),
        aim=aim,
        record=jnp.full_like(old.record, jnp.inf),
        stalls=jnp.zeros_like(old.stalls),
        episodes=old.episodes + 1,
    )


def sample(key: Array, strategy: Strategy, parents: Points, box: Box) -> tuple[Strategy, Array]:
    """Return (L, D) trials, of a new episode if the last has ended."""
    width = box.upper - box.lower
    parents = parents._replace(x=(parents.x - box.lower) / jnp.where(width > 0, width, 1))
    begin_key, draw_key = materialise(random_bits.split(key, 2))
    choose = functools.partial(jnp.where, strategy.stalls >= MOST_STALLS)
    strategy = jax.tree.map(choose, _begin(begin_key, strategy, parents), strategy)
    draws = random_bits.approximate_normal(draw_key, strategy.draws.shape, strategy.draws.dtype)
    moves = _times(draws, strategy.shape.T)
    trials = box.lower + width * (strategy.mean[None] + strategy.step * moves)
    return strategy._replace(draws=draws, moves=moves), clip(trials, box)


class _Rates(NamedTuple):
    weights: np.ndarray  # by rank; negative for the worse half
    effective: float  # the number of winners, had they equal weights
    path: float
    rank_one: float
    rank_many: float


def _rates(samples: int, size: int) -> _Rates:
    raw = math.log((samples + 1) / 2) - np.log(np.arange(1, samples + 1))
    good, bad = np.maximum(raw, 0) / raw[raw > 0].sum(), np.minimum(raw, 0) / -raw[raw < 0].sum()
    effective = float(1 / (good**2).sum())
    one = 2 / ((size + 1.3) ** 2 + effective)
    many = min(1 - one, 2 * (effective - 1.75 + 1 / effective) / ((size + 2) ** 2 + effective))
    pull = min(1 + one / many, (1 - one - many) / (size * many))
    return _Rates(good + pull * bad, effective, (effective + 2) / (size + effective + 5), one, many)


def learn(strategy: Strategy, trials: Points, parents: Points) -> tuple[Strategy, Array]:
    """Move the distribution towards the better of its L trials, and mark the best."""
    (samples, size), dtype = strategy.draws.shape, strategy.draws.dtype
    rates, score = _rates(samples, size), scores(strategy.aim, trials.f)
    rank = ordering.places(jnp.stack([trials.violation, score], 1))
    weights = ordering.take_rows(jnp.asarray(rates.weights.astype(dtype)), rank)[:, None]
    winners, draws, moves = clamp(weights, 0), strategy.draws, strategy.moves

    push = math.sqrt(rates.effective * rates.path * (2 - rates.path))
    path = (1 - rates.path) * strategy.path + push * (winners * draws).sum(0)
    # A long losing draw would otherwise flatten the shape in its direction.
    weights *= jnp.where(weights < 0, size / ((draws**2).sum(1, keepdims=True) + 1e-9), 1)
    kept = 1 - (rates.rank_one + rates.rank_many * float(rates.weights.sum())) / 2
    along_path = (strategy.shape * path[None]).sum(1, keepdims=True) * path[None]
    shape = kept * strategy.shape + rates.rank_one / 2 * along_path
    shape = shape + _times((rates.rank_many / 2 * weights * moves).T, draws)
    length = jnp.sqrt((shape**2).sum() / size)
    growth = jnp.exp(clamp(rates.path / 2 * ((path**2).sum() / size - 1), upper=1))

    def of_rank(values: Array, wanted: int) -> Array:
        return jnp.where(rank == wanted, values, -jnp.inf).max()

    violation, best = of_rank(trials.violation, 0), of_rank(score, 0)
    spread = jnp.abs(of_rank(score, 3 * samples // 4) - best)
    record = strategy.record
    improved = (violation < record[0]) | (violation == record[0]) & (best < record[1])
    # An episode that settles far behind the parents has found a local front.
    lag = best - _leader(strategy.aim, parents)[1]
    settled = (violation == 0) & (spread < jnp.maximum(PRECISION, lag / 100))
    return strategy._replace(
        mean=clamp(strategy.mean + strategy.step * (winners * moves).sum(0), 0, 1),
        step=clamp(strategy.step * growth * length, 1e-12, 0.5),
        shape=shape / length,
        path=path,
        record=jnp.where(improved, jnp.stack([violation, best]), record),
        spread=jnp.where(jnp.isfinite(spread), spread, 1),
        stalls=jnp.where(settled, MOST_STALLS, jnp.where(improved, 0, strategy.stalls + 1)),
    ), rank == 0
