"""A multi-objective evolution strategy, for noisy problems and for many continuous variables."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode.algorithms.base import Algorithm, Memory
from jaxmode.algorithms.moes import estimates
from jaxmode.algorithms.moes.trials import FEWEST_TRIALS, Rows, interpolated, mirrored_samples
from jaxmode.operators import walkers as descent
from jaxmode.operators.box import SCALES_PER_WIDTH, Box, legal
from jaxmode.operators.points import Points
from jaxmode.operators.randomness import split
from jaxmode.operators.tables import centre
from jaxmode.state import State

# The highest rate allowed falls with the square root of the steps, from about this step on.
RATE_FALLS_AFTER = 25
RATE_CHANGE = 0.04
# Rounder than with exact gradients, since noise would swing the weights of a sharp corner about.
ROUNDING = 0.2
# The front counts as at least this many times as wide as a walker's samples spread.
LEAST_EXTENT = 6
# How much of a running mean each generation keeps: of the walkers' places, and of their values.
PLACE_MEMORY, VALUE_MEMORY = 0.9, 0.8
# Walkers whose aims are this far apart hardly learn from each other.
AIM_RADIUS = 0.8


@dataclasses.dataclass(frozen=True)
class Moes(Algorithm):
    """The memory holds the walkers, and whether they have `started`.

    It also holds running means: `mean_x` of their places, which evens out their random steps,
    `mean_f` of their values, and the `spread` of their samples' values. The population is the
    latest trials that were not samples.
    """

    refines_trials = True
    needs_bounds = False
    needs_continuous_variables = True
    # It has fewer contenders for the front than others, and none of them was chosen for its luck.
    remeasuring = 0.1

    def made_by(self) -> Callable[..., Any]:
        """Return `moes`."""
        return moes

    def needs_whole_generations(self) -> str:
        """Give the reason."""
        return "it estimates gradients from all the samples of one generation"

    def noise_groups(self, size: int) -> np.ndarray:
        """Let the trials that are compared share their noise."""
        return Rows.of(size).noise_groups()

    def initial_memory(self, key: Array, population: Points) -> Memory:
        """Return walkers that wait for the first generation to show where they start."""
        count = Rows.of(len(population.x)).walkers
        x, f = population.x[:count], jnp.zeros_like(population.f[:count])
        walkers = descent.walkers_at(x, population.g.shape[1], _first_rate(population.x))
        means = {"mean_x": x, "mean_f": f, "spread": f[0]}
        return descent.as_memory(walkers) | means | {"started": jnp.array(False)}

    def search_again(self, state: State, box: Box) -> State:
        """Let the walkers go on from where they are, as fast as at first."""
        walkers = descent.in_memory(state.memory)
        anew = descent.walkers_at(walkers.x, walkers.limits.shape[1], _first_rate(state.trials))
        return state._replace(memory=state.memory | descent.as_memory(anew))

    def vary(self, key: Array, state: State, box: Box) -> tuple[Array, Memory]:
        """Sample around each walker, and try the walkers and points between them."""
        rows, memory = Rows.of(len(state.trials)), jax.lax.stop_gradient(state.memory)
        x, aims = memory["walker_x"], descent.aims(rows.walkers, state.population.f)
        sample_key, line_key = split(key, 2)
        samples = mirrored_samples(sample_key, x, _deviation(state, box), rows.pairs)
        between = interpolated(line_key, memory["mean_x"], aims, rows.interpolated)
        return jnp.vstack([samples, x, between]), memory

    def advance(self, state: State, trials: Points, box: Box) -> State:
        """Move the walkers, and keep the points that may belong to the front."""
        started, in_box = state.memory["started"], trials._replace(x=box.encode(trials.x))
        walked, placed = _walked(state, in_box, box), _placed(state, trials, box)
        memory = jax.tree.map(functools.partial(jnp.where, started), walked, placed)
        newest = jax.tree.map(lambda v: v[Rows.of(len(trials.x)).samples :], trials)
        population = jax.tree.map(lambda v: v[: len(trials.x)], newest.join(state.population))
        archive, offered = state.archive, trials
        if box.noisy:
            # Only points that shared their noise can be compared, so the front begins anew.
            stays = ~jnp.isfinite(newest.f).all(1).any()
            valid, violation = archive.valid & stays, jnp.where(stays, archive.violation, jnp.inf)
            archive, offered = archive._replace(valid=valid, violation=violation), newest
        return state._replace(
            population=population,
            archive=self.next_archive(archive, offered, population),
            memory=jax.lax.stop_gradient(memory),
        )


def _first_rate(trials: Array) -> float:
    """Return a rate, in widths of the box, that is lower the less the samples show of a gradient.

    The cosine between a gradient and its estimate is about the root of pairs per variable.
    """
    cosine = math.sqrt(Rows.of(len(trials)).pairs / trials.shape[1])
    return min(6 * cosine, 0.6) / SCALES_PER_WIDTH


def _deviation(state: State, box: Box) -> Array:
    """Return (W, D) deviations of the samples: the problem's scale, and less as walkers slow."""
    speed = jax.lax.stop_gradient(state.memory["walker_rate"]) / _first_rate(state.trials)
    return jnp.sqrt(jnp.sqrt(speed)) * box.width / SCALES_PER_WIDTH


def _running_mean(mean: Array, new: Array, earlier: Array, memory: float) -> Array:
    """Return a mean of `earlier` values, after one more. One that is not finite is left out."""
    share = jnp.maximum(1 - memory, 1 / (earlier + 1))
    return jnp.where(jnp.isfinite(new), mean + share * (new - mean), mean)


def _walked(state: State, trials: Points, box: Box) -> Memory:
    """Return the memory after a step along the gradients that the samples show."""
    rows, memory = Rows.of(len(trials.x)), state.memory
    # A walker stands where it was evaluated, so it follows repairs and equalities.
    walkers = descent.in_memory(memory)._replace(x=rows.of_walkers(trials.x))
    samples, steps = estimates.Samples.among(trials, rows, _deviation(state, box)), walkers.steps
    mean_f = _running_mean(memory["mean_f"], samples.mean_objectives(), steps, VALUE_MEMORY)
    spread = _running_mean(memory["spread"], samples.spread(), steps[0], VALUE_MEMORY)
    f = jnp.where(samples.failed.all((0, 2))[:, None], jnp.nan, mean_f)
    g = rows.of_walkers(trials.g)

    aims = descent.aims(rows.walkers, f)
    nearness = estimates.nearness(walkers.x, box.width / SCALES_PER_WIDTH)
    nearness *= np.exp(-((aims[:, None] - aims[None]) ** 2).sum(2) / AIM_RADIUS**2)

    def gradients(*weights: Array) -> Array:
        return samples.gradients(jnp.hstack(weights), nearness)

    highest_rate = _first_rate(trials.x) * jax.lax.rsqrt(1 + steps / RATE_FALLS_AFTER)
    pace = descent.Pace(highest_rate, RATE_CHANGE, ROUNDING, LEAST_EXTENT * spread[None])
    # The equalities are among the constraints already, each as |h| - tolerance.
    walkers = descent.walk(walkers, lambda _: ((f, g, g[:, :0]), gradients), box, pace)
    mean_x = _running_mean(memory["mean_x"], walkers.x, steps, PLACE_MEMORY)
    means = {"mean_x": mean_x, "mean_f": mean_f, "spread": spread}
    return memory | descent.as_memory(walkers) | means


def _placed(state: State, trials: Points, box: Box) -> Memory:
    """Return the memory after the first generation, with the walkers at their start.

    That is the best of the user's `start` and `known` points for each. Without those, all start at
    one place, so that the points between them are good too: the center, or near the box's middle.
    """
    parents, count = state.population, len(state.memory["mean_x"])
    # The first trials are the random parents, unless the user's points have taken their place.
    is_start = state.queued & (trials.x != parents.x).any(1)
    violation = jnp.where(is_start, trials.violation, parents.violation)
    f = jnp.where(is_start[:, None], trials.f, parents.f)
    standings = descent.standings(f, violation, count, ROUNDING)
    best = jax.lax.argmin(standings, 1, jnp.int32)
    given = box.encode(jnp.where(is_start[best, None], trials.x[best], parents.x[best]))
    usual = _near_the_middle(box.encode(parents.x)) if box.center is None else box.center
    x = legal(jnp.where(jnp.isfinite(standings).any(), given, usual), box)
    return state.memory | {"walker_x": x, "mean_x": x, "started": jnp.array(True)}


def _near_the_middle(x: Array) -> Array:
    """Return the first of some random points, drawn towards their mean.

    In bounds of ±1, that gives about the weights that a square layer of this size usually starts
    with. Larger ones would saturate a network, and zeros would leave it without a gradient.
    """
    return centre(x) + min(2.5 * x.shape[1] ** -0.25, 0.6) * (x[:1] - centre(x))


def moes(population: int = 128, archive: int | None = None) -> Moes:
    """A multi-objective evolution strategy, for networks, noise and many continuous variables.

    Each of several walkers aims at its own part of the front. It estimates a gradient from pairs of
    mirrored samples, as OpenAI-ES does (Salimans et al. 2017), and adapts its own rate.

    Args:
        population: The evaluations of one generation. There is a walker for every 16 of them, but
            never fewer than 2 or more than 32.
        archive: The most points that the result holds. By default that is 100 for two objectives,
            150 for three, 400 for four, and 800 for more.

    >>> moes().population
    128
    """
    why = ", so that each of two walkers has its samples"
    checked = checks.whole_number(
        "population", population, FEWEST_TRIALS, checks.MAX_POPULATION, why
    )
    return Moes("moes", checked, archive)
