"""`moes` beside OpenAI-ES on networks with noisy scores, and on a concave front."""

import argparse
import functools
import itertools
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxmode
from experiments import common, openai_es, peers
from experiments.network_tasks import KEPT_ASIDE, TASKS, TUNED_ON
from jaxmode.files.tables import Table

SEEDS, FRESH_DRAWS = 5, 128
RATES, SIGMAS = (0.01, 0.03, 0.1), (0.03, 0.1)
CONCAVE_VARIABLES, CONCAVE_BUDGET = 1_000, 500_000


@functools.cache
def _fresh_means(name: str) -> Callable[[Any], Array]:
    keys = jax.random.split(jax.random.key(12345), FRESH_DRAWS)
    return jax.jit(lambda layers: jax.vmap(TASKS[name].objective, (None, 0))(layers, keys).mean(0))


def fresh_volume(name: str, networks: Any) -> float:
    """Return the hypervolume of stacked networks, on noise that no search has seen."""
    count = len(jax.tree.leaves(networks)[0])
    each = (jax.tree.map(lambda leaf, row=row: leaf[row], networks) for row in range(count))
    f, reference = np.array([_fresh_means(name)(own) for own in each]), TASKS[name].reference
    return jaxmode.hypervolume(f, reference) if (f < reference).all(1).any() else 0.0


def rival_volumes(name: str, budget: int, seeds: int) -> dict[str, Any]:
    """Choose the rival's rate and σ by seeds of their own, and run it with those."""
    task = TASKS[name]
    units = np.subtract(task.reference, task.ideal)
    solve = openai_es.solver(task.objective, units, budget // openai_es.POPULATION)

    def volumes(setting: tuple[float, float], seeds: range) -> list[float]:
        ends = (solve(task.first_layers(seed), jax.random.key(seed), *setting) for seed in seeds)
        return [fresh_volume(name, networks) for networks in ends]

    grid = itertools.product(RATES, SIGMAS)
    best = max(grid, key=lambda setting: sum(volumes(setting, range(100, 100 + min(seeds, 2)))))
    return {"setting": best, "volumes": volumes(best, range(seeds))}


def own_volumes(name: str, budget: int, seeds: int, space: str) -> dict[str, Any]:
    """Run the default algorithm around the first weights, or else within bounds of ±1."""
    task, volumes = TASKS[name], []
    for seed in range(seeds):
        first = task.first_layers(seed)
        around = {"center": first}
        within: Any = {"lower": -1, "upper": jax.tree.map(np.ones_like, first)}
        problem = jaxmode.Problem(
            task.objective, stochastic=True, **(around if space == "center" else within)
        )
        result = jaxmode.minimize(problem, evaluations=budget, seed=seed, dtype="float32")
        volumes.append(fresh_volume(name, result.candidates))
    return {"algorithm": result.settings["name"], "volumes": volumes}


def quality_tables(arguments: argparse.Namespace) -> list[Table]:
    """Compare median hypervolumes at equal evaluations."""
    groups = {"Tasks on which moes was tuned": list(TUNED_ON), "Tasks kept aside": list(KEPT_ASIDE)}
    runs = {name: (name, task.budget, SEEDS) for name, task in TASKS.items()}
    if arguments.quick:
        groups, runs = {"One task": ["pendulum"]}, {"pendulum": ("pendulum", 1_300, 1)}
    tasks = [(*run, space) for run in runs.values() for space in ("center", "bounds")]
    own = peers.run_all(own_volumes, tasks, arguments.work / "networks")
    rival = peers.run_all(rival_volumes, list(runs.values()), arguments.work / "networks")

    def row(name: str) -> dict[str, Any]:
        run, task = runs[name], TASKS[name]
        found = own[*run, "center"], own[*run, "bounds"], rival[run]
        center, bounds, theirs = (float(np.median(part["volumes"])) for part in found)
        return {
            "task": name,
            "weights": sum(leaf.size for leaf in jax.tree.leaves(task.first_layers(0))),
            "objectives": len(task.reference),
            "evaluations": run[1],
            "default": found[0]["algorithm"],
            "with center": f"{center:.4g}",
            "OpenAI-ES": f"{theirs:.4g}",
            "its rate, σ": ", ".join(map(str, rival[run]["setting"])),
            "ratio": f"{center / theirs:.3f}",
            "bounds / center": f"{bounds / center:.3f}",
        }

    return [Table(title, [row(name) for name in names]) for title, names in groups.items()]


def fonseca(x: Array) -> Array:
    """Fonseca and Fleming's problem, whose front is concave."""
    return -jnp.expm1(-jnp.stack([((x - sign * len(x) ** -0.5) ** 2).sum() for sign in (1, -1)]))


def concave_share(budget: int, seed: int) -> float:
    """Return the share of the true hypervolume, against the reference (1, 1)."""
    center, way = np.zeros(CONCAVE_VARIABLES, np.float32), np.linspace(-1, 1, 10_000)
    problem = jaxmode.Problem(fonseca, center=center, scale=0.02)
    result = jaxmode.minimize(problem, evaluations=budget, seed=seed)
    front = -np.expm1(-np.stack([(way - 1) ** 2, (way + 1) ** 2], 1))
    return result.hypervolume([1, 1]) / jaxmode.hypervolume(front, [1, 1])


def concave_table(arguments: argparse.Namespace) -> Table:
    """Run the default algorithm on the concave front."""
    budget, seeds = (1_300, 1) if arguments.quick else (CONCAVE_BUDGET, 3)
    tasks = [(budget, seed) for seed in range(seeds)]
    shares = peers.run_all(concave_share, tasks, arguments.work / "networks").values()
    row = {"problem": "Fonseca and Fleming", "variables": CONCAVE_VARIABLES, "evaluations": budget}
    row["share of the true hypervolume, by seed"] = " ".join(f"{share:.3f}" for share in shares)
    return Table("A concave front", [row])


def _cheap(x: Array, key: Array) -> Array:
    noise = 0.01 * jax.random.normal(key, (2,), x.dtype)
    return jnp.stack([((x - 0.1) ** 2).mean(), ((x + 0.1) ** 2).mean()]) + noise


def time_row(variables: int, generations: int) -> dict[str, Any]:
    """Time both in turn, on an objective that costs next to nothing."""
    first, key = jnp.zeros(variables, np.float32), jax.random.key(0)
    problem, algorithm = jaxmode.Problem(_cheap, center=first, stochastic=True), jaxmode.moes()
    state, solve = (
        jaxmode.init(problem, algorithm, key),
        openai_es.solver(_cheap, np.ones(2), generations),
    )
    loop = jax.jit(
        lambda state: jax.lax.fori_loop(
            0, generations, lambda _, state: jaxmode.step(problem, algorithm, state), state
        )
    )

    def milliseconds(run: Callable[[], Any]) -> float:
        started = time.perf_counter()
        jax.block_until_ready(run())
        return 1e3 * (time.perf_counter() - started) / generations

    runs = (lambda: loop(state), lambda: solve(first, key, 0.01, 0.1))
    own, theirs = np.median([[milliseconds(run) for run in runs] for _ in range(6)][1:], 0)
    times = {"moes": f"{own:.3g}", "OpenAI-ES": f"{theirs:.3g}"}
    return {"variables": variables, **times, "ratio": f"{own / theirs:.2f}"}


def main() -> None:
    """Run what is missing, and write the tables."""
    arguments = common.parse(__doc__)
    tables = [*quality_tables(arguments), concave_table(arguments)]
    sizes = {200: 5} if arguments.quick else {200: 500, 2_000: 100, 20_000: 20}
    tables.append(Table("Milliseconds per generation", [time_row(*size) for size in sizes.items()]))
    common.write_page(
        arguments.out / "networks.md",
        "Networks with noisy scores",
        f"Made by `python -m experiments.networks` on {common.machine()}.\nEach figure is the "
        f"median hypervolume over {SEEDS} seeds, of the networks' means on {FRESH_DRAWS} fresh "
        "draws.\njaxmode runs with no algorithm named, and its budget includes measuring its front "
        "afresh. The rival\nis evosax's OpenAI-ES with Adam on five weighted sums, with one key "
        f"for a whole generation. Its rate\nis the best of {RATES} and its σ the best of {SIGMAS}, "
        "for each task on two further seeds.\nThe reacher and the swimmer are gymnax's, with an "
        "added cost of acting. A generation has 128\nevaluations in moes, and "
        f"{openai_es.POPULATION} in the rival.",
        *tables,
    )


if __name__ == "__main__":
    main()
