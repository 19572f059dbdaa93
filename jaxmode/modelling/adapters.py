"""Arguments of `Problem` that wrap other libraries' problems. The functions can be pickled."""

import copy
import dataclasses
import functools
import os
import re
import warnings
from typing import Any

import numpy as np

from jaxmode.modelling import bounds, kinds
from jaxmode.modelling.variables import Block

# jaxmode's own tolerance, for an equality to which pygmo gives none.
_USUAL_TOLERANCE = 1e-4
_ORDERING = re.compile("salesman|tsp|flow_?shop|permut|schedul|sequenc", re.IGNORECASE)


def pymoo_arguments(problem: Any, permutation: bool | None) -> tuple[dict[str, Any], tuple]:
    """Describe a pymoo problem: the arguments, and the kinds that its vector of variables holds."""
    if not hasattr(problem, "n_ieq_constr"):
        raise ValueError(f"from_pymoo needs an instance of a pymoo Problem, not {problem!r}")
    arguments, blocks = _pymoo_variables(problem, permutation)
    objective = _PymooObjective(problem, bool(permutation))
    arguments |= {
        "objective": objective,
        "constraints": problem.n_ieq_constr > 0,
        "equalities": problem.n_eq_constr > 0,
        "traceable": False,
        "has_aux": True,
        # A runner of pymoo's spreads a batch over its own workers.
        "vectorized": not problem.elementwise or objective.jaxmode_workers > 1,
        "name": type(problem).__name__,
    }
    return arguments, blocks


def _pymoo_variables(problem: Any, permutation: bool | None) -> tuple[dict[str, Any], tuple]:
    size, mixed = problem.n_var, getattr(problem, "vars", None)
    if mixed and permutation:
        raise ValueError("permutation=True is for a problem of n_var integers, not one with vars")
    if mixed:
        given = {str(name): _pymoo_kind(variable) for name, variable in mixed.items()}
        lower, upper, described = bounds.named_variables(given)
        return {
            "lower": lower,
            "upper": upper,
            "integer": described.integer,
            "variable_names": described.names,
            "categories": dict(described.categories),
        }, described.blocks
    if permutation or (problem.vtype is not None and np.issubdtype(problem.vtype, np.bool_)):
        kind = kinds.Permutation(size) if permutation else kinds.Binary(size)
        arguments = {"lower": np.zeros(size), "upper": kind.upper, "integer": True}
        return arguments, (Block("x", 0, kind),)
    if problem.xl is None or problem.xu is None:
        raise ValueError("the pymoo problem has no bounds; set its xl and xu")
    whole = problem.vtype is not None and np.issubdtype(problem.vtype, np.integer)
    spans_its_size = size > 2 and np.isin(problem.xu, (size - 1, size)).all()
    says_so = any(_ORDERING.search(kind.__name__) for kind in type(problem).__mro__)
    if permutation is None and whole and np.all(problem.xl == 0) and (spans_its_size or says_so):
        warnings.warn(
            f"{type(problem).__name__} looks like an ordering of {size} items, but is taken as "
            "free integers, which may repeat. Pass permutation=True to from_pymoo, or "
            "permutation=False if they may",
            stacklevel=4,
        )
    return {"lower": problem.xl, "upper": problem.xu, "integer": whole}, ()


def _pymoo_kind(variable: Any) -> kinds.Kind:
    if hasattr(variable, "options"):
        return kinds.Choice(list(variable.options))
    if np.issubdtype(variable.vtype, np.bool_):
        return kinds.Binary()
    kind = kinds.Integer if np.issubdtype(variable.vtype, np.integer) else kinds.Real
    return kind(*variable.bounds, log=False)


@dataclasses.dataclass(frozen=True)
class _PymooObjective:
    problem: Any
    permutation: bool

    @property
    def jaxmode_workers(self) -> int:
        """How many candidates the problem's runner evaluates at once."""
        runner = self.problem.elementwise_runner
        if not self.problem.elementwise or type(runner).__name__ == "LoopedElementwiseEvaluation":
            return 1
        pool = getattr(getattr(runner, "starmap", None), "__self__", None)
        count = getattr(pool, "_processes", getattr(runner, "n_jobs", None)) or 0
        return count if count > 0 else max(os.cpu_count() or 0, 2)

    def __reduce__(self) -> tuple:
        """In another process, evaluate in a plain loop: the runner's pool cannot go along."""
        from pymoo.core.problem import LoopedElementwiseEvaluation

        problem = copy.copy(self.problem)
        problem.elementwise_runner = LoopedElementwiseEvaluation()
        return type(self), (problem, self.permutation)

    def __call__(self, x: np.ndarray) -> Any:
        problem, batch = self.problem, np.atleast_2d(x)
        if mixed := getattr(problem, "vars", None):
            rows = [
                {
                    name: kind.options[int(v)] if hasattr(kind, "options") else kind.vtype(v)
                    for (name, kind), v in zip(mixed.items(), row, strict=True)
                }
                for row in batch
            ]
            batch = np.array(rows, dtype=object)
        elif self.permutation or problem.vtype is not None:
            batch = batch.astype(int if self.permutation else problem.vtype)
        wanted = ["F", *"G" * bool(problem.n_ieq_constr), *"H" * bool(problem.n_eq_constr)]
        out = problem.evaluate(batch, return_values_of=wanted, return_as_dictionary=True)
        out = {
            name: value if x.ndim == 2 else value[0]
            for name, value in out.items()
            if np.shape(value)[:1] == (len(batch),)
        }
        values = tuple(out[name] for name in wanted)
        extras = {name: value for name, value in out.items() if name not in ("F", "G", "H")}
        return values if len(values) > 1 else values[0], extras or None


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
        "tolerance": _tolerances(problem.c_tol[: problem.get_nec()]),
        "integer": np.arange(len(lower)) >= problem.get_ncx(),
        "traceable": False,
        "name": problem.get_name(),
    }


def _evaluate_pygmo(problem: Any, x: np.ndarray) -> Any:
    f, h, g = np.split(problem.fitness(x), np.cumsum([problem.get_nobj(), problem.get_nec()]))
    others = [part for part in (g - problem.c_tol[len(h) :], h) if len(part)]
    return (f, *others) if others else f


def _tolerances(given: np.ndarray) -> Any:
    return np.where(given > 0, given, _USUAL_TOLERANCE) if given.any() else _USUAL_TOLERANCE
