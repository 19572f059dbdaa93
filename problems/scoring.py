"""The three scores of a front, with the figures that the CEC 2007 kit normalises by."""

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jaxmode.operators.directions import simplex_lattice
from jaxmode.results import indicators

# The kit's are those for 2, 3 and 5 objectives. Beyond five, exact hypervolume takes too long.
WEIGHT_DIVISIONS = {1: 1, 2: 500, 3: 30, 4: 14, 5: 8}
# The pooled front of many runs can be huge, and its hypervolume then takes minutes.
POOLED_POINTS = 5000


class Scoring(NamedTuple):
    """The box that objectives are normalised by, and the reference set's two values in it."""

    lower: float | np.ndarray
    upper: float | tuple[float, ...] | np.ndarray
    utility: float
    hypervolume: float

    @classmethod
    def around(cls, front: np.ndarray) -> "Scoring":
        """Score against `front`, in a box twice its size that starts at its best values."""
        lower, span = front.min(0), np.ptp(front, axis=0)
        upper = lower + 2 * np.where(span > 0, span, np.maximum(np.abs(lower), 1))
        shortfall = cls(lower, upper, 0, 0).shortfalls(front)
        return cls(lower, upper, -shortfall.get("r2", 0), -shortfall.get("hv", 0))

    def shortfalls(self, f: np.ndarray) -> dict[str, float]:
        """Return how far `f` falls short of the reference set in R2 utility and hypervolume."""
        objectives = f.shape[1]
        if objectives not in WEIGHT_DIVISIONS:
            return {}
        z = (f - self.lower) / (np.asarray(self.upper) - self.lower)
        z = z[(z <= 1).all(1)]
        weights = simplex_lattice(objectives, WEIGHT_DIVISIONS[objectives])
        # The kit takes the largest weighted gain, where the textbook R2 takes the smallest.
        utility = np.zeros(len(weights))
        for block in np.array_split(1 - z, len(z) // 2000 + 1):
            largest = np.max(
                [np.outer(w, gain) for w, gain in zip(weights.T, block.T, strict=True)], 0
            )
            utility = np.maximum(utility, (largest + 0.01 * weights @ block.T).max(1, initial=0))
        return {
            "r2": float(self.utility - utility.mean()),
            "hv": float(self.hypervolume - indicators.exact_volume(z, np.full(objectives, 1.1))),
        }

    def score(self, f: np.ndarray, front: np.ndarray) -> dict[str, float]:
        """Return the shortfalls, and IGD+ against `front`."""
        return self.shortfalls(f) | {"igd_plus": indicators.igd_plus(f, front)}


# From the competition's kit (Huang et al. 2007).
CEC2007 = {
    "OKA2": Scoring(-4, 5, 0.563861518997, 0.605277867922),
    "SYMPART": Scoring(0, 500, 0.760489071311, 1.209997295243),
    "S_ZDT1": Scoring(1, (2, 10), 0.759118163673, 1.172594196157),
    "S_ZDT2": Scoring(1, (2, 10), 0.759118163673, 1.135589863815),
    "S_ZDT4": Scoring(1, (3, 1000), 0.760238164322, 1.209831623172),
    "R_ZDT4": Scoring(1, (4, 500), 0.760165777466, 1.209775390088),
    "S_ZDT6": Scoring(1, (3, 20), 0.707868864683, 1.044906100832),
    "S_DTLZ2_M3": Scoring(1, 10, 0.634552344684, 1.330200008639),
    "R_DTLZ2_M3": Scoring(1, 8000, 0.634663852891, 1.330999999999),
    "S_DTLZ3_M3": Scoring(1, 6000, 0.634663811016, 1.330999999997),
    "WFG1_M3": Scoring(0, 10, 0.629650042811, 1.295031386879),
    "WFG8_M3": Scoring(0, 10, 0.604399079627, 1.102504026613),
    "WFG9_M3": Scoring(0, 10, 0.614795103889, 1.181104011306),
    "S_DTLZ2_M5": Scoring(1, 10, 0.537767957351, 1.610503184104),
    "R_DTLZ2_M5": Scoring(1, 8000, 0.537765910097, 1.610326964074),
    "S_DTLZ3_M5": Scoring(1, 6000, 0.537777763045, 1.610510000000),
    "WFG1_M5": Scoring(0, (10, 10, 10, 10, 12), 0.535064846875, 1.565961703370),
    "WFG8_M5": Scoring(0, (10, 10, 10, 10, 12), 0.524765145021, 1.177437181558),
    "WFG9_M5": Scoring(0, (10, 10, 10, 10, 12), 0.530345736835, 1.326006951085),
}


def scorer_for(front: np.ndarray) -> Callable[[np.ndarray], dict[str, float]]:
    """Return what scores minimised points against a reference front."""
    return functools.partial(Scoring.around(front).score, front=front)


def pooled_best(fronts: Iterable[np.ndarray]) -> np.ndarray:
    """Return the best of all the minimised points, to stand in for a true front."""
    pooled = np.concatenate(list(fronts))
    best = pooled[indicators.nondominated(pooled)]
    if best.shape[1] > 3 and len(best) > POOLED_POINTS:
        sample = np.random.default_rng(0).choice(len(best), POOLED_POINTS, replace=False)
        best = best[np.union1d(sample, best.argmin(0))]
    return best
