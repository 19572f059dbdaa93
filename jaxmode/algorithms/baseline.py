"""What the standard algorithms share: their papers report the last population."""

import dataclasses

from jaxmode.algorithms.base import Algorithm


@dataclasses.dataclass(frozen=True)
class Baseline(Algorithm):
    """Without an `archive`, the result is the first front of the last population."""

    @property
    def keeps_archive(self) -> bool:
        """Only if asked to."""
        return bool(self.archive)
