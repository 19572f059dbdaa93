"""Whether a problem and an algorithm can go together."""

from typing import Any

from jaxmode.algorithms.base import Algorithm
from jaxmode.modelling.evaluators import Evaluator
from jaxmode.modelling.problem import NO_OBJECTIVE, Problem


def check_problem(problem: Any) -> None:
    """Refuse a problem that is something else."""
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem = {problem!r} must be a Problem; see jaxmode.Problem, its from_pymoo and "
            "from_pygmo, and jaxmode.problems.get"
        )


def check_arguments(problem: Any, algorithm: Any) -> None:
    """Refuse a problem or an algorithm that is something else."""
    check_problem(problem)
    if not isinstance(algorithm, Algorithm):
        raise ValueError(
            f"algorithm = {algorithm!r} must come from a call such as jaxmode.adaptive() or "
            "jaxmode.nsga2(), or from calling your own subclass of jaxmode.Algorithm"
        )


def check_suited(problem: Problem, algorithm: Algorithm) -> None:
    """Refuse variables that the algorithm cannot search."""
    if algorithm.needs_bounds and problem.center is not None:
        raise ValueError(
            f"{algorithm.name} needs bounds, but this problem has center= instead; give it lower "
            "and upper, or search it with moes, adaptive, mode, mode_de or gde3"
        )
    if algorithm.needs_continuous_variables and (name := problem.definition.variables.discrete):
        raise ValueError(
            f"{algorithm.name} takes small steps in every variable, but {name} is not continuous; "
            "use adaptive, or make it a Real and round it in the objective"
        )


def evaluator_for(problem: Problem, algorithm: Algorithm, x: Any) -> Evaluator:
    """Return the evaluator of generations like `x`, or refuse a problem that does not suit."""
    functions = problem.definition.functions
    if algorithm.needs_gradients and (functions.screen or not problem.traceable):
        cause = "screen=True" if problem.traceable else "a problem that is not traceable"
        raise ValueError(f"gradients=True cannot go with {cause}; leave it out")
    if functions.objective is None:
        raise ValueError(NO_OBJECTIVE)
    evaluator: Any = problem.evaluator(x)
    return evaluator.differentiable(x.shape[0]) if algorithm.needs_gradients else evaluator
