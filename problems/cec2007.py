"""The CEC 2007 suite (Huang et al. 2007), as the competition's kit computes it.

Where the kit differs from its report, a comment says so: every published result used the kit.
"""

import functools
import json
from collections.abc import Callable
from importlib import resources

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode.kernels.fusion import clamp, materialise
from jaxmode.modelling.problem import Problem
from jaxmode.problems import dtlz, wfg, zdt
from jaxmode.problems.benchmark import Benchmark
from jaxmode.problems.elementary import like
from jaxmode.problems.shapes import CURVE

_SCALABLE = ("S_DTLZ2", "R_DTLZ2", "S_DTLZ3", "WFG1", "WFG8", "WFG9")
NAMES = (
    *("OKA2", "SYMPART", "S_ZDT1", "S_ZDT2", "S_ZDT4", "R_ZDT4", "S_ZDT6"),
    *(f"{name}_M{objectives}" for objectives in (3, 5) for name in _SCALABLE),
)


def _oka2(x: Array) -> Array:
    helix = 5 * jnp.stack([jnp.cos(x[0]), jnp.sin(x[0])])
    # The kit truncates each difference to an integer.
    detour = jnp.cbrt(jnp.floor(jnp.abs(x[1:] - helix))).sum()
    return jnp.stack([x[0], 1 - ((x[0] + np.pi) / (2 * np.pi)) ** 2 + detour])


def _sympart(x: Array) -> Array:
    first, second = x[0::2], x[1::2]
    turned = [(first - second) * 0.5**0.5, (first + second) * 0.5**0.5]
    # Tiles are 10 apart on both axes, and the first pair picks one of the nine.
    along, across = (v - jnp.where(jnp.abs(v[0]) > 5, 10 * jnp.sign(v[0]), 0) for v in turned)
    return jnp.stack([((along + end) ** 2 + across**2).sum() for end in (1, -1)]) / len(x)


def _extended(
    base: Callable[[Array], Array], box: Problem, figures: dict, uses: np.ndarray, x: Array
) -> Array:
    """Shift or rotate `x`, fold it into the base problem's box, and penalise the folding."""
    lower, upper = like(box.lower, x), like(box.upper, x)
    if "shift" in figures:
        z = x - like(figures["shift"], x)
        outside = clamp(z - lower, upper=0)
        penalty = outside / like(figures["depth"], x)
    else:
        rotation = np.eye(len(x))
        turned = len(figures["rotation"])
        rotation[:turned, :turned] = figures["rotation"]
        z = jnp.dot(x, like(rotation.T, x), precision=lax.Precision.HIGHEST)
        penalty = outside = z - clamp(z, lower, upper)
    folded = jnp.where(outside == 0, z, jnp.where(outside < 0, lower, upper))
    folded = materialise(folded - like(figures["stretch"], x) * outside)
    norms = jnp.sqrt(jnp.dot(penalty**2, like(uses.T, x), precision=lax.Precision.HIGHEST))
    return 2 / (1 + jnp.exp(-norms)) * (base(folded) + 1)


def _shifted_or_rotated(name: str, family: str, objectives: int) -> Benchmark:
    figures = json.loads((resources.files(__package__) / "cec2007_figures.json").read_text())[
        family
    ]
    size = len(figures["lower"])
    index = np.arange(size)
    if "ZDT" in family:
        base = zdt.build(family[2:], size)
        # The kit leaves the first variable out of the second penalty, except in R_ZDT4.
        uses = np.array([index == 0, (index > 0) | (family == "R_ZDT4")])
    else:
        # The kit's R_DTLZ2 has the multimodal distance function of DTLZ3.
        base = dtlz.build("DTLZ2" if family == "S_DTLZ2" else "DTLZ3", size, objectives)
        uses = np.array(
            [(index < objectives - m) | (index >= objectives - 1) for m in range(objectives)]
        )
    function, front = base.problem.definition.functions.objective, base.front
    assert function is not None and front is not None
    objective = functools.partial(_extended, function, base.problem, figures, uses)
    problem = Problem(objective, figures["lower"], figures["upper"], name=name)
    return Benchmark(problem, objectives, lambda: front() + 1)


def build(name: str) -> Benchmark:
    """Return one of the 19 problems."""
    if name == "OKA2":
        problem = Problem(_oka2, [-np.pi, -5, -5], [np.pi, 5, 5], name=name)
        return Benchmark(
            problem, 2, lambda: np.column_stack([np.pi * (2 * CURVE - 1), 1 - CURVE**2])
        )
    if name == "SYMPART":
        problem = Problem(_sympart, np.full(30, -20), 20, name=name)
        return Benchmark(problem, 2, lambda: 2 * np.column_stack([CURVE, 1 - CURVE]) ** 2)
    family, _, objectives = name.partition("_M")
    if family in wfg.FAMILY:
        base = wfg.build(family, objectives=int(objectives))
        function = base.problem.definition.functions.objective
        return base._replace(problem=Problem(function, 0, base.problem.upper, name=name))
    return _shifted_or_rotated(name, family, int(objectives or 2))
