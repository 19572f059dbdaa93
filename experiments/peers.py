"""Other libraries' algorithms, set up as the experiments compare with them."""

import json
import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from jaxmode import problems
from jaxmode.drivers.devices import core_count
from jaxmode.files.atomic import write_text
from jaxmode.modelling.problem import traced_values
from jaxmode.problems.catalogue import benchmark

SIZE = 100


def pymoo_problem(name: str) -> Any:
    """Return one of our problems for pymoo, so that both sides optimise the same function."""
    import jax
    from pymoo.core.problem import Problem

    ours = problems.get(name)

    class Wrapped(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            # GDE3 ignores the repair that rounds integers.
            x = np.where(ours.definition.variables.integer, np.round(x), x)
            # Padding keeps pymoo's varying batch sizes from each compiling the function.
            padded = np.resize(
                x.astype(float), (1 if len(x) == 1 else -(-len(x) // SIZE) * SIZE, x.shape[1])
            )
            with jax.enable_x64(True):
                f, g, *_ = traced_values(ours, padded)
            out["F"], out["G"] = np.array(f)[: len(x)], np.array(g)[: len(x)]

    constraints = ours.evaluate_constraints([ours.upper]).shape[1]
    sizes = {
        "n_var": len(ours.lower),
        "n_obj": benchmark(name).objectives,
        "n_ieq_constr": constraints,
    }
    return Wrapped(xl=ours.lower.copy(), xu=ours.upper.copy(), **sizes)


def pymoo_algorithm(peer: str, name: str) -> Any:
    """Return a pymoo algorithm with its default operators and 100 individuals."""
    from pymoo.algorithms.moo import gde3, moead, nsga2, nsga3, sms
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
        directions = get_reference_directions(
            "uniform", objectives, n_partitions={2: 99, 3: 12}[objectives]
        )
        if peer == "MOEA/D":
            return moead.MOEAD(directions, **options)
        return nsga3.NSGA3(directions, pop_size=SIZE, **options)
    return {"NSGA-II": nsga2.NSGA2, "GDE3": gde3.GDE3, "SMS-EMOA": sms.SMSEMOA}[peer](
        pop_size=SIZE, **options
    )


def pymoo_front(peer: str, name: str, evaluations: int, seed: int) -> list[list[float]]:
    """Return the feasible members of a pymoo run's last population."""
    from pymoo.optimize import minimize

    population = minimize(
        pymoo_problem(name), pymoo_algorithm(peer, name), ("n_eval", evaluations), seed=seed
    ).pop
    f, violation = population.get("F", "CV")
    return f[violation[:, 0] <= 0].tolist()


def worker_pool() -> ProcessPoolExecutor:
    """Return a process per core."""
    return ProcessPoolExecutor(core_count(), multiprocessing.get_context("spawn"))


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
