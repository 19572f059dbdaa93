"""What the standard algorithms share: their papers report the last population."""

import dataclasses

from jaxmode import operators as op
from jaxmode.algorithms.base import Algorithm
from jaxmode.operators.archive import Archive, archive_of


@dataclasses.dataclass(frozen=True)
class Baseline(Algorithm):
    """Without an `archive`, the result is the first front of the last population."""

    def archive_size(self, objectives: int) -> int:
        """Hold the population, unless asked for an archive."""
        return self.archive or self.population_size()

    def next_archive(self, archive: Archive, new: op.Points, population: op.Points) -> Archive:
        """Return the population's front, or else update the archive."""
        if self.archive is None:
            return archive_of(population, archive)
        return super().next_archive(archive, new, population)
