"""`asynchronous=True` beside an ordinary run and Optuna, with calls of very different lengths."""

import dataclasses
import functools
import hashlib
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import jaxmode
from experiments import common, peers
from jaxmode.files.tables import Table
from jaxmode.results import indicators

WORKERS, BUDGETS, SEEDS, VARIABLES = 8, (200, 2_000), 4, 10
# For the comparison at equal evaluations, where only the order of the results matters.
SHORT_CALL = 0.1
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(VARIABLES, VARIABLES)))[0]


def zdt1(x: np.ndarray) -> tuple[float, ...]:
    """Zitzler, Deb and Thiele's (2000) first problem."""
    distance = 1 + 9 * x[1:].mean()
    return x[0], distance - np.sqrt(x[0] * distance)


def dtlz2(x: np.ndarray) -> tuple[float, ...]:
    """An eighth of a sphere (Deb, Thiele, Laumanns and Zitzler 2002)."""
    radius, (up, across) = 1 + ((x[2:] - 0.5) ** 2).sum(), x[:2] * np.pi / 2
    level = radius * np.cos(up)
    return level * np.cos(across), level * np.sin(across), radius * np.sin(up)


def cones(x: np.ndarray) -> tuple[float, ...]:
    """Two rotated sums of absolute values, whose kinks a model cannot follow."""
    return tuple(np.abs(ROTATION @ (x - middle)).sum() for middle in (0.3, 0.7))


FUNCTIONS = {"ZDT1": zdt1, "DTLZ2": dtlz2, "rotated cones": cones}


@dataclasses.dataclass(frozen=True)
class Simulator:
    """A function that sleeps for a log-normal time with σ = 1, and tells when it ran."""

    name: str
    mean_seconds: float

    def __call__(self, x: np.ndarray) -> Any:
        """Return the objectives, and the call's start and end on the wall clock."""
        started, seed = time.time(), hashlib.sha256(x.tobytes()).digest()
        time.sleep(self.mean_seconds * np.random.default_rng(list(seed)).lognormal(-0.5, 1))
        return FUNCTIONS[self.name](x), np.array([started, time.time()])


def problem_of(name: str, mean_seconds: float) -> jaxmode.Problem:
    """Return the problem, with its calls' times as extra outputs."""
    simulator = Simulator(name, mean_seconds)
    return jaxmode.Problem(simulator, 0, np.ones(VARIABLES), traceable=False, has_aux=True)


@functools.cache
def long_run(name: str) -> np.ndarray:
    """Return the front by which the others are measured."""
    problem = jaxmode.Problem(FUNCTIONS[name], 0, np.ones(VARIABLES), traceable=False)
    return jaxmode.minimize(problem, evaluations=100_000).f


def share(name: str, f: np.ndarray) -> float:
    """Return the hypervolume of some points, as a share of the long run's."""
    own, best = indicators.relative_volumes([f, long_run(name)], long_run(name))
    return float(own / best)


def shares_at_equal_evaluations(name: str, budgets: tuple, seed: int) -> list[list[float]]:
    """Return each budget's share for an ordinary run, and for an asynchronous one."""
    found = []
    for asynchronous in (False, True):
        problem = problem_of(name, SHORT_CALL * asynchronous)
        with ThreadPoolExecutor(WORKERS) as threads:
            options: Any = {"executor": threads, "asynchronous": asynchronous}
            runs = [jaxmode.minimize(problem, None, n, seed, **options) for n in budgets]
        found.append([share(name, run.f) for run in runs])
    return found


def optuna_calls(simulator: Simulator, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and the times of TPE's trials, in as many threads as there are workers."""
    import optuna

    calls = []

    def objective(trial: Any) -> Any:
        x = [trial.suggest_float(f"x{index}", 0, 1) for index in range(VARIABLES)]
        calls.append(call := simulator(np.array(x)))
        return call[0]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    directions: Any = ["minimize"] * long_run(simulator.name).shape[1]
    sampler = optuna.samplers.TPESampler(seed=0, constant_liar=True)
    study = optuna.create_study(directions=directions, sampler=sampler)
    study.optimize(objective, timeout=seconds, n_jobs=WORKERS)
    return np.array([f for f, _ in calls]), np.array([times for _, times in calls])


def busy_share(times: np.ndarray) -> float:
    """Return the workers' share of time in calls, from when all have begun to the last start."""
    starts = np.sort(times[:, 0])
    first, last = starts[2 * WORKERS], starts[-1]
    return float(np.ptp(times.clip(first, last), axis=1).sum() / (WORKERS * (last - first)))


def at_equal_time(name: str, budget: int, mean_seconds: float) -> list[dict[str, Any]]:
    """Give the others the time that the asynchronous run takes, counted from each first call."""
    problem = problem_of(name, mean_seconds)
    log: Any = jaxmode.minimize(problem, None, budget, workers=WORKERS, asynchronous=True).log
    seconds = float(np.ptp(log.aux))

    def is_late(_: Any) -> bool:
        begun.append(time.time())
        return begun[-1] - begun[0] > seconds

    begun: list[float] = []
    ordinary: Any = jaxmode.minimize(problem, None, budget, workers=WORKERS, callback=is_late).log
    runs = {
        "asynchronous": (log.f, log.aux),
        "ordinary": (ordinary.f, ordinary.aux),
        "Optuna's TPE": optuna_calls(Simulator(name, mean_seconds), seconds),
    }
    rows = []
    for label, (f, times) in runs.items():
        in_time = times[:, 1] - times.min() <= seconds
        row = {"run": label, "seconds": round(seconds), "evaluations": int(in_time.sum())}
        busy, volume = busy_share(times), share(name, f[in_time])
        rows.append(row | {"busy": f"{busy:.1%}", "hypervolume": f"{volume:.3f}"})
    return rows


def main() -> None:
    """Write a page for each of the two comparisons."""
    arguments = common.parse(__doc__, ("fronts", "time"))
    budgets, names = ((48,), ["ZDT1"]) if arguments.quick else (BUDGETS, list(FUNCTIONS))
    method = (
        f"The problems have {VARIABLES} variables, and there are {WORKERS} workers. A hypervolume "
        "is a share of that of a\nrun of 100,000 evaluations, with objectives scaled to its front "
        "and the reference at 1.1."
    )
    if "fronts" in arguments.only:
        seeds = range(1 if arguments.quick else SEEDS)
        tasks = [(name, budgets, seed) for name in names for seed in seeds]
        found = peers.run_all(shares_at_equal_evaluations, tasks, arguments.work / "asynchronous")
        rows = []
        for name in names:
            medians = np.median([found[name, budgets, seed] for seed in seeds], 0)
            for budget, (ordinary, own) in zip(budgets, medians.T, strict=True):
                volumes = {"ordinary": ordinary, "asynchronous": own, "ratio": own / ordinary}
                row = {"problem": name, "evaluations": budget}
                rows.append(row | {label: f"{value:.3f}" for label, value in volumes.items()})
        common.write_page(
            arguments.out / "asynchronous_fronts.md",
            "Asynchronous runs at equal evaluations",
            f"Made by `python -m experiments.asynchronous --only fronts`.\n{method}\nCalls sleep "
            f"for log-normal times with σ = 1 and a mean of {SHORT_CALL} s.",
            Table(f"Median hypervolume over {len(seeds)} seeds", rows),
        )
    if "time" in arguments.only:
        mean = 0.3 if arguments.quick else 1
        common.write_page(
            arguments.out / "asynchronous_time.md",
            "Asynchronous runs at equal wall time",
            f"Made by `python -m experiments.asynchronous --only time` on {common.machine()}.\n"
            f"{method}\nCalls sleep for log-normal times with σ = 1 and a mean of {mean} s. Each "
            "row is one run, and counts all its points.\nThe busy share is taken from the start of "
            f"call {2 * WORKERS + 1} to the start of the last one.\nOptuna has "
            f"`constant_liar=True` and `n_jobs={WORKERS}`.",
            *(Table(f"ZDT1, {n:,} evaluations", at_equal_time("ZDT1", n, mean)) for n in budgets),
        )


if __name__ == "__main__":
    main()
