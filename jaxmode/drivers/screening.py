"""Replacing the candidates that a screen would stop, so that each evaluation is a real call."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.drivers import feasible_design
from jaxmode.drivers.free_constraints import FreeConstraints, random_points
from jaxmode.drivers.log import digests
from jaxmode.modelling.python_calls import EvaluationError
from jaxmode.modelling.space import Space
from jaxmode.operators import randomness, variation
from jaxmode.operators.box import legal, random_vectors
from jaxmode.operators.discrete import discrete_moves

# A stopped candidate moves towards a feasible point, and each turn keeps this share of the way.
RETREAT, RETREATS = 0.7, 12
# After those, so many turns try the surroundings of feasible points.
FURTHER_TURNS = 60
# The first feasible points are among so many random ones. Failing that, walkers search for them,
# for so many turns at first, and then for so many in each generation.
DRAWS, WALKERS, FIRST_TURNS, LATER_TURNS = 300, 10, 1000, 10

Repair = Callable[[Any], np.ndarray]


class Screen:
    """One run's constraints, which it calls as often as it takes."""

    def __init__(self, rules: FreeConstraints, key: Any) -> None:
        self.rules, self.space, self.key = rules, rules.evaluator.space, key
        self.walkers: np.ndarray | None = None  # the least violating points, until one is feasible
        self.design = np.empty(0)  # points spread over the feasible region

    def passing(
        self,
        x: np.ndarray,
        front: np.ndarray,
        is_early: bool,
        key: Any,
        repaired: Repair,
        seen: set,
    ) -> np.ndarray:
        """Return the candidates, with a new feasible one for each that is not, if one is found.

        `front` has feasible points. While the run `is_early`, the new ones spread over the region.
        """
        x, stopped = x.copy(), self._violation(x) > 0
        if not stopped.any():
            return x
        anchors, taken = np.vstack([front, x[~stopped]]), set(digests(x))

        def offer(rows: np.ndarray, candidates: np.ndarray) -> None:
            passes = self._violation(candidates) == 0
            for row, candidate in zip(rows[passes], candidates[passes], strict=True):
                if (digest := digests(candidate[None])[0]) not in seen and digest not in taken:
                    x[row], stopped[row] = candidate, False
                    taken.add(digest)

        if is_early or not len(anchors):
            spread = self._spread(key, repaired)
            for candidate in spread:
                if stopped.any():
                    offer(np.flatnonzero(stopped)[:1], candidate[None])
            anchors = np.vstack([anchors, spread])
        if not len(anchors):
            return x
        width = np.asarray(self.space.origin_and_width()[1])
        distances = [(((anchors - row) / np.where(width, width, 1)) ** 2).sum(1) for row in x]
        nearest, wanted = anchors[np.argmin(distances, 1)], x.copy()
        for turn in range(RETREATS + FURTHER_TURNS):
            if not len(rows := np.flatnonzero(stopped)):
                break
            if turn < RETREATS:
                moved = _retreated(self.space, key, wanted, nearest, np.int32(turn))
            else:
                others = anchors[(turn + np.arange(len(x))) % len(anchors)]
                moved = _mutated(self.space, key, others, nearest, np.int32(turn))
            offer(rows, repaired(moved)[rows])
        return x

    def _violation(self, x: np.ndarray) -> np.ndarray:
        """Where a function raises, the candidate passes, so that its evaluation reports that."""
        try:
            g = self.rules.values(x)[0] if len(x) else x[:, :0]
        except EvaluationError:
            return np.zeros(1) if len(x) == 1 else np.hstack([self._violation(r[None]) for r in x])
        return np.nan_to_num(np.maximum(g, 0).sum(1), nan=np.inf)

    def _spread(self, key: Any, repaired: Repair) -> np.ndarray:
        """Return points from all over the feasible region, or none if none is found."""
        if self.walkers is None:
            self.design = self._drawn(repaired)
            if len(self.design) < WALKERS:
                self.design = self._searched(self.key, FIRST_TURNS, repaired)
        elif not len(self.design):
            self.design = self._searched(key, LATER_TURNS, repaired)
        return self.design

    def _drawn(self, repaired: Repair) -> np.ndarray:
        """Return the feasible ones of some random points. The least violating become walkers."""
        draws = np.asarray(random_points(self.space, self.key, DRAWS))
        x, violation = draws[:0], np.empty(0)
        while len(x) < DRAWS and (violation == 0).sum() < WALKERS:
            batch = repaired(draws[len(x) :][:WALKERS])
            x, violation = np.vstack([x, batch]), np.append(violation, self._violation(batch))
        self.walkers = x[violation.argsort(stable=True)[:WALKERS]]
        return x[violation == 0]

    def _searched(self, key: Any, turns: int, repaired: Repair) -> np.ndarray:
        """Lower the violation by random changes, and then walk about in the feasible region."""
        x: Any = self.walkers
        violation = self._violation(x)
        for turn in range(turns):
            if violation.min() == 0:
                break
            moved = repaired(_mutated(self.space, key, x, np.roll(x, turn, 0), np.int32(turn)))
            found = self._violation(moved)
            better = found <= violation
            x, violation = np.where(better[:, None], moved, x), np.where(better, found, violation)
        self.walkers, feasible = x, x[violation == 0]
        if not len(feasible):
            return feasible
        starts = np.resize(feasible, x.shape)
        return feasible_design.walked(
            self.space, key, starts, repaired, lambda rows: self._violation(rows) == 0
        )


@jax.jit
def _retreated(space: Space, key: Array, x: Array, anchors: Array, turn: Array) -> Array:
    """Return points between `x` and the anchors. A discrete variable takes one or the other."""
    box, share = space.box(), RETREAT ** (1 + turn.astype(x.dtype))
    there, here = box.encode(x), box.encode(anchors)
    stays = randomness.chance(randomness.fold_in(key, turn), x.shape, share)
    either = jnp.where(stays, there, here)
    between = jnp.where(box.categorical | box.binary, either, here + share * (there - here))
    return box.decode(legal(between, box))


@jax.jit
def _mutated(space: Space, key: Array, x: Array, mates: Array, turn: Array) -> Array:
    """Change one variable or all of them, by any amount from a thousandth of the box upwards."""
    box, keys = space.box(), iter(randomness.split(randomness.fold_in(key, turn), 5))
    here, targets = box.encode(x), random_vectors(next(keys), box, len(x))
    one = variation.one_variable_mutation(next(keys), here, targets, box, decades=3)
    every = jnp.where(box.categorical, here, variation.gaussian_mutation(next(keys), here, box))
    moved = jnp.where(randomness.chance(next(keys), (len(x), 1), 0.5), one, every)
    return box.decode(legal(discrete_moves(next(keys), moved, here, box.encode(mates), box), box))
