"""Other libraries' algorithms, set up as the experiments compare with them."""

import json
import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import jaxmode
from jaxmode import problems
from jaxmode.drivers.devices import core_count
from jaxmode.drivers.planning import plan
from jaxmode.files.atomic import write_text
from jaxmode.operators import directions
from jaxmode.problems.catalogue import benchmark
from jaxmode.studies.outside import Pygmo, Pymoo

SIZE = 100


def pymoo_algorithm(peer: str, name: str) -> Any:
    """Return a pymoo algorithm with its default operators and 100 individuals."""
    from pymoo.algorithms.moo import gde3, moead, nsga2, nsga3
    from pymoo.core.repair import Repair
    from pymoo.util.ref_dirs import get_reference_directions

    integer = np.array(problems.get(name).definition.variables.integer)

    class RoundIntegers(Repair):
        def _do(self, problem: Any, x: np.ndarray, **_: Any) -> np.ndarray:
            return np.where(integer, np.round(x), x)

    options = {"repair": RoundIntegers()} if integer.any() else {}
    if peer in ("NSGA-III", "MOEA/D"):
        objectives = benchmark(name).objectives
        # The largest lattice within 100 points: 100 for two objectives, 91 for three.
        lines = get_reference_directions(
            "uniform", objectives, n_partitions={2: 99, 3: 12}[objectives]
        )
        if peer == "MOEA/D":
            return moead.MOEAD(lines, **options)
        return nsga3.NSGA3(lines, pop_size=SIZE, **options)
    return {"NSGA-II": nsga2.NSGA2, "GDE3": gde3.GDE3}[peer](pop_size=SIZE, **options)


def pymoo_front(peer: str, name: str, evaluations: int, seed: int) -> list[list[float]]:
    """Return the feasible front of pymoo's last population, on our own form of the problem."""
    job = plan(problems.get(name), jaxmode.mode(), evaluations, 1, None, {})
    return Pymoo(pymoo_algorithm(peer, name)).run(job, seed, None).feasible_f.tolist()


def pygmo_front(peer: str, name: str, evaluations: int, seed: int) -> list[list[float]]:
    """Return the last population of pygmo's MOEA/D, on its own form of the problem if alike."""
    import pygmo

    ours, objectives, size = problems.get(name), benchmark(name).objectives, lattice_size(name)
    sizes = {"ZDT": (), "DTLZ": (objectives,), "WFG": (objectives, 2 * (objectives - 1))}[name[:-1]]
    theirs = getattr(pygmo, name[:-1].lower())(int(name[-1]), len(ours.lower), *sizes)
    solver = pygmo.algorithm(pygmo.moead(gen=evaluations // size - 1, seed=seed))
    population = pygmo.population(theirs, size, seed=seed)
    if np.allclose(ours.evaluate(population.get_x()), population.get_f()):
        return solver.evolve(population).get_f().tolist()
    # pygmo's WFG8 is not that of pymoo or the CEC 2007 kit.
    job = plan(ours, jaxmode.mode(population=4), evaluations, 1, None, {})
    return Pygmo(solver, size).run(job, seed, None).f.tolist()


def lattice_size(name: str) -> int:
    """Return the largest number of evenly spaced directions within the usual population."""
    return len(directions.lattice(benchmark(name).objectives, SIZE))


def worker_pool(set_up: Callable[[], None] | None = None) -> ProcessPoolExecutor:
    """Return a process per core."""
    return ProcessPoolExecutor(core_count(), multiprocessing.get_context("spawn"), set_up)


def run_all(function: Callable[..., Any], tasks: Sequence[tuple], folder: Path) -> dict[tuple, Any]:
    """Call `function` with each task's arguments, unless the folder has its result already."""
    paths = {task: folder / f"{'_'.join(map(str, task)).replace('/', '')}.json" for task in tasks}
    with worker_pool() as pool:
        pending = {task: pool.submit(function, *task) for task in tasks if not paths[task].exists()}
        try:
            for task, future in pending.items():
                write_text(paths[task], json.dumps(future.result()))
        finally:
            pool.shutdown(cancel_futures=True)
    return {task: json.loads(path.read_text()) for task, path in paths.items()}
