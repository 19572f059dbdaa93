"""What the generation step needs from an algorithm."""

import abc
import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode.operators.box import Box
from jaxmode.operators.density import Front, cut_by_crowding
from jaxmode.operators.points import Points
from jaxmode.operators.survival import survivors
from jaxmode.state import State

# Marks a field whose change needs a new compilation.
STATIC = {"static": True}


@dataclasses.dataclass(frozen=True)
class Algorithm(abc.ABC):
    """An algorithm's settings, as a pytree. Made by `mode`, `mode_de` and `adaptive`."""

    name: str = dataclasses.field(metadata=STATIC)
    population: int | None = dataclasses.field(metadata=STATIC)
    archive: int | None = dataclasses.field(metadata=STATIC)

    # Whether its trials are moved onto equalities, its budget is spent to the last evaluation and
    # no point is paid for twice. The published algorithms do none of this.
    assisted: ClassVar[bool] = False

    def population_size(self, budget: int | None = None) -> int:
        """Return the number of parents, and of trials per generation."""
        return self.population or 100

    def archive_size(self, objectives: int) -> int:
        """Return the largest size of the front."""
        return self.archive or {1: 100, 2: 100, 3: 150, 4: 400}.get(objectives, 800)

    def settings(self) -> dict[str, Any]:
        """Return the settings as plain values."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return jax.tree.map(lambda value: np.asarray(value).tolist(), values)

    @abc.abstractmethod
    def initial_memory(self, key: Array, population: Points) -> dict[str, Array]:
        """Return the memory that goes with the first population."""

    @abc.abstractmethod
    def vary(self, key: Array, state: State, box: Box) -> tuple[Array, dict[str, Array]]:
        """Return one trial per parent, inside the box, and the memory."""

    @abc.abstractmethod
    def survive(self, state: State, trials: Points) -> tuple[Points, dict[str, Array]]:
        """Return the next parents and the memory."""

    def absorb(self, state: State, known: Points) -> tuple[Points, dict[str, Array]]:
        """Like `survive`, for points that were evaluated before the run."""
        pool, size = state.population.join(known), len(known.x)
        kept = survivors(pool, jnp.ones(2 * size, bool), size, cut_by_crowding)
        return pool.take(kept), state.memory

    def contenders(self, state: State) -> Points:
        """Return the points, besides the archive's, among which a noisy front is measured."""
        return state.population

    @abc.abstractmethod
    def cut_archive(self, front: Front, count: int) -> Array:
        """Mark the members that stay in the archive."""


def checked_archive(archive: int | None) -> int | None:
    """Check the `archive` argument."""
    return (
        None if archive is None else checks.whole_number("archive", archive, 1, checks.MAX_ARCHIVE)
    )


def checked_population(population: int, donors: int, strategy: str) -> int:
    """Check the `population` argument: a parent and its donors are all distinct."""
    why = f" for {strategy}"
    return checks.whole_number("population", population, donors + 1, checks.MAX_POPULATION, why)
