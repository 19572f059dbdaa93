"""Rivals from outside: an algorithm of pymoo or pygmo, or a folder of any program's fronts."""

import abc
import copy
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmode.drivers import descriptions
from jaxmode.drivers.batches import in_batches
from jaxmode.drivers.job import Job
from jaxmode.files.atomic import FilePath, located
from jaxmode.files.columns import name_key
from jaxmode.files.fronts import FrontFile
from jaxmode.modelling.outputs import Columns
from jaxmode.modelling.variables import Variables
from jaxmode.operators.box import legal
from jaxmode.problems import catalogue
from jaxmode.results import indicators
from jaxmode.results.result import Result
from jaxmode.results.status import Status
from jaxmode.results.sweeps import Results
from jaxmode.studies import front_rules

PYGMO_POPULATION = 100


class Outsider(abc.ABC):
    """Anything but an `Algorithm` that gives a study fronts."""

    name: str

    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """Return what identifies it."""

    def _result(self, job: Job, seed: int, spent: int, points: tuple, **names: Any) -> Result:
        """Return the front of (x, f, g), with `f` in the user's signs."""
        x, f, g = points
        problem, objectives, seen = job.problem, job.evaluator.objectives, names["labels"]
        maximize, violation = objectives.maximized(f.shape[1], seen), np.maximum(g, 0).sum(1)
        least = np.nanmin(violation, initial=np.inf)
        rows = np.flatnonzero(
            indicators.nondominated(np.where((violation == least)[:, None], f, np.nan), maximize)
        )
        rows = rows[np.lexsort(f[rows].T[::-1])]
        return Result(
            x=x[rows],
            f=f[rows],
            g=g[rows],
            evaluations=spent,
            failures=0,
            feasible=bool(len(rows) and least == 0),
            stopped_by=Status.BUDGET,
            seed=seed,
            problem_name=problem.name,
            settings=self.settings() | {"budget": job.budget},
            objective_names=objectives.all_names(f.shape[1], seen),
            maximize=maximize,
            _variables=names.get("variables", problem.definition.variables),
        )


def outsider(item: Any) -> Outsider | None:
    """Return the rival that `item` stands for, if it is one from outside."""
    if isinstance(item, os.PathLike):
        return Fronts(item)
    solver, *population = item if isinstance(item, tuple) and len(item) == 2 else (item,)
    packages = {kind.__module__.partition(".")[0] for kind in type(solver).__mro__}
    if "pygmo" in packages:
        return Pygmo(solver, *population)
    return Pymoo(item) if "pymoo" in packages and hasattr(item, "advance") else None


class Fronts(Outsider):
    """A folder with a file or a subfolder for each problem, or with just one problem's files."""

    def __init__(self, path: FilePath) -> None:
        self.path = located(path).resolve()
        self.name = self.path.name
        if not self.path.is_dir():
            raise ValueError(f"there is no folder {path} of fronts")
        # jMetal puts the variables of each front into a file beside it.
        skipped = re.compile(
            r"[.~].*|(var|time|readme|log-).*|.*\.(npz|png|json|html|md|journal)", re.I
        )
        found = (p for p in self.path.rglob("*") if p.is_file() and not skipped.fullmatch(p.name))
        self.files = sorted(found, key=lambda p: re.sub(r"\d+", lambda m: m[0].zfill(12), str(p)))
        self.digest = descriptions.digest(
            [np.frombuffer(p.read_bytes(), np.uint8) for p in self.files]
        )

    def settings(self) -> dict[str, Any]:
        """Return the name and a digest of the files."""
        return {"name": self.name, "fronts": self.digest}

    def read(self, label: str, labels: list[str], job: Job) -> Results:
        """Return the runs on the problem with this label, among a study's `labels`."""

        def owner(path: Path) -> str | None:
            text = name_key(str(path.relative_to(self.path)))
            named = (
                n
                for n in labels
                if re.search(rf"(?<![^\W_]){re.escape(name_key(n))}(?![^\W_])", text)
            )
            return max(named, key=len, default=None)

        files = [path for path in self.files if owner(path) == label]
        if len(labels) == 1 and not files:
            others = re.compile("|".join(catalogue.names()), re.IGNORECASE)
            files = [p for p in self.files if p.parent == self.path and not others.search(p.name)]
        if not files:
            raise ValueError(
                f"{self.path} has no fronts of {label}; put that in their names or folder"
            )
        names = job.evaluator.objectives.known_names(job.labels) or ()
        tables = [FrontFile(path, hints=names) for path in files]
        count = job.evaluator.shapes.f.shape[1] if job.compiled else len(names) or tables[0].width
        fronts = [f for table in tables for f in table.fronts(names, count).values()]
        known = {"variables": Variables((), (), (), None), "labels": job.labels}
        return Results(
            self._result(job, run, job.budget, (f[:, :0], f, f[:, :0]), **known)
            for run, f in enumerate(fronts)
        )


class _Evaluations:
    """The problem as another library sees it: a box, in which all objectives are minimised."""

    def __init__(self, job: Job) -> None:
        self.job, self.spent = job, 0
        self.labels = job.labels
        box = job.evaluator.space.box()
        self.lower, self.upper = (np.array(bound[0], float) for bound in (box.lower, box.upper))
        self.decode = jax.jit(lambda u: box.decode(legal(u, box)))
        self.is_plain = not (box.is_scaled or box.integer.any() or box.shares)
        self.paid: dict[bytes, list] = {}
        self.on_host = job.problem.python_evaluator(job.dtype)
        if job.compiled:
            self.sizes = Columns.of(job.evaluator.shapes)[:2]
        else:
            self.sizes = tuple(part.shape[1] for part in self((self.lower + self.upper)[None] / 2))

    def __call__(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        evaluator = self.on_host
        x: Any = np.clip(u, self.lower, self.upper).astype(self.job.dtype)
        x = x if self.is_plain else np.asarray(self.decode(x))
        x = evaluator.repaired(x) if evaluator.has_repair else x
        if self.job.compiled:
            f, g, h, _, self.labels = in_batches(self.job, 0, x, None)
        else:
            f, g, h, _, self.labels = evaluator.values(x, None, self.labels)
        g, self.spent = evaluator.space.all_constraints(g, h), self.spent + len(x)
        self.paid |= {row.tobytes(): point for row, *point in zip(u, x, f, g, strict=True)}
        signed = np.where(evaluator.objectives.maximized(f.shape[1], self.labels), -f, f)
        worst = float(np.finfo(np.float32).max)  # Neither library ranks NaN last.
        return np.where(np.isfinite(signed).all(1)[:, None], signed, worst), np.nan_to_num(
            g, nan=worst
        )

    def archived(self) -> tuple[np.ndarray, ...]:
        """Return the (x, f, g) that an archive keeps of all evaluations."""
        x, f, g = _columns(self.paid.values())
        maximize = self.on_host.objectives.maximized(f.shape[1], self.labels)
        rows = front_rules.archived_rows(np.where(maximize, -f, f), g)
        return x[rows], f[rows], g[rows]

    def __deepcopy__(self, _: Any) -> "_Evaluations":
        return self  # pygmo copies its problem, and the count must go on.


class Solver(Outsider):
    """An algorithm of another library, which runs here one seed after the other."""

    def check(self, job: Job) -> None:
        """Refuse a job that it cannot run on equal terms."""
        if job.stochastic or len(job.start) or job.known is not None:
            raise ValueError(f"{self.name} takes no stochastic problem, start or known points")
        if job.problem.center is not None:
            raise ValueError(f"{self.name} needs bounds; give the problem those instead of center=")

    def run(self, job: Job, seed: int, rule: str | None) -> Result:
        """Return the front that a study's rule asks for."""
        with job.evaluator.precision():
            evaluations = _Evaluations(job)
            # The libraries take 32 bits, and a JAX key has 64.
            last, answer = self._solve(evaluations, job.budget, (seed ^ seed >> 32) % 2**32)
        if rule == front_rules.ARCHIVE:
            found = evaluations.archived()
        else:
            found = _columns(evaluations.paid[u.tobytes()] for u in (answer if rule else last))
        return self._result(job, seed, evaluations.spent, found, labels=evaluations.labels)

    @abc.abstractmethod
    def _solve(self, evaluations: _Evaluations, budget: int, seed: int) -> tuple[Any, Any]:
        """Return the last population, and the points that the library gives as its answer."""


def _columns(points: Iterable[list]) -> tuple[np.ndarray, ...]:
    return tuple(map(np.array, zip(*points, strict=True)))


def _plain_settings(item: Any, depth: int = 0) -> Any:
    """Return the numbers and class names within an object, as far down as settings lie."""
    if isinstance(item, (bool, int, float, str, tuple, type(None))):
        return repr(item) if " at 0x" not in repr(item) else None
    if isinstance(item, np.ndarray):
        return descriptions.digest(item)
    own = getattr(item, "__dict__", {}) if depth < 4 else {}
    parts = {k: _plain_settings(v, depth + 1) for k, v in own.items() if "time" not in k}
    return [getattr(item, "__name__", type(item).__name__), parts]


class Pymoo(Solver):
    """It finishes the generation in which the budget runs out."""

    def __init__(self, algorithm: Any) -> None:
        self.algorithm, self.name = algorithm, f"pymoo {type(algorithm).__name__}"
        if getattr(algorithm, "problem", None) is not None:
            raise ValueError(
                f"this {self.name} is set up for a problem already, and would go on with that; "
                f"pass a new one, such as {type(algorithm).__name__}(), without calling setup"
            )

    def settings(self) -> dict[str, Any]:
        """Return the name, the population and a digest of all other settings."""
        digest = descriptions.digest(repr(_plain_settings(self.algorithm)))
        return {
            "name": self.name,
            "population": getattr(self.algorithm, "pop_size", None),
            "options": digest,
        }

    def _solve(self, evaluations: _Evaluations, budget: int, seed: int) -> tuple[Any, Any]:
        from pymoo.core.problem import Problem
        from pymoo.optimize import minimize

        class Wrapped(Problem):
            def _evaluate(self, u: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
                out["F"], out["G"] = evaluations(u.astype(float))

        sizes = dict(zip(("n_obj", "n_ieq_constr"), evaluations.sizes, strict=True))
        problem = Wrapped(
            len(evaluations.lower), xl=evaluations.lower, xu=evaluations.upper, **sizes
        )
        ended = minimize(problem, self.algorithm, ("n_eval", budget), seed=seed)
        last = ended.pop.get("X").astype(float)
        # Without a feasible point, it gives no answer.
        return last, last if ended.opt is None else ended.opt.get("X").astype(float)


class Pygmo(Solver):
    """It evolves its population as often as the budget allows."""

    def __init__(self, algorithm: Any, population: int = PYGMO_POPULATION) -> None:
        import pygmo

        self.algorithm = (
            algorithm if isinstance(algorithm, pygmo.algorithm) else pygmo.algorithm(algorithm)
        )
        self.population, self.name = population, f"pygmo {self.algorithm.get_name().split(':')[0]}"

    def _continuing(self) -> Any:
        """Return a copy of the algorithm that goes on at each `evolve`, and does not start anew."""
        import pygmo

        if not self.algorithm.is_(pygmo.nspso):
            return copy.deepcopy(self.algorithm)
        # It shows its arguments, in their order, but not whether it has a memory.
        shown = re.findall(r": (.*)", self.algorithm.get_extra_info())
        kinds = int, float, float, float, float, float, int, str
        arguments = (kind(text) for kind, text in zip(kinds, shown, strict=False))
        return pygmo.algorithm(pygmo.nspso(*arguments, memory=True))

    def settings(self) -> dict[str, Any]:
        """Return the name, the population and the settings that pygmo shows."""
        lines = (line.strip() for line in self.algorithm.get_extra_info().splitlines())
        options = "; ".join(line for line in lines if line and not line.startswith("Seed"))
        return {"name": self.name, "population": self.population, "options": options}

    def _solve(self, evaluations: _Evaluations, budget: int, seed: int) -> tuple[Any, Any]:
        import pygmo

        name, (objectives, constraints) = self.name, evaluations.sizes

        class Wrapped:
            get_bounds: Callable = lambda _: (evaluations.lower, evaluations.upper)
            get_nobj: Callable = lambda _: objectives
            get_nic: Callable = lambda _: constraints

            def fitness(self, u: np.ndarray) -> np.ndarray:
                if evaluations.spent > budget:
                    raise ValueError(f"{name} needs more than {budget} evaluations; lower its gen")
                return np.hstack(evaluations(u[None]))[0]

        algorithm = self._continuing()
        if algorithm.has_set_seed():
            algorithm.set_seed(seed)
        population, cost = pygmo.population(Wrapped(), self.population, seed=seed), 1
        while cost and evaluations.spent + cost <= budget:
            before, population = evaluations.spent, algorithm.evolve(population)
            cost = evaluations.spent - before
        return population.get_x(), population.get_x()
