"""What the catalogue holds for each problem."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxmode.modelling.problem import Problem


class Benchmark(NamedTuple):
    """A problem, its number of objectives, and a generator of its true front if that is known."""

    problem: Problem
    objectives: int
    front: Callable[[], np.ndarray] | None
