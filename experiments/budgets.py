"""The default's front and its own time as the budget grows, beside `adaptive` and random search."""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxmode
from experiments import common, expensive, peers
from jaxmode import problems
from jaxmode.drivers.defaults import SMALL_BUDGET
from jaxmode.files.tables import Table
from jaxmode.results import indicators

BUDGETS = (50, 100, 300, 320, 600, 1_100, 2_200, SMALL_BUDGET, 6_000, 10_000, 20_000)
SEEDS, LONG_RUN = 3, 100_000


def quadratics(objectives: int, variables: int) -> jaxmode.Problem:
    """Return bowls of condition 10, each with its own rotation and an optimum within ±3."""
    random = np.random.default_rng(variables)
    rotations = np.linalg.qr(random.normal(size=(objectives, variables, variables)))[0]
    axes = rotations * np.logspace(0, 0.5, variables)
    optima = random.uniform(-3, 3, (objectives, variables))

    def objective(x: Array) -> Array:
        return (jnp.einsum("md,mde->me", x[None] - optima, axes) ** 2).sum(1)

    return jaxmode.Problem(objective, -5, np.full(variables, 5))


def ball() -> jaxmode.Problem:
    """Return objectives that are constant outside a ball, which fills 3% of the box."""
    middle = np.array([0.4, 0.6, 0.35, 0.55])

    def objective(x: Array) -> Array:
        distances = jnp.stack([jnp.abs(x - middle - shift).sum() for shift in (-0.1, 0.1)])
        return jnp.where(((x - middle) ** 2).sum() < 0.28**2, distances, 2)

    return jaxmode.Problem(objective, 0, np.ones(4))


PROBLEMS: dict[str, Callable[[], jaxmode.Problem]] = {
    "3 quadratics in 20 variables": lambda: quadratics(3, 20),
    "2 quadratics in 50 variables": lambda: quadratics(2, 50),
    "DTLZ2": lambda: expensive.get("DTLZ2"),
    "a small ball with kinks (kept aside)": ball,
    "DISC_BRAKE (kept aside)": lambda: problems.get("DISC_BRAKE"),
    "WFG9 (kept aside)": lambda: problems.get("WFG9", variables=10),
}


def default_run(problem: jaxmode.Problem, budgets: list[int], seed: int) -> list[tuple]:
    """Return the front and the seconds at each budget. A small one is the start of a larger."""
    small, found = [budget for budget in budgets if budget <= SMALL_BUDGET], []

    def note(result: jaxmode.Result) -> None:
        if result.evaluations in small:
            found.append((result.feasible_f, time.perf_counter() - started))

    started = time.perf_counter()
    jaxmode.minimize(problem, None, small[-1], seed, callback=note, callback_every=10)
    for budget in budgets[len(small) :]:
        started = time.perf_counter()
        front = jaxmode.minimize(problem, None, budget, seed).feasible_f
        found.append((front, time.perf_counter() - started))
    return found


def random_front(problem: jaxmode.Problem, budget: int, seed: int) -> np.ndarray:
    """Return the feasible values of uniform points."""
    x = np.random.default_rng(seed).uniform(
        problem.lower, problem.upper, (budget, len(problem.lower))
    )
    with jax.enable_x64(True):
        f, g = problem.all_values(np.where(problem.definition.variables.integer, x.round(), x))
    return np.asarray(f)[(np.asarray(g) <= 0).all(1)]


def curves(name: str, count: int, seeds: int, long_run: int) -> dict[str, list[float]]:
    """Return medians at the first `count` budgets. The least time is that without compilation."""
    problem, budgets = PROBLEMS[name](), list(BUDGETS[:count])
    evolve = functools.partial(jaxmode.minimize, problem, jaxmode.adaptive(20))
    frame = evolve(long_run, seeds).feasible_f

    def medians(runs: list[list[Any]]) -> list[float]:
        volumes = [indicators.relative_volumes([*fronts, frame], frame) for fronts in runs]
        return np.median([own[:-1] / own[-1] for own in volumes], 0).tolist()

    runs = [default_run(problem, budgets, seed) for seed in range(seeds)]
    return {
        "default": medians([[front for front, _ in run] for run in runs]),
        "adaptive": medians(
            [[evolve(b, seed).feasible_f for b in budgets] for seed in range(seeds)]
        ),
        "random search": medians(
            [[random_front(problem, b, s) for b in budgets] for s in range(seeds)]
        ),
        "default's seconds": np.min([[seconds for _, seconds in run] for run in runs], 0).tolist(),
    }


def main() -> None:
    """Write a table for each problem."""
    arguments = common.parse(__doc__)
    tasks = [(name, len(BUDGETS), SEEDS, LONG_RUN) for name in PROBLEMS]
    tasks = [("DTLZ2", 1, 1, 400)] if arguments.quick else tasks
    tables = []
    for (name, *_), own in peers.run_all(curves, tasks, arguments.work / "budgets").items():
        rows = [
            {"evaluations": label}
            | {f"{b:,}": f"{v:.3f}" for b, v in zip(BUDGETS, values, strict=False)}
            for label, values in own.items()
        ]
        tables.append(Table(name, rows))
    common.write_page(
        arguments.out / "budgets.md",
        "The default as the budget grows",
        f"Made by `python -m experiments.budgets` on {common.machine()}.\nEach figure is the "
        f"median over {SEEDS} seeds of the share of a long run's hypervolume, with objectives\n"
        "scaled to that run's front and the reference at 1.1. The long run is `adaptive` with "
        f"{LONG_RUN:,} evaluations.\nThe default is `surrogate` up to {SMALL_BUDGET:,} "
        "evaluations, and then `adaptive`. Random search counts all its points.\nSeconds are "
        "those of the quickest seed, with the other core busy and a frequent callback.\nThe "
        "problems that were kept aside played no part in tuning the sources of trials.",
        *tables,
    )


if __name__ == "__main__":
    main()
