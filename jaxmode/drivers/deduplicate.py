"""Replacing candidates that have been evaluated already by new ones nearby."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.drivers.log import digests
from jaxmode.modelling import kinds, repair
from jaxmode.modelling.evaluators import Evaluator
from jaxmode.modelling.space import Space
from jaxmode.operators import randomness, variation
from jaxmode.operators.box import legal, random_vectors
from jaxmode.operators.discrete import discrete_moves

# Moves grow over so many rounds, from one variable to a wholly random candidate.
GROWING_ROUNDS = 16
# A space that a repair folds cannot be counted. It is used up once so many draws find nothing new.
MOST_DRAWS = 5000


@jax.jit
def _moved(space: Space, key: Array, x: Array, turn: Array) -> Array:
    box = space.box()
    target_key, share_key, mask_key, move_key = randomness.split(randomness.fold_in(key, turn), 4)
    here, targets = box.encode(x), random_vectors(target_key, box, len(x))
    way = (targets - here) * randomness.uniform(share_key, x.shape, x.dtype) ** 2
    near = here + jnp.where(box.integer, jnp.sign(way) * jnp.ceil(jnp.abs(way)), way)
    near = jnp.where(box.categorical, targets, near)
    near = variation.binomial_crossover(mask_key, here, near, (turn / GROWING_ROUNDS) ** 2)
    near = discrete_moves(move_key, near, here, targets, box)
    return box.decode(legal(jnp.where(turn < GROWING_ROUNDS, near, targets), box))


@jax.jit
def _legal(space: Space, x: Array) -> Array:
    box = space.box()
    return box.decode(legal(box.encode(x), box))


def without_repeats(
    evaluator: Evaluator, trials: np.ndarray, model: Any, key: Any, seen: set[bytes]
) -> np.ndarray:
    """Return the trials with each repeat replaced, or left out if nothing new is found.

    `model` is the state's model of the equalities.
    """
    x, space = np.array(trials), evaluator.space
    new, taken = np.zeros(len(x), bool), set()

    def offer(row: int, candidate: np.ndarray) -> None:
        (digest,) = digests(candidate[None])
        if digest not in seen and digest not in taken:
            x[row], new[row] = candidate, True
            taken.add(digest)

    repaired = functools.partial(repair.repaired_rows, evaluator, model)

    for row in range(len(x)):
        offer(row, x[row])
    for turn in range(GROWING_ROUNDS + MOST_DRAWS // len(x) + 1):
        if new.all():
            break
        if turn == GROWING_ROUNDS + 4 and (whole := _every_point(space, 20 * len(seen) + 2000)):
            for batch in _batches(whole, x):
                for candidate in repaired(_legal(space, batch)):
                    if new.all():
                        return x
                    offer(int(new.argmin()), candidate)
            break
        moved = repaired(_moved(space, key, trials, np.int32(turn)))
        for row in np.flatnonzero(~new).tolist():
            offer(row, moved[row])
    return x[new]


def _batches(choices: list[Sequence[Any]], like: np.ndarray) -> Iterator[np.ndarray]:
    points = (np.hstack(parts) for parts in itertools.product(*choices))
    while batch := list(itertools.islice(points, len(like))):
        yield np.resize(np.array(batch, like.dtype), like.shape)


def _every_point(space: Space, most: int) -> list[Sequence[Any]] | None:
    """Return the values of each variable or permutation, if they make at most `most` points."""
    variables, choices, column = space.variables, [], 0
    while column < len(variables.names):
        kind = variables.kind_of.get(column)
        low, high = float(space.lower[column]), float(space.upper[column])
        step = (kind and kind.step) or variables.integer[column]
        values: Sequence[Any]
        if isinstance(kind, kinds.Permutation):
            if math.factorial(min(kind.shape[0], 20)) > most:
                return None
            values = list(itertools.permutations(range(kind.shape[0])))
        elif low == high or (step and (high - low) / step < most):
            steps = low + np.arange(round((high - low) / (step or 1)) + 1) * step
            values = (kind.values(steps) if isinstance(kind, kinds.Real) else steps).tolist()
        else:
            return None
        choices.append(values)
        column += np.size(values[0])
        if math.prod(map(len, choices)) > most:
            return None
    return choices
