"""Finding a built-in problem by name."""

import functools
import inspect
import re
from typing import Any

import numpy as np

from jaxmode import checks
from jaxmode.modelling.labels import arranged
from jaxmode.modelling.problem import Problem
from jaxmode.problems import cec2007, cec2009, constrained, dascmop, dtlz, engineering, wfg, zdt
from jaxmode.problems.benchmark import Benchmark
from jaxmode.problems.scoring import CEC2007, Scoring
from jaxmode.results import indicators

SUITES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "cec2007": (cec2007.build, cec2007.NAMES),
    "zdt": (zdt.build, tuple(zdt.FAMILY)),
    "dtlz": (dtlz.build, tuple(dtlz.FAMILY)),
    "wfg": (wfg.build, tuple(wfg.FAMILY)),
    "cec2009": (cec2009.build, tuple(cec2009.FAMILY)),
    "dascmop": (dascmop.build, tuple(dascmop.FAMILY)),
    "constrained": (constrained.build, tuple(constrained.FAMILY)),
    "engineering": (engineering.build, tuple(engineering.FAMILY)),
}
_BUILDERS = {name: build for build, members in SUITES.values() for name in members}

# Everything built so far. A second `get` returns the same functions, so it compiles nothing.
_BUILT: dict[tuple, Benchmark] = {}


def names(suite: str | None = None) -> list[str]:
    """List all problems, or those of one suite, such as zdt or cec2009."""
    return list(_BUILDERS if suite is None else SUITES[checks.one_of("suite", suite, SUITES)][1])


def get(name: str, **sizes: int) -> Problem:
    """Return a problem by its name, in any letter case.

    ZDT and UF take `variables`, and DAS-CMOP also `difficulty`, from 1 to 16. DTLZ takes
    `variables` and `objectives`, and WFG also `position`, the number of position ones.
    """
    return benchmark(name, **sizes).problem.with_data(None)


def front(name: str | Problem, **sizes: int) -> np.ndarray:
    """Return (N, M) points spread over the true front of a problem, or of a name with its sizes."""
    return _reference(_key(name, sizes)).copy()


def score(name: str | Problem, f: Any, **sizes: int) -> dict[str, float]:
    """Score (N, M) objectives: "r2", "hv" and "igd_plus". Lower is better for all three.

    Above five objectives there is only "igd_plus".
    """
    key = _key(name, sizes)
    reference = _reference(key)
    f = arranged(
        "f",
        f,
        _BUILT[key].problem.definition.objectives.all_names(reference.shape[1]),
        chosen=False,
    )
    return _scoring(key).score(indicators.as_points("f", f, reference.shape[1]), reference)


def benchmark(name: str, **sizes: int) -> Benchmark:
    """Return the catalogue's entry."""
    return _BUILT[_key(name, sizes)]


def has_front(problem: Problem) -> bool:
    """Tell whether `problem` is a built-in one whose true front is known."""
    key = _find(problem)
    return key is not None and _BUILT[key].front is not None


def objective_count(problem: Problem | None) -> int | None:
    """Return the number of objectives, if `problem` is a built-in one."""
    key = problem and _find(problem)
    return _BUILT[key].objectives if key else None


def spelled(name: Any) -> str:
    """Return a name without the hyphens that papers write it with."""
    return re.sub(r"(?i)^das_", "DAS", str(name).replace("-", "_"))


def _find(problem: Problem) -> tuple | None:
    for key, entry in _BUILT.items():
        if entry.problem.definition == problem.definition:
            return key
    return None


def _key(name: str | Problem, sizes: dict[str, int]) -> tuple:
    if isinstance(name, Problem):
        found = _find(name)
        if found is None or sizes:
            raise ValueError(f"{name!r} must come from problems.get, and takes no further sizes")
        return found
    name = checks.one_of("problem", spelled(name), _BUILDERS)
    free = list(inspect.signature(_BUILDERS[name]).parameters)[1:]
    for size in sizes.keys() - free:
        raise ValueError(
            f"{name} has no size {size!r}; its free sizes: {', '.join(free) or 'none'}"
        )
    key = (name, *sorted(sizes.items()))
    if key not in _BUILT:
        built = _BUILDERS[name](name, **sizes)
        _BUILT[key] = built._replace(problem=built.problem.redefined(built_in=True))
    return key


@functools.cache
def _reference(key: tuple) -> np.ndarray:
    generate = _BUILT[key].front
    if generate is None:
        raise ValueError(
            f"{key[0]} has no known true front; measure a front of it with jaxmode.hypervolume"
        )
    return generate()


@functools.cache
def _scoring(key: tuple) -> Scoring:
    return CEC2007.get(key[0]) or Scoring.around(_reference(key))
