"""The default algorithm on COCO's bbob-biobj suite, beside the virtual best of 2016."""

import contextlib
import tarfile
import tempfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxmode
from experiments import common, peers, stepping
from jaxmode.drivers.defaults import default_algorithm
from jaxmode.files.tables import Table

TARGETS = 10.0 ** -np.linspace(0, 5, 26)
FUNCTIONS, BUDGETS = 55, (100, 1_000, 10_000, 100_000)
INSTANCES = {10: range(1, 2), 20: range(1, 2)}  # by the number of variables


@contextlib.contextmanager
def observed(variables: int, instance: int, functions: range) -> Iterator[tuple[list, list[float]]]:
    """Give COCO's problems, and a list that ends up with the precision that each has reached."""
    import cocoex

    cocoex.log_level("error")
    suite = cocoex.Suite("bbob-biobj", f"instances: {instance}", f"dimensions: {variables}")
    precisions: list[float] = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        # An observer follows one problem at a time.
        options = "log_nondominated: none result_folder:"
        observers = [cocoex.Observer("bbob-biobj", f"{options} {n}") for n in functions]
        problems = [suite.get_problem(n - 1, o) for n, o in zip(functions, observers, strict=True)]
        yield problems, precisions
        for number, problem in zip(functions, problems, strict=True):
            problem.free()
            (log,) = Path("exdata", str(number)).rglob("*.tdat")
            precisions.append(float(log.read_text().splitlines()[-1].split()[1]))


def box_of(variables: int) -> jaxmode.Problem:
    """Return the space that is searched."""
    return jaxmode.Problem(None, np.full(variables, -5.0), np.full(variables, 5.0))


def precisions(
    algorithm: jaxmode.Algorithm, variables: int, instance: int, budget: int, functions: range
) -> list[float]:
    """Run once on each function, and return how far its hypervolume ends below COCO's reference."""
    box = box_of(variables)
    with jax.enable_x64(True), observed(variables, instance, functions) as (problems, found):

        def evaluate(x: Any) -> tuple[Any, Any]:
            pairs = zip(problems, np.array(x), strict=True)
            f = np.array([[problem(row) for row in rows] for problem, rows in pairs])
            return f, f[..., :0]

        seeds = range(100 * instance, 100 * instance + len(functions))
        stepping.run(box, algorithm, evaluate, budget, seeds)
    return found


def share_reached(found: Any) -> np.ndarray:
    """Return the share of the targets that each precision reaches."""
    return (np.asarray(found)[..., None] <= TARGETS).mean(-1)


def share_of_default(variables: int, instance: int, budget: int, functions: int) -> float:
    """Return the share of the targets reached by the algorithm that runs when none is named."""
    algorithm = default_algorithm([box_of(variables)], budget, 1)
    found = precisions(algorithm, variables, instance, budget, range(1, functions + 1))
    return float(share_reached(found).mean())


def share_of_virtual_best(variables: int, budget: int, functions: int) -> float:
    """Return the share of the targets whose average run time in 2016 was within the budget."""
    # Importing cocopp would go online.
    path = metadata.distribution("cocopp").locate_file("cocopp/refalgs/best2016-bbob-biobj.tar.gz")
    with tarfile.open(str(path)) as archive:
        names = [f"bbob-bestalg_f{n + 1:02}_d{variables:02}.dat" for n in range(functions)]
        files: list[Any] = [archive.extractfile(f"best2016-bbob-biobj/{name}") for name in names]
        tables = [np.loadtxt(file, comments="%", usecols=(0, 1)) for file in files]
    # The file holds the targets themselves, rounded.
    found = [(1 - 1e-9) * t[t[:, 0] <= budget, 1].min(initial=np.inf) for t in tables]
    return float(share_reached(found).mean())


def main() -> None:
    """Write a row for each number of variables and each budget."""
    arguments = common.parse(__doc__)
    instances, budgets, functions = INSTANCES, BUDGETS, FUNCTIONS
    if arguments.quick:
        instances, budgets, functions = {5: range(1, 2)}, BUDGETS[2:3], 2  # type: ignore[assignment]
    tasks = [(d, i, b, functions) for d, own in instances.items() for b in budgets for i in own]
    found = peers.run_all(share_of_default, tasks, arguments.work / "coco")
    rows = []
    for variables, own in instances.items():
        for budget in budgets:
            shares = [found[variables, instance, budget, functions] for instance in own]
            rows.append(
                {
                    "variables": variables,
                    "evaluations": budget,
                    "algorithm": default_algorithm([box_of(variables)], budget, 1).name,
                    "jaxmode": f"{np.mean(shares):.3f}",
                    "virtual best": f"{share_of_virtual_best(variables, budget, functions):.3f}",
                    "by instance": " ".join(f"{share:.3f}" for share in shares),
                }
            )
    common.write_page(
        arguments.out / "coco.md",
        "The default on bbob-biobj",
        "Made by `python -m experiments.coco`. The share of the 26 targets from 1 to 0.00001 that "
        "COCO's observer\nlogs as reached, over its 55 functions in [-5, 5], with a run for each "
        "function, instance and budget.\nThe observer counts every point evaluated, and not only "
        "the final front. The virtual best takes the best\nof the 15 algorithms of 2016 for each "
        "function and target, from the `cocopp` package.",
        Table("Share of the targets reached", rows),
    )


if __name__ == "__main__":
    main()
