"""Replacing candidates that have been evaluated already by new ones nearby."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import generation
from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers.ledger import digest, digests
from jaxmode.modelling import kinds
from jaxmode.modelling.problem import Problem
from jaxmode.operators import randomness, variation
from jaxmode.operators.box import legal, random_vectors
from jaxmode.operators.discrete import discrete_moves
from jaxmode.state import State

# Moves grow over so many rounds, from one variable to a wholly random candidate.
GROWING_ROUNDS = 16
# A space that a repair folds cannot be counted. It is used up once so many draws find nothing new.
MOST_DRAWS = 5000


@jax.jit
def _moved(problem: Problem, key: Array, x: Array, turn: Array) -> Array:
    box = problem.box(x.dtype)
    target_key, share_key, mask_key, move_key = randomness.split(randomness.fold_in(key, turn), 4)
    here, targets = box.encode(x), random_vectors(target_key, box, len(x))
    way = (targets - here) * randomness.uniform(share_key, x.shape, x.dtype) ** 2
    near = here + jnp.where(box.integer, jnp.sign(way) * jnp.ceil(jnp.abs(way)), way)
    near = jnp.where(box.categorical, targets, near)
    near = variation.binomial_crossover(mask_key, here, near, (turn / GROWING_ROUNDS) ** 2)
    near = discrete_moves(move_key, near, here, targets, box)
    return box.decode(legal(jnp.where(turn < GROWING_ROUNDS, near, targets), box))


def without_repeats(
    problem: Problem, algorithm: Algorithm, state: State, seen: set[bytes]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the trials with each repeat replaced, and which rows hold a new candidate."""
    x = np.array(state.trials)
    if len(set(digests(x)) - seen) == len(x):
        return x, np.ones(len(x), bool)
    new, taken = np.zeros(len(x), bool), set()

    def offer(row: int, candidate: np.ndarray) -> None:
        key = digest(candidate)
        if key not in seen and key not in taken:
            x[row], new[row] = candidate, True
            taken.add(key)

    def mended(trials: Any) -> np.ndarray:
        # None of these is one of the user's start points.
        late = state._replace(trials=trials, start=state.start[:0])
        return np.asarray(generation.mended(problem, algorithm, late))

    for row in range(len(x)):
        offer(row, x[row])
    for turn in range(GROWING_ROUNDS + MOST_DRAWS // len(x) + 1):
        if new.all():
            break
        if turn == GROWING_ROUNDS + 4 and (whole := _every_point(problem, 20 * len(seen) + 2000)):
            for batch in _batches(whole, x):
                for candidate in mended(batch):
                    if new.all():
                        return x, new
                    offer(int(new.argmin()), candidate)
            break
        moved = mended(_moved(problem.outline(x.dtype), state.key, state.trials, np.int32(turn)))
        for row in np.flatnonzero(~new).tolist():
            offer(row, moved[row])
    return x, new


def _batches(choices: list[Sequence[Any]], like: np.ndarray) -> Iterator[np.ndarray]:
    points = (np.hstack(parts) for parts in itertools.product(*choices))
    while batch := list(itertools.islice(points, len(like))):
        yield np.resize(np.array(batch, like.dtype), like.shape)


def _every_point(problem: Problem, most: int) -> list[Sequence[Any]] | None:
    """Return the values of each variable or permutation, if they make at most `most` points."""
    variables, choices, column = problem.definition.variables, [], 0
    while column < len(variables.names):
        kind, low, high = (
            variables.kind_of.get(column),
            problem.lower[column],
            problem.upper[column],
        )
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
