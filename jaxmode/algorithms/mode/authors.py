"""What the paper's first author's own MODE programs of 2010 do differently from Table 1."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmode import checks
from jaxmode import operators as op
from jaxmode.algorithms.mode import grid
from jaxmode.operators import archive, tables, variation
from jaxmode.operators.randomness import chance
from jaxmode.state import State

CELLS = 100_000


class AuthorsSurvival:
    """The archive's least crowded members are the parents, and all its members are donors.

    While it has too few, the parents are found as in Table 1.
    """

    max_population = checks.MAX_QUADRATIC_POPULATION

    def cell_size(self: Any, lowest: Array, highest: Array, spent: Array) -> Array:
        """Return the side of a cell along each objective, from the extent of the points."""
        return jnp.maximum(jnp.abs(lowest), jnp.abs(highest)) / CELLS

    def advance(self: Any, state: State, trials: op.Points, box: op.Box) -> State:
        """Drop the trials that share a cell of the grid with an older point, and keep the best."""
        old, parents, size = state.archive, state.population, len(trials.x)
        members = op.Points(
            old.x, old.f, old.g, jnp.where(old.valid, old.violation, jnp.inf), old.aux
        )
        others = members.join(parents)
        cell = self.cell_size(*grid.extent(parents.join(trials)), state.evaluations)
        # The first generation has no parents to stay in the place of a copy.
        is_copy = grid.copies(trials, others, cell) & (parents.violation == 0).all()
        trials = trials._replace(violation=jnp.where(is_copy, jnp.inf, trials.violation))

        front, violation = archive.merged(old, trials)
        kept = self.cut_archive(front, len(old.valid))
        sparsest = members.join(trials).take(tables.first_marked(self.cut_front(front, size), size))
        is_full = (front.member.sum(dtype=jnp.int32) >= size) & (violation == 0)
        by_rank, _ = self.survive(state, trials)
        return state._replace(
            population=jax.tree.map(lambda *both: jnp.where(is_full, *both), sparsest, by_rank),
            archive=archive.keeping(old, trials, front, violation, kept),
        )

    def with_archive(self: Any, pool: Array, state: State) -> tuple[Array, Array | None]:
        """Add the archive's members that are not parents."""
        members, parents = state.archive, state.population
        if len(members.valid) <= len(parents.x):
            return pool, None
        usable = members.valid & ~grid.among(members.f, parents.f)
        usable = jnp.concatenate([jnp.ones(len(pool), bool), usable])
        return jnp.concatenate([pool, members.x]), usable

    def cross(self: Any, key: Array, parents: Array, mutants: Array) -> Array:
        """Force a variable only where the crossover chose none."""
        mask_key, forced_key = op.split(key)
        taken = chance(mask_key, parents.shape, self.crossover)
        forced = variation.one_variable(forced_key, parents.shape) & ~taken.any(1, keepdims=True)
        return jnp.where(taken | forced, mutants, parents)
