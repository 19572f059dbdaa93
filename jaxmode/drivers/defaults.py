"""The algorithm that runs when none is named."""

from collections.abc import Collection

from jaxmode.algorithms.adaptive.algorithm import adaptive
from jaxmode.algorithms.base import Algorithm
from jaxmode.algorithms.moes.algorithm import moes
from jaxmode.algorithms.moes.trials import FEWEST_TRIALS
from jaxmode.algorithms.surrogate.algorithm import MAX_BATCH, surrogate
from jaxmode.modelling.problem import Problem

# Up to this budget an evaluation is taken to cost more than a model of it.
SMALL_BUDGET = 5_000
# From so many continuous variables on, estimated gradients mostly beat differential evolution.
# `experiments/noise.py` measures that.
MANY_NOISY_VARIABLES, MANY_VARIABLES = 50, 500
# The surrogate's model holds too few points to see through the noise in more variables.
MOST_MODELLED_NOISY_VARIABLES = 100
# Smaller populations leave a small budget enough steps.
MOES_POPULATION_FROM_BUDGET = {0: FEWEST_TRIALS, 500: 32, 10_000: 128}


def default_algorithm(
    problems: Collection[Problem], budget: int, workers: int, asynchronous: bool = False
) -> Algorithm:
    """Return the algorithm for some problems and a budget, with generations that fill workers."""
    width = min(workers, budget)
    if not asynchronous and all(_suits_moes(problem, budget) for problem in problems):
        sizes = [size for least, size in MOES_POPULATION_FROM_BUDGET.items() if budget >= least]
        return moes(max(sizes[-1], width))
    is_bounded = all(problem.center is None for problem in problems)
    if budget <= SMALL_BUDGET and is_bounded and width <= MAX_BATCH:
        return surrogate(1 if asynchronous else width)
    usual = adaptive().population_size(budget)
    return adaptive() if width <= usual <= budget else adaptive(min(max(width, usual), budget))


def _suits_moes(problem: Problem, budget: int) -> bool:
    variables, noisy = problem.definition.variables, problem.definition.functions.stochastic
    is_limited = any(block.kind.is_limited for block in variables.blocks)
    if variables.discrete or is_limited or budget < FEWEST_TRIALS:
        return False
    if not noisy:
        return len(variables.names) >= MANY_VARIABLES
    fewest = MANY_NOISY_VARIABLES if budget > SMALL_BUDGET else MOST_MODELLED_NOISY_VARIABLES + 1
    return len(variables.names) >= fewest
