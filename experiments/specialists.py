"""`adaptive` beside the algorithm that suits each kind of problem best."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxmode
from experiments import common, peers, stepping
from jaxmode import problems
from jaxmode.files.tables import Table
from jaxmode.problems import catalogue
from jaxmode.results import indicators

SEEDS, POINTS = range(7), 100


def knapsacks(items: int, sacks: int = 2) -> jaxmode.Problem:
    """Return a problem made as by Zitzler and Thiele (1999): each sack holds half its weights."""
    profits, weights = np.random.default_rng(items).integers(10, 101, (2, sacks, items)) * 1.0
    return jaxmode.Problem(
        lambda v: -profits @ v["taken"],
        constraints=lambda v: weights @ v["taken"] - weights.sum(1) / 2,
        variables={"taken": jaxmode.Binary(items)},
    )


def feature_selection(features: int) -> jaxmode.Problem:
    """Return the error of a nearest-mean classifier, against the number of features it uses."""
    random, labels = np.random.default_rng(features), np.arange(400) % 2 * 2 - 1.0
    shifts = random.exponential(0.3, features) * (random.random(features) < 0.3)
    shared = random.normal(size=(400, 5)) @ random.normal(size=(5, features)) * 0.4
    table = labels[:, None] * shifts + shared + random.normal(size=(400, features))
    votes = labels[200:, None] * table[200:] * (labels[:200] @ table[:200])

    def objectives(v: dict[str, Any]) -> tuple:
        return jnp.mean(votes @ v["used"] <= 0, dtype=float), v["used"].mean(dtype=float)

    return jaxmode.Problem(objectives, variables={"used": jaxmode.Binary(features)})


class Case(NamedTuple):
    """A problem, its budget and its specialists."""

    kind: str
    make: Callable[[], jaxmode.Problem]
    budget: int
    rivals: tuple[str, ...]


def _cases(kind: str, names: Any, budget: int, rivals: tuple, **sizes: int) -> dict[str, Case]:
    details = "".join(f", {size} {value}" for size, value in sizes.items())
    makers = {name: functools.partial(problems.get, name, **sizes) for name in names}
    return {f"{n}{details} at {budget:,}": Case(kind, makers[n], budget, rivals) for n in names}


def _bits(kind: str, make: Callable[..., jaxmode.Problem], *sizes: int) -> dict[str, Case]:
    name = f"{make.__name__.replace('_', ' ')} {' × '.join(map(str, sizes))} at 50,000"
    return {name: Case(kind, functools.cache(lambda: make(*sizes)), 50_000, ("nsga2",))}


_FOR_UF, _FOR_MANY, _FOR_LIMITS = ("moead", "gde3"), ("nsga3",), ("nsga2", "gde3")
_SCALABLE = problems.names("dtlz") + problems.names("wfg")
_DESIGNS = problems.names("constrained") + problems.names("engineering")
ASIDE = "kept aside"
CASES = {
    **_cases("UF", problems.names("cec2009"), 20_000, _FOR_UF),
    **_cases("UF", problems.names("cec2009"), 100_000, _FOR_UF),
    **_bits("bits", knapsacks, 100),
    **_bits("bits", knapsacks, 500),
    **_bits("bits", feature_selection, 100),
    **_cases("many objectives", _SCALABLE, 40_000, _FOR_MANY, objectives=6),
    **_cases("many objectives", _SCALABLE, 40_000, _FOR_MANY, objectives=8),
    **_cases("constraints", _DESIGNS, 20_000, _FOR_LIMITS),
    **_cases("constraints", problems.names("dascmop"), 50_000, _FOR_LIMITS),
    **_cases(ASIDE, problems.names("cec2009"), 50_000, _FOR_UF, variables=12),
    **_bits(ASIDE, knapsacks, 250, 3),
    **_bits(ASIDE, feature_selection, 300),
    **_cases(ASIDE, ("WFG2", "WFG4", "WFG6", "WFG9"), 40_000, _FOR_MANY, objectives=10),
    **_cases(ASIDE, problems.names("dascmop"), 50_000, _FOR_LIMITS, difficulty=5),
}


def fronts(name: str, algorithm: str, seeds: range, share: float = 1) -> list[list[list[float]]]:
    """Run a case, with a share of its budget."""
    case = CASES[name]
    made = jaxmode.adaptive(archive=POINTS) if algorithm == "adaptive" else None
    with jax.enable_x64(True):
        found = stepping.fronts(
            case.make(), made or getattr(jaxmode, algorithm)(), int(share * case.budget), seeds
        )
    return [front.tolist() for front in found]


def median_volumes(name: str, runs: dict[str, list]) -> dict[str, float]:
    """Measure fronts in the range of the true front, or else of their pooled best points."""
    problem = CASES[name].make()
    pooled = np.array([point for own in runs.values() for front in own for point in front])
    frame = (
        problems.front(problem)
        if catalogue.has_front(problem)
        else pooled[jaxmode.nondominated(pooled)]
    )
    tables = {label: [np.reshape(f, (-1, frame.shape[1])) for f in runs[label]] for label in runs}
    return {
        label: float(np.median(indicators.relative_volumes(own, frame)))
        for label, own in tables.items()
    }


def main() -> None:
    """Write a row for each case, and a count for each kind."""
    arguments = common.parse(__doc__)
    names = list(CASES)[:1] if arguments.quick else list(CASES)
    size = (range(2), 0.05) if arguments.quick else (SEEDS, 1)
    tasks = [(name, label, *size) for name in names for label in ("adaptive", *CASES[name].rivals)]
    found = peers.run_all(fronts, tasks, arguments.work / "specialists")
    rows: dict[str, list[dict[str, Any]]] = {}
    for name in names:
        volumes = median_volumes(name, {t[1]: runs for t, runs in found.items() if t[0] == name})
        own = volumes.pop("adaptive")
        best = max(volumes, key=volumes.__getitem__)
        ratio = own / volumes[best] if volumes[best] else np.inf if own else 1
        row = {"problem": name, "ratio": f"{ratio:.3f}", "adaptive": f"{own:.4f}"}
        row |= {"best specialist": best, "its hypervolume": f"{volumes[best]:.4f}"}
        rows.setdefault(CASES[name].kind, []).append(row)
    ratios = {kind: np.array([float(row["ratio"]) for row in own]) for kind, own in rows.items()}
    summary = [
        {"kind": kind, "cases": len(own), "within 1% or above": int((own >= 0.99).sum())}
        | {"below 90%": int((own < 0.9).sum()), "least ratio": f"{own.min():.3f}"}
        for kind, own in ratios.items()
    ]
    common.write_page(
        arguments.out / "specialists.md",
        "adaptive beside the specialists",
        f"Made by `python -m experiments.specialists`. Median hypervolume of at most {POINTS} "
        f"points over {len(SEEDS)} seeds,\nscaled to the true front or else the pooled best "
        "points, with the reference at 1.1. Above five\nobjectives it is estimated. The "
        "specialists are jaxmode's own, with their usual settings.\nWhere both hypervolumes are 0, "
        f"the ratio is taken as 1. The cases that were {ASIDE} played no part in tuning.",
        Table("Summary", summary),
        *(Table(kind, own) for kind, own in rows.items()),
    )


if __name__ == "__main__":
    main()
