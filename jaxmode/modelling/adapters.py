"""Arguments of `Problem` that wrap other libraries' problems. The functions can be pickled."""

import functools
from typing import Any

import numpy as np


def pymoo_arguments(problem: Any) -> dict[str, Any]:
    """Describe a pymoo problem."""
    if not hasattr(problem, "n_ieq_constr"):
        raise ValueError(f"from_pymoo needs an instance of a pymoo Problem, not {problem!r}")
    arguments: dict[str, Any] = {}
    mixed = getattr(problem, "vars", None)
    if mixed:
        kinds = [_pymoo_variable(variable) for variable in mixed.values()]
        arguments["lower"], arguments["upper"], arguments["integer"] = zip(*kinds, strict=True)
        arguments["variable_names"] = [str(name) for name in mixed]
        arguments["categories"] = {
            index: variable.options
            for index, variable in enumerate(mixed.values())
            if hasattr(variable, "options")
        }
    elif problem.vtype is bool:
        arguments.update(lower=np.zeros(problem.n_var), upper=1, integer=True)
    elif problem.xl is None or problem.xu is None:
        raise ValueError("the pymoo problem has no bounds; set its xl and xu")
    else:
        whole = problem.vtype is not None and np.issubdtype(problem.vtype, np.integer)
        arguments.update(lower=problem.xl, upper=problem.xu, integer=whole)
    return arguments | {
        "objective": functools.partial(_evaluate_pymoo, problem),
        "constraints": problem.n_ieq_constr > 0,
        "equalities": problem.n_eq_constr > 0,
        "traceable": False,
        "vectorized": not problem.elementwise,
        "name": type(problem).__name__,
    }


def _pymoo_variable(variable: Any) -> tuple[float, float, bool]:
    if hasattr(variable, "options"):
        return 0, len(variable.options) - 1, True
    if variable.vtype is bool:
        return 0, 1, True
    lower, upper = variable.bounds
    return lower, upper, variable.vtype is int


def _evaluate_pymoo(problem: Any, x: np.ndarray) -> Any:
    batch: Any = np.atleast_2d(x)
    if mixed := getattr(problem, "vars", None):
        batch = [
            {
                name: kind.options[int(value)] if hasattr(kind, "options") else kind.vtype(value)
                for (name, kind), value in zip(mixed.items(), row, strict=True)
            }
            for row in batch
        ]
        batch = np.array(batch, dtype=object)
    elif problem.vtype is not None:
        batch = batch.astype(problem.vtype)
    wanted = ["F", *"G" * bool(problem.n_ieq_constr), *"H" * bool(problem.n_eq_constr)]
    out = problem.evaluate(batch, return_values_of=wanted, return_as_dictionary=True)
    values = tuple(out[name] if x.ndim == 2 else out[name][0] for name in wanted)
    return values if len(values) > 1 else values[0]


def pygmo_arguments(problem: Any) -> dict[str, Any]:
    """Describe a pygmo problem."""
    import pygmo

    if not isinstance(problem, pygmo.problem):
        problem = pygmo.problem(problem)
    lower, upper = problem.get_bounds()
    return {
        "objective": functools.partial(_evaluate_pygmo, problem),
        "lower": lower,
        "upper": upper,
        "constraints": problem.get_nic() > 0,
        "equalities": problem.get_nec() > 0,
        "integer": np.arange(len(lower)) >= problem.get_ncx(),
        "traceable": False,
        "name": problem.get_name(),
    }


def _evaluate_pygmo(problem: Any, x: np.ndarray) -> Any:
    f, h, g = np.split(problem.fitness(x), np.cumsum([problem.get_nobj(), problem.get_nec()]))
    # pygmo has a tolerance per constraint. An equality without one gets the problem's default.
    h_tolerance, g_tolerance = np.split(problem.c_tol, [len(h)])
    h = np.where(np.abs(h) <= h_tolerance, 0, h)
    others = [part for part in (g - g_tolerance, h) if len(part)]
    return (f, *others) if others else f
