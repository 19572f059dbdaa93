"""`adaptive` and `moes` as noise and variables grow, which is what the default goes by."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxmode
from experiments import common, peers
from jaxmode.drivers.defaults import default_algorithm
from jaxmode.files.tables import Table
from jaxmode.results import indicators

SEEDS, NOISES = 5, (0, 0.01, 0.1, 0.3, 1)
WAY = np.linspace(0, 1, 500)


def zdt1(x: Array) -> Array:
    """Separable, with its optimum on the bounds."""
    distance = 1 + 9 * x[1:].mean()
    return jnp.stack([x[0], distance - jnp.sqrt(x[0] * distance)])


def spheres(x: Array) -> Array:
    """The squared distances from two points inside the box, as a share of that between them."""
    ends = np.random.default_rng(0).uniform(0.1, 0.9, (2, len(x)))
    return ((x[None] - ends) ** 2).sum(1) / ((ends[0] - ends[1]) ** 2).sum()


# Both fronts span 0 to 1 in each objective.
PROBLEMS: dict[str, tuple[Callable[[Array], Array], np.ndarray]] = {
    "ZDT1": (zdt1, np.stack([WAY**2, 1 - WAY], 1)),
    "spheres": (spheres, np.stack([WAY**2, (1 - WAY) ** 2], 1)),
}


@functools.cache
def problem_of(name: str, variables: int, noisy: bool) -> jaxmode.Problem:
    """Return a problem whose data are its noise's deviation, and whether keys can share it."""
    exact = PROBLEMS[name][0]

    def objective(x: Array, data: tuple[Array, Array], key: Array) -> Array:
        bits = jax.lax.bitcast_convert_type(x, jnp.uint32).sum(dtype=jnp.uint32)
        key = jax.random.fold_in(key, jnp.where(data[1], 0, bits))
        return exact(x) + data[0] * jax.random.normal(key, (2,))

    if not noisy:
        return jaxmode.Problem(exact, 0, np.ones(variables))
    return jaxmode.Problem(objective, 0, np.ones(variables), stochastic=True, data=(0.0, False))


def shares(
    name: str, variables: int, label: str, budget: int, kind: str, seeds: int
) -> list[float]:
    """Return the median share of the true hypervolume at each level of noise, by exact values."""
    exact, front = PROBLEMS[name]
    algorithm = getattr(jaxmode, label)()
    problem, found = problem_of(name, variables, kind != "none"), []
    for noise in {"none": (0,), "shared": NOISES[2:4], "own": NOISES}[kind]:
        own = problem if kind == "none" else problem.with_data((float(noise), kind == "shared"))
        with jax.enable_x64(True):
            results = jaxmode.sweep(own, algorithm, budget, seeds)
            fronts = [np.asarray(jax.vmap(exact)(jnp.asarray(result.x))) for result in results]
        *volumes, whole = indicators.relative_volumes([*fronts, front], front)
        found.append(float(np.median(volumes) / whole))
    return found


def table(
    title: str, cases: list[tuple], kinds: dict[str, list[str]], seeds: int, work: Any
) -> Table:
    """Return a row for each case, with both algorithms in every cell."""
    labels = ("adaptive", "moes")
    tasks = [(n, d, label, b, k, seeds) for n, d, b in cases for label in labels for k in kinds]
    found, rows = peers.run_all(shares, tasks, work / "noise"), []
    for name, variables, budget in cases:
        row = {"problem": name, "variables": variables, "evaluations": budget}
        for kind, columns in kinds.items():
            both = zip(
                *(found[name, variables, a, budget, kind, seeds] for a in labels), strict=True
            )
            row |= {c: f"{a:.2f} / {b:.2f}" for c, (a, b) in zip(columns, both, strict=True)}
        problem = problem_of(name, variables, "none" not in kinds)
        rows.append(row | {"default": default_algorithm([problem], budget, 1).name})
    return Table(title, rows)


def main() -> None:
    """Write a table with noise, and one without."""
    arguments = common.parse(__doc__)
    noisy = list(itertools.product(PROBLEMS, (5, 15, 30, 100), (20_000,)))
    wide = list(itertools.product(PROBLEMS, (100, 300, 1_000, 3_000), (30_000,)))
    kinds = {"own": [f"{n:g}" for n in NOISES], "shared": [f"{n:g}, shared" for n in NOISES[2:4]]}
    seeds = SEEDS
    if arguments.quick:
        noisy, wide, seeds = [("spheres", 5, 400)], [("spheres", 100, 400)], 1
    common.write_page(
        arguments.out / "noise.md",
        "Noise and many variables",
        f"Made by `python -m experiments.noise`. Each cell has `adaptive` / `moes`, as the median "
        f"over {seeds} seeds\nof the share of the true hypervolume, by the points' exact values. "
        "Both fronts span 0 to 1, and a\ncolumn is the deviation of the normal noise that is added "
        "to each objective. Shared noise depends on\nthe key alone, so it is the same for "
        "candidates with one key. The other kind differs for every\ncandidate.",
        table("With stochastic=True", noisy, kinds, seeds, arguments.work),
        table("Without noise", wide, {"none": ["share"]}, seeds, arguments.work),
    )


if __name__ == "__main__":
    main()
