"""Small constrained test problems. Each returns its objectives and constraints together."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.modelling.problem import Problem
from jaxmode.problems.benchmark import Benchmark


def _bnh(x: Array) -> tuple:
    """Binh and Korn (1997)."""
    a, b = x
    f = 4 * (a**2 + b**2), (a - 5) ** 2 + (b - 5) ** 2
    return f, (((a - 5) ** 2 + b**2) / 25 - 1, 1 - ((a - 8) ** 2 + (b + 3) ** 2) / 7.7)


def _tnk(x: Array) -> tuple:
    """Tanaka, Watanabe, Furukawa and Tanino (1995)."""
    a, b = x
    wavy_circle = 1 + 0.1 * jnp.cos(16 * jnp.arctan2(a, b)) - a**2 - b**2
    return x, (wavy_circle, ((x - 0.5) ** 2).sum() / 0.5 - 1)


def _osy(x: Array) -> tuple:
    """Osyczka and Kundu (1995)."""
    a, b, c, d, e, h = x
    spread = 25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2
    g = (
        1 - (a + b) / 2,
        (a + b) / 6 - 1,
        (b - a) / 2 - 1,
        (a - 3 * b) / 2 - 1,
        ((c - 3) ** 2 + d) / 4 - 1,
        1 - ((e - 3) ** 2 + h) / 4,
    )
    return (-spread, (x**2).sum()), g


FAMILY = {
    "BNH": (_bnh, [0, 0], [5, 3]),
    "TNK": (_tnk, [0, 0], [np.pi, np.pi]),
    "OSY": (_osy, [0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10]),
}


def build(name: str) -> Benchmark:
    """Return one of the problems."""
    function, lower, upper = FAMILY[name]
    return Benchmark(Problem(function, lower, upper, constraints=True, name=name), 2, None)
