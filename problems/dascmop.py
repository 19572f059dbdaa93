"""DAS-CMOP1 to 9 (Fan, Li, Cai and others 2020), whose constraints have adjustable difficulty.

Every objective is a shape plus one distance. Three kinds of constraints cut the front into pieces,
allow only a band of distances, and put obstacles in the way.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode.modelling.problem import Problem
from jaxmode.problems import shapes
from jaxmode.problems.benchmark import Benchmark
from jaxmode.problems.elementary import cos_pi, ripple, sin_pi
from jaxmode.results.indicators import nondominated

# The paper's sixteen triplets, which set the three kinds of constraints.
DIFFICULTIES = [
    *(
        tuple(level * part for part in pattern)
        for level in (0.25, 0.5, 0.75)
        for pattern in ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1))
    ),
    *((0, 1, 0), (0.5, 1, 0), (0, 1, 0.5), (0.5, 1, 0.5)),
]
USUAL = 8
_ELLIPSES = np.array(
    [
        (p, q + 0.5)
        for total in (1, 2, 3)
        for p, q in zip(range(total + 1), range(total, -1, -1), strict=True)
    ]
)
_BALLS = np.vstack([np.eye(3), np.full(3, 3**-0.5)])
_SLACK = 1e-4  # of the band, where it has no width


def _concave(x: Array) -> Array:
    return jnp.stack([x[0], 1 - x[0] ** 2])


def _convex(x: Array) -> Array:
    return jnp.stack([x[0], 1 - jnp.sqrt(x[0])])


def _jagged(x: Array) -> Array:
    return _convex(x).at[1].add(jnp.abs(sin_pi(5 * x[0])) / 2)


def _plane(x: Array) -> Array:
    return shapes.plane(x[::-1])


def _linked(position: Array, rest: Array) -> Array:
    return ((rest - sin_pi(position[0] / 2)) ** 2).sum()


def _rippled(position: Array, rest: Array) -> Array:
    return ((rest - 0.5) ** 2 + ripple(10 * (rest - 0.5))).sum()


def _twisted(position: Array, rest: Array) -> Array:
    j = jnp.arange(3, len(rest) + 3, dtype=rest.dtype)
    return ((rest - cos_pi(j / (len(rest) + 2) * position.sum() / 4)) ** 2).sum()


_PARTS = [
    *(
        (shape, far, 2)
        for far, shape in itertools.product((_linked, _rippled), (_concave, _convex, _jagged))
    ),
    *((_plane, _rippled, 3), (shapes.sphere, _rippled, 3), (shapes.sphere, _twisted, 3)),
]
FAMILY = {f"DASCMOP{number}": parts for number, parts in enumerate(_PARTS, 1)}


def _pieces(position: Array, eta: float) -> Array:
    return 2 * eta - 1 - sin_pi(20 * position + jnp.arange(len(position), dtype=position.dtype) / 2)


def _band(zeta: float) -> tuple[float, float]:
    return (0.5, 0.5 - math.log(zeta)) if zeta else (0, 1e30)


def _obstacles(f: Any, gamma: float) -> Any:
    """Return a value for each obstacle, which is positive inside it. `f` is (..., M)."""
    if f.shape[-1] == 3:
        return (gamma / 2) ** 2 - sum(
            (f[..., m, None] - _BALLS.astype(f.dtype)[:, m]) ** 2 for m in range(3)
        )
    right, up = (f[..., m, None] - _ELLIPSES.astype(f.dtype)[:, m] for m in range(2))
    return gamma / 2 - (right + up) ** 2 / 0.6 - (right - up) ** 2 / 2.4


def _values(name: str, triplet: tuple[float, ...], x: Array) -> tuple:
    (shape, distance, objectives), (eta, zeta, gamma) = FAMILY[name], triplet
    position, (least, most) = x[: objectives - 1], _band(zeta)
    far = distance(position, x[objectives - 1 :])
    f = shape(position) + far
    band = jnp.abs(far - most) - _SLACK if zeta == 1 else (far - most) * (far - least)
    return f, jnp.concatenate([_pieces(position, eta), band[None], _obstacles(f, gamma)])


def _front(shape: Callable, objectives: int, triplet: tuple[float, ...]) -> np.ndarray:
    """Take each allowed position to the least distance that is clear of all obstacles."""
    eta, zeta, gamma = triplet
    side = np.linspace(0, 1, 8001 if objectives == 2 else 161)
    # The grid gains the ends of the pieces, which it would otherwise miss.
    turn = math.asin(2 * eta - 1) / math.pi
    ends = (np.arange(-2, 22, 2)[:, None] + [turn, 1 - turn]).ravel()
    axes = [np.union1d(side, np.clip((ends - m / 2) / 20, 0, 1)) for m in range(objectives - 1)]
    positions = np.stack(np.meshgrid(*axes), -1).reshape(-1, objectives - 1)
    with jax.ensure_compile_time_eval(), jax.enable_x64(True):
        allowed = np.asarray(jax.vmap(lambda p: _pieces(p, eta))(positions) <= 1e-12).all(1)
        f = np.asarray(jax.vmap(shape)(positions[allowed]))
    least, most = np.add(_band(zeta), (-_SLACK, _SLACK) if zeta == 1 else 0)
    far = np.full((len(f), 1), least)
    for _ in _ELLIPSES:
        # Along the distance, each obstacle is a parabola.
        before, here, after = (_obstacles(f + far + step, gamma) for step in (-1, 0, 1))
        bend, slope = here - (before + after) / 2, (after - before) / 2
        leaves = (slope + np.sqrt(np.maximum(slope**2 + 4 * bend * here, 0))) / (2 * bend)
        far += np.where(here > 1e-12, leaves, 0).max(1, keepdims=True)
    f = (f + far)[far[:, 0] <= most]
    return f[nondominated(f)]


def build(name: str, variables: int = 30, difficulty: int = USUAL) -> Benchmark:
    """Return a problem of any size, with one of the paper's triplets."""
    shape, _, objectives = FAMILY[name]
    size = checks.whole_number("variables", variables, objectives, checks.MAX_VARIABLES)
    number = checks.whole_number("difficulty", difficulty, 1, len(DIFFICULTIES))
    triplet, title = DIFFICULTIES[number - 1], name if number == USUAL else f"{name}_{number}"
    values = functools.partial(_values, name, triplet)
    problem = Problem(values, np.zeros(size), 1, constraints=True, name=title)
    return Benchmark(problem, objectives, functools.partial(_front, shape, objectives, triplet))
