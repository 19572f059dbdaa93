"""Which rows of numbers are points of a problem, and what is wrong with the others."""

from collections.abc import Iterator

import numpy as np

from jaxmode.modelling import kinds
from jaxmode.modelling.variables import Block, Variables


def faults(
    variables: Variables, lower: np.ndarray, upper: np.ndarray, x: np.ndarray
) -> Iterator[tuple[int, str]]:
    """Yield a row's index and a reason for each fault in (N, D) variables."""
    # Points on a bound may have been rounded across it, in float32 or in a file.
    inside = (x >= lower - 1e-6 * np.abs(lower)) & (x <= upper + 1e-6 * np.abs(upper))
    for row, column in np.argwhere(~inside | (np.array(variables.integer) & (x != np.round(x)))):
        reason = f"is outside [{lower[column]:g}, {upper[column]:g}]"
        reason = "is not a whole number" if inside[row, column] else reason
        yield int(row), f"{variables.names[column]} = {x[row, column]} {reason}"
    for block in variables.blocks:
        for wrong, reason in _rules(block, lower[block.columns], x[:, block.columns]):
            for row in np.flatnonzero(wrong):
                yield int(row), f"{block.name} = {block.part(x[row]).tolist()} {reason}"


def _rules(block: Block, lower: np.ndarray, part: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
    """Yield the rows that break each rule of a kind, beyond its bounds, and what they do."""
    kind = block.kind
    if isinstance(kind, kinds.Shares):
        yield np.abs(part.sum(1) - 1) > 1e-5, "does not sum to 1"
    if isinstance(kind, kinds.Permutation):
        wrong = (np.sort(part) != np.arange(part.shape[1])).any(1)
        yield wrong, f"does not hold each of 0 to {kind.upper} once"
    if kind.step:
        steps = (part - lower) / kind.step
        slack = 1e-6 * (1 + np.abs(part) / kind.step) * (not kind.whole)
        wrong = (np.abs(steps - np.round(steps)) > slack).any(1)
        yield wrong, f"is not a whole number of steps of {kind.step:g} from its lower bound"
    if kind.at_least:
        wrong = np.count_nonzero(part, 1) < kind.at_least
        yield wrong, f"has fewer than at_least = {kind.at_least} that are true"
    if kind.at_most is not None:
        wrong = np.count_nonzero(part, 1) > kind.at_most
        yield wrong, f"has more than at_most = {kind.at_most} that are not 0"
