"""Constraints and equalities that are functions of their own, and so need no experiment."""

from typing import Any

import jax
import numpy as np

from jaxmode.modelling import repair
from jaxmode.modelling.problem import Problem
from jaxmode.modelling.space import Space
from jaxmode.operators.box import random_vectors
from jaxmode.operators.equalities import empty_model

# So many random points, after as many as there are variables, show which equalities are linear.
SPARE_POINTS = 8


class FreeConstraints:
    """Calls a problem's constraint functions here and now, without its objective."""

    def __init__(self, problem: Problem, dtype: Any) -> None:
        chosen = {"constraints": None, "equalities": None} | problem.definition.functions.separate()
        alone = problem.redefined(objective=_unmeasured, screen=False, has_aux=False, **chosen)
        self.evaluator = alone.python_evaluator(dtype)
        self.has_equalities = chosen["equalities"] is not None

    def values(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return all the constraints of (N, D) points, and the equalities as they come."""
        space = self.evaluator.space
        keys = np.zeros((len(x), 2), np.uint32) if space.noisy else None
        _, g, h, *_ = self.evaluator.values(x, keys)
        return space.all_constraints(g, h), h

    def allow(self, x: np.ndarray) -> np.ndarray:
        """Mark the feasible points."""
        return np.asarray((self.values(x)[0] <= 0).all(1))

    def equality_model(self, key: Any) -> repair.EqualityModel:
        """Fit the equalities at random points, so that even the first trials can meet them."""
        space, model = self.evaluator.space, None
        variables = len(space.lower)
        if not self.has_equalities or variables > repair.MOST_FITTED_VARIABLES:
            return None
        points = np.asarray(random_points(space, key, variables + 2 * SPARE_POINTS))
        for x in np.split(points, [variables + SPARE_POINTS]):
            h = self.values(x)[1]
            model = _fitted(space, model or empty_model(variables, h.shape[1], space.dtype), x, h)
        return jax.device_get(model)


def _unmeasured(*_: Any, **__: Any) -> float:
    return np.nan


_fitted = jax.jit(repair.fitted)


@jax.jit(static_argnums=2)
def random_points(space: Space, key: jax.Array, count: int) -> jax.Array:
    """Draw points of the space, in the user's units."""
    box = space.box()
    return box.decode(random_vectors(key, box, count))
