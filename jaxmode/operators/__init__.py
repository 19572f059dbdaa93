"""The parts from which algorithms are built: pure functions of JAX keys and arrays.

The names here are public. The modules that hold them are not.
"""

from jaxmode.operators.box import Box, bounce_back, clip, midpoint, random_vectors
from jaxmode.operators.density import (
    Front,
    crowding_distance,
    cut_by_crowding,
    cut_by_crowding_stepwise,
    highest,
)
from jaxmode.operators.directions import reference_directions
from jaxmode.operators.discrete import discrete_moves
from jaxmode.operators.genetic import polynomial_mutation, simulated_binary_crossover, tournament
from jaxmode.operators.hypervolume import hypervolume_contributions
from jaxmode.operators.points import Points
from jaxmode.operators.randomness import fold_in, split, uniform
from jaxmode.operators.survival import dominance, draw_leaders, duel, ranks, survivors
from jaxmode.operators.variation import binomial_crossover, donors, mutate

__all__ = [
    "Box",
    "Front",
    "Points",
    "binomial_crossover",
    "bounce_back",
    "clip",
    "crowding_distance",
    "cut_by_crowding",
    "cut_by_crowding_stepwise",
    "discrete_moves",
    "dominance",
    "donors",
    "draw_leaders",
    "duel",
    "fold_in",
    "highest",
    "hypervolume_contributions",
    "midpoint",
    "mutate",
    "polynomial_mutation",
    "random_vectors",
    "ranks",
    "reference_directions",
    "simulated_binary_crossover",
    "split",
    "survivors",
    "tournament",
    "uniform",
]
