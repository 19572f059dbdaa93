"""One timed job for each library. Each runs in a process of its own, and prints JSON.

The work is population 100 on ZDT1 or DTLZ2 with 30 variables, in float64. Libraries are imported
only by the job that needs them, so that a process's time and memory are that library's alone.
"""

import json
import resource
import statistics
import sys
import time
from pathlib import Path
from typing import Any

POPULATION, VARIABLES = 100, 30


def peak_megabytes() -> float:
    """Return this process's peak resident memory."""
    # Linux hands the parent's figure in getrusage down to its children.
    if (status := Path("/proc/self/status")).exists():
        return (
            next(
                int(line.split()[1]) for line in status.read_text().splitlines() if "VmHWM" in line
            )
            / 1e3
        )
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def our_problem(objectives: int, variables: int = VARIABLES) -> Any:
    """Return the benchmark's problem."""
    from jaxmode import problems

    if objectives == 2:
        return problems.get("ZDT1", variables=variables)
    return problems.get("DTLZ2", variables=variables, objectives=objectives)


def jaxmode_job(
    objectives: int,
    generations: int,
    seeds: int,
    algorithm: str = "mode_de",
    population: int = POPULATION,
    variables: int = VARIABLES,
    rounds: int = 1,
) -> dict[str, Any]:
    """Time whole calls of `sweep`, results included, after a first one that compiles."""
    import jaxmode

    jaxmode.use_all_cores()
    problem, made = (
        our_problem(objectives, variables),
        getattr(jaxmode, algorithm)(population=population),
    )
    times = []
    for count in (1, 1, *[generations] * rounds):
        started = time.perf_counter()
        results = jaxmode.sweep(problem, made, count * population, seeds)
        times.append(time.perf_counter() - started)
    return {
        "compile": times[0] - times[1],
        "seconds": statistics.median(times[2:]),
        "runs": seeds,
        "f": results[0].f.tolist(),
    }


def embedded_job(objectives: int, generations: int, algorithm: str) -> dict[str, Any]:
    """Time 15 seeds of `step` in a user's own `jit`, with `compiler_options()` and without."""
    import jax

    import jaxmode

    jax.config.update("jax_enable_x64", True)
    problem, made = our_problem(objectives), getattr(jaxmode, algorithm)(population=POPULATION)

    def run(key: jax.Array) -> jaxmode.State:
        def generation(state: jaxmode.State, _: None) -> tuple[jaxmode.State, None]:
            return jaxmode.step(problem, made, state), None

        return jax.lax.scan(generation, jaxmode.init(problem, made, key), length=generations)[0]

    keys = jax.random.split(jax.random.key(0), 15)
    lowered = jax.jit(jax.vmap(run)).lower(keys)
    programs = {"with": lowered.compile(jaxmode.compiler_options()), "without": lowered.compile()}
    times: dict[str, list[float]] = {name: [] for name in programs}
    for _ in range(5):
        for name, program in programs.items():
            started = time.perf_counter()
            jax.block_until_ready(program(keys))
            times[name].append(time.perf_counter() - started)
    return {name: statistics.median(own) for name, own in times.items()} | {"runs": len(keys)}


def curve_job(objectives: int, generations: int) -> dict[str, Any]:
    """Time 30 seeds of MODE-DE in a `scan`, with each generation's hypervolume and without."""
    import jax

    import jaxmode

    jax.config.update("jax_enable_x64", True)
    problem, made = our_problem(objectives), jaxmode.mode_de(population=POPULATION)

    def run(key: jax.Array, measures: bool) -> Any:
        def generation(state: jaxmode.State, _: None) -> tuple[jaxmode.State, Any]:
            state = jaxmode.step(problem, made, state)
            f, valid = state.archive.f, state.archive.valid
            return state, jaxmode.hypervolume(f, 5, valid=valid) if measures else None

        return jax.lax.scan(generation, jaxmode.init(problem, made, key), length=generations)

    keys = jax.random.split(jax.random.key(0), 30)
    sweep = jax.jit(jax.vmap(run, (0, None)), static_argnums=1)
    times: dict[bool, list[float]] = {True: [], False: []}
    for measures in [True, False] * 6:
        started = time.perf_counter()
        jax.block_until_ready(sweep(keys, measures))
        times[measures].append(time.perf_counter() - started)
    return {
        "with": statistics.median(times[True][1:]),
        "without": statistics.median(times[False][1:]),
    }


def pendulum_job(devices: int, named: bool, steps: int, generations: int) -> dict[str, Any]:
    """Time one call of `minimize`, compilation included, whose objective simulates a pendulum."""
    import jax
    import jax.numpy as jnp

    import jaxmode

    jax.config.update("jax_num_cpu_devices", devices)

    def error_and_effort(gains: jax.Array) -> tuple[jax.Array, jax.Array]:
        def advance(_: int, motion: tuple) -> tuple:
            angle, speed, error, effort = motion
            torque, dt = -gains[0] * angle - gains[1] * speed, 5 / steps
            speed += dt * (9.81 * jnp.sin(angle) + torque)
            return angle + dt * speed, speed, error + dt * angle**2, effort + dt * torque**2

        return jax.lax.fori_loop(0, steps, advance, (0.5, 0.0, 0.0, 0.0))[2:]

    problem = jaxmode.Problem(error_and_effort, [10, 0], [60, 15])
    chosen, started = jax.devices() if named else None, time.perf_counter()
    result = jaxmode.minimize(problem, jaxmode.mode_de(), generations * POPULATION, devices=chosen)
    return {"seconds": time.perf_counter() - started, "f": result.f.tolist()}


def moocore_job(objectives: int, points: int) -> dict[str, Any]:
    """Time the non-dominated sorting of uniformly random points."""
    import moocore
    import numpy as np

    f, times = np.random.default_rng(0).random((points, objectives)), []
    for _ in range(5):
        started = time.perf_counter()
        moocore.pareto_rank(f)
        times.append(time.perf_counter() - started)
    return {"seconds": statistics.median(times)}


def _two_bowls(centre: float) -> Any:
    return lambda x: ((x**2).sum(), ((x - centre) ** 2).sum())


def small_job(library: str, centres: list[float], traceable: bool = True) -> dict[str, Any]:
    """Solve two quadratics of three variables for each centre, and time the last call."""
    if library == "jaxmode":
        import jaxmode

        def solve(function: Any) -> None:
            problem = jaxmode.Problem(function, [-2] * 3, 2, traceable=traceable)
            jaxmode.minimize(problem, evaluations=10_000)
    else:
        from pymoo.algorithms.moo.nsga2 import NSGA2
        from pymoo.core.problem import ElementwiseProblem
        from pymoo.optimize import minimize

        def solve(function: Any) -> None:
            class Bowls(ElementwiseProblem):
                def _evaluate(self, x: Any, out: dict[str, Any]) -> None:
                    out["F"] = list(function(x))

            minimize(Bowls(n_var=3, n_obj=2, xl=-2, xu=2), NSGA2(), ("n_eval", 10_000), seed=0)

    for centre in centres:
        started = time.perf_counter()
        solve(_two_bowls(centre))
    return {"seconds": time.perf_counter() - started}


def pymoo_job(objectives: int, generations: int, seed: int) -> dict[str, Any]:
    """Time NSDE, with MODE-DE's rates."""
    from pymoo.algorithms.moo.nsde import NSDE
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    sizes = {"n_var": VARIABLES} | ({} if objectives == 2 else {"n_obj": objectives})
    problem = get_problem("zdt1" if objectives == 2 else "dtlz2", **sizes)
    started = time.perf_counter()
    result = minimize(
        problem, NSDE(pop_size=POPULATION, F=0.9, CR=0.1), ("n_gen", generations), seed=seed
    )
    return {"seconds": time.perf_counter() - started, "runs": 1, "f": result.F.tolist()}


def pygmo_job(objectives: int, generations: int, seed: int, algorithm: str) -> dict[str, Any]:
    """Time `nsga2` or `moead`."""
    import pygmo

    problem = pygmo.zdt(1, VARIABLES) if objectives == 2 else pygmo.dtlz(2, VARIABLES, objectives)
    options = {"weight_generation": "low discrepancy"} if algorithm == "moead" else {}
    solver = pygmo.algorithm(getattr(pygmo, algorithm)(gen=generations - 1, seed=seed, **options))
    started = time.perf_counter()
    population = solver.evolve(pygmo.population(problem, POPULATION, seed=seed))
    return {"seconds": time.perf_counter() - started, "runs": 1, "f": population.get_f().tolist()}


def _numpy_objectives(objectives: int, x: Any) -> Any:
    """Return ZDT1 or DTLZ2 for rows of variables, for the peers that have no problems built in."""
    import numpy as np

    if objectives == 2:
        g = 1 + 9 * x[:, 1:].mean(1)
        return np.column_stack([x[:, 0], g - np.sqrt(x[:, 0] * g)])
    angles, ones = x[:, : objectives - 1] * np.pi / 2, np.ones((len(x), 1))
    sphere = np.hstack([ones, np.cos(angles).cumprod(1)]) * np.hstack([np.sin(angles), ones])
    return (1 + ((x[:, objectives - 1 :] - 0.5) ** 2).sum(1, keepdims=True)) * sphere[:, ::-1]


def fcmaes_job(objectives: int, generations: int, seed: int) -> dict[str, Any]:
    """Time its MODE, which is C++, with its defaults and a whole generation in each call."""
    import numpy as np
    from fcmaes.modecpp import MODE_C
    from scipy.optimize import Bounds

    started = time.perf_counter()
    bounds = Bounds(np.zeros(VARIABLES), np.ones(VARIABLES))
    solver = MODE_C(objectives, 0, bounds, POPULATION, rg=np.random.default_rng(seed))
    for _ in range(generations):
        solver.tell(_numpy_objectives(objectives, solver.ask()))
    f = _numpy_objectives(objectives, solver.population())
    return {"seconds": time.perf_counter() - started, "runs": 1, "f": f.tolist()}


def pymoors_job(objectives: int, generations: int, seed: int) -> dict[str, Any]:
    """Time its NSGA-II, which is Rust. It has no polynomial mutation, so it gets a Gaussian one."""
    import pymoors

    started = time.perf_counter()
    solver = pymoors.Nsga2(
        sampler=pymoors.RandomSamplingFloat(min=0, max=1),
        crossover=pymoors.SimulatedBinaryCrossover(distribution_index=15),
        mutation=pymoors.GaussianMutation(gene_mutation_rate=1 / VARIABLES, sigma=0.1),
        fitness_fn=lambda x: _numpy_objectives(objectives, x),
        constraints_fn=pymoors.Constraints(lower_bound=0.0, upper_bound=1.0),
        num_vars=VARIABLES,
        population_size=POPULATION,
        num_offsprings=POPULATION,
        num_iterations=generations - 1,
        mutation_rate=1.0,
        crossover_rate=0.9,
        verbose=False,
        seed=seed,
    )
    solver.run()
    f = solver.population.fitness
    return {"seconds": time.perf_counter() - started, "runs": 1, "f": f.tolist()}


def evox_job(objectives: int, generations: int, seed: int) -> dict[str, Any]:
    """Time EvoX's compiled NSGA-II on all cores, in float32, its own precision."""
    import torch
    from evox.algorithms import NSGA2
    from evox.core import Problem, compile
    from evox.problems.numerical import DTLZ2
    from evox.workflows import StdWorkflow

    class Zdt1(Problem):
        def evaluate(self, x: Any) -> Any:
            g = 1 + 9 * x[:, 1:].mean(1)
            return torch.stack([x[:, 0], g - (x[:, 0] * g).sqrt()], 1)

    torch.manual_seed(seed)
    algorithm = NSGA2(POPULATION, objectives, torch.zeros(VARIABLES), torch.ones(VARIABLES))
    workflow = StdWorkflow(algorithm, Zdt1() if objectives == 2 else DTLZ2(VARIABLES, objectives))
    started = time.perf_counter()
    workflow.init_step()
    step = compile(workflow.step)
    for _ in range(5):
        step()
    compiled = time.perf_counter()
    for _ in range(generations - 6):
        step()
    seconds = (time.perf_counter() - compiled) * generations / (generations - 6)
    return {
        "compile": compiled - started,
        "seconds": seconds,
        "runs": 1,
        "f": algorithm.fit.tolist(),
    }


def default_job(objectives: int, generations: int, seed: int) -> dict[str, Any]:
    """Time `minimize` with its defaults and 100 points, after a call that compiles."""
    import jaxmode

    problem, budget = our_problem(objectives), generations * POPULATION
    algorithm = jaxmode.adaptive(archive=POPULATION)
    started = time.perf_counter()
    jaxmode.minimize(problem, algorithm, budget, seconds=0)
    compiled = time.perf_counter()
    f = jaxmode.minimize(problem, algorithm, budget, seed).f
    return {
        "compile": compiled - started,
        "seconds": time.perf_counter() - compiled,
        "f": f.tolist(),
    }


def doubling_job(library: str, objectives: int, wanted: float, options: dict) -> dict[str, Any]:
    """Return the first of ever longer runs whose hypervolume, with reference 1.1, is `wanted`."""
    import moocore

    longest_compile = 0.0
    for generations in (25, 50, 100, 200, 400, 800):
        outcome = globals()[f"{library}_job"](objectives, generations, 0, **options)
        longest_compile = max(longest_compile, outcome.get("compile", 0))
        if moocore.hypervolume(outcome["f"], ref=[1.1] * objectives) >= wanted:
            return outcome | {
                "evaluations": generations * POPULATION,
                "compile": longest_compile or None,
            }
    return {}


if __name__ == "__main__":
    outcome = globals()[f"{sys.argv[1]}_job"](**json.loads(sys.argv[2]))
    print(json.dumps(outcome | {"megabytes": peak_megabytes()}))
