"""jaxmode's speed beside its peers and an earlier release. Run nothing else meanwhile.

EvoX joins if it is installed, or if EVOX_PYTHON names a Python that has it. JAX_PYTHON may name a
Python with another JAX, to compare the two. BASELINE may name another commit to compare with.
"""

import argparse
import contextlib
import importlib.util
import itertools
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments import common, stages
from experiments.timing import our_problem
from jaxmode import problems
from jaxmode.drivers.devices import core_count
from jaxmode.files.tables import Table
from jaxmode.results import indicators
from jaxmode.results.plots import save_figure
from jaxmode.studies.statistics import Row

OURS = "jaxmode MODE-DE"
ONE_CORE_PEERS = {
    "pymoo NSDE": ("pymoo", {}),
    "pygmo NSGA-II": ("pygmo", {"algorithm": "nsga2"}),
    "pygmo MOEA/D": ("pygmo", {"algorithm": "moead"}),
    "fcmaes MODE": ("fcmaes", {}),
    "pymoors NSGA-II": ("pymoors", {}),
}
BASELINE = os.environ.get("BASELINE", "10e22e1")
Page = list[str | Table]


def job(
    name: str,
    python: str = sys.executable,
    cache: str = "",
    checkout: Path = common.HERE.parent,
    **settings: Any,
) -> Row:
    """Run a job of `timing` in a fresh process, and add that process's wall time."""
    environment = {k: v for k, v in os.environ.items() if k == "JAX_PLATFORMS" or k[:4] != "JAX_"}
    environment |= {"XDG_CACHE_HOME": cache} if cache else {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command, started = (
        [python, "-m", "experiments.timing", name, json.dumps(settings)],
        time.perf_counter(),
    )
    output = subprocess.run(
        command, cwd=checkout, env=environment, check=True, stdout=subprocess.PIPE
    )
    return json.loads(output.stdout.splitlines()[-1]) | {"wall": time.perf_counter() - started}


def on_every_core(name: str, **settings: Any) -> Row:
    """Run a one-core peer once per core at the same time."""
    with ThreadPoolExecutor(core_count()) as pool:
        runs = list(pool.map(lambda seed: job(name, seed=seed, **settings), range(core_count())))
    totals = {"runs": len(runs), "megabytes": sum(run["megabytes"] for run in runs)}
    return runs[0] | totals | {"seconds": np.mean([run["seconds"] for run in runs])}


def in_turns(jobs: dict[str, Callable[[], Row]], rounds: int) -> dict[str, Row]:
    """Run the jobs in turns, so that a slow spell of the machine hits all. Return median times."""
    outcomes = [{label: run() for label, run in jobs.items()} for _ in range(rounds)]
    return {
        label: first
        | {
            key: float(np.median([outcome[label][key] for outcome in outcomes]))
            for key in first.keys() & {"seconds", "compile", "wall", "with", "without"}
        }
        for label, first in outcomes[0].items()
    }


def contestants(work: Row, quick: bool) -> dict[str, Callable[[], Row]]:
    """Return a job for each optimiser that is present."""
    ours: Row = work | {"seeds": 30, "rounds": 3}
    jobs: dict[str, Callable[[], Row]] = {OURS: partial(job, "jaxmode", **ours)}
    if not quick:
        jobs["jaxmode adaptive"] = partial(job, "jaxmode", algorithm="adaptive", **ours)
    for label, (name, options) in reversed(ONE_CORE_PEERS.items()):
        jobs[label] = partial(on_every_core, name, **work, **options)
    if other := os.environ.get("JAX_PYTHON"):
        command = [other, "-c", "import jax; print(jax.__version__)"]
        version = subprocess.check_output(command, text=True).strip()
        jobs[f"MODE-DE on jax {version}"] = partial(job, "jaxmode", other, **ours)
    evox = os.environ.get("EVOX_PYTHON") or (importlib.util.find_spec("evox") and sys.executable)
    if evox and not quick:
        jobs["EvoX NSGA-II"] = partial(job, "evox", evox, seed=0, **work)
    return jobs


def volume(f: Any, objectives: int) -> float:
    """Return a front's hypervolume, scaled to the true front, with the reference at 1.1."""
    return float(
        indicators.relative_volumes([np.array(f)], problems.front(our_problem(objectives)))[0]
    )


def throughput(arguments: argparse.Namespace) -> Page:
    """Compare the time per generation and seed."""
    generations, rounds = (10, 1) if arguments.quick else (500, 3)
    rows = []
    for objectives in (2,) if arguments.quick else (2, 3, 5):
        work: Row = {"objectives": objectives, "generations": generations}
        outcomes = in_turns(contestants(work, arguments.quick), rounds)
        pace = {
            label: 1e6 * o["seconds"] / (generations * o["runs"]) for label, o in outcomes.items()
        }
        rows += [
            {"objectives": objectives, "optimiser": label, "µs": float(pace[label])}
            | {
                "times MODE-DE's": f"{pace[label] / pace[OURS]:.2f}",
                "compile s": outcome.get("compile"),
            }
            | {
                "peak MB": round(outcome["megabytes"]),
                "hypervolume": f"{volume(outcome['f'], objectives):.3f}",
            }
            for label, outcome in outcomes.items()
        ]
    plot(rows, arguments)
    return [
        "Population 100, 30 variables, float64 (EvoX: float32); ZDT1 for two objectives, else\n"
        "DTLZ2. jaxmode runs 30 seeds and keeps its archive of 100, 150 or 800; the peers keep\n"
        "none, and a one-core peer runs a process per core.\n"
        f"Times are medians of {rounds} rounds in turns. "
        f"Hypervolume is seed 0's after {generations} generations.",
        Table("Wall time per generation and seed, on all cores", rows),
    ]


def plot(rows: list[Row], arguments: argparse.Namespace) -> None:
    """Draw a bar per optimiser and number of objectives."""
    groups = sorted({row["objectives"] for row in rows})
    figure = Figure(figsize=(9, 3), layout="constrained")
    axes = figure.subplots(1, len(groups), sharex=True, sharey=True, squeeze=False)[0]
    for ax, objectives in zip(axes, groups, strict=True):
        shown = sorted(
            (r for r in rows if r["objectives"] == objectives and " on " not in r["optimiser"]),
            key=lambda r: -r["µs"],
        )
        colours = ["C0" if row["optimiser"].startswith("jaxmode") else "0.6" for row in shown]
        bars = ax.barh(
            [row["optimiser"] for row in shown], [row["µs"] for row in shown], color=colours
        )
        ax.bar_label(bars, fmt="%.0f", padding=2)
        ax.set(
            xscale="log",
            xlim=(5, 20_000),
            title=f"{objectives} objectives",
            xlabel="µs per generation and seed",
        )
    save_figure(figure, arguments.out / "speed.png")


@contextlib.contextmanager
def baseline_checkout() -> Iterator[Path]:
    """Yield a folder with the baseline's package and this checkout's jobs."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", BASELINE], cwd=common.HERE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        shutil.copy(common.HERE / "timing.py", Path(folder, "experiments"))
        if (builder := Path(folder, "jaxmode", "kernels", "library.py")).exists():
            subprocess.run([sys.executable, builder, builder.parent], check=True)
        yield Path(folder)


def baseline(arguments: argparse.Namespace) -> Page:
    """Time sweeps, their compilation and the embedded step, beside an earlier commit."""
    generations, rounds = (10, 1) if arguments.quick else (500, 5)
    cases = list(itertools.product(("mode_de", "adaptive"), (2, 3, 5)))
    sweeps, embedded = [], []
    with baseline_checkout() as earlier:
        checkouts = {BASELINE: earlier, "now": common.HERE.parent}

        def both(name: str, turns: int, **work: Any) -> Any:
            jobs: Row = {k: partial(job, name, checkout=v, **work) for k, v in checkouts.items()}
            return in_turns(jobs, turns).values()

        for algorithm, objectives in cases[:1] if arguments.quick else cases:
            case: Row = {"algorithm": algorithm, "objectives": objectives}
            old, new = both("jaxmode", rounds, **case, generations=generations, seeds=30, rounds=3)
            to_pace = 1e6 / (generations * new["runs"])
            sweeps.append(
                case
                | {f"{BASELINE} µs": old["seconds"] * to_pace, "µs": new["seconds"] * to_pace}
                | {"times as fast": f"{old['seconds'] / new['seconds']:.2f}"}
                | {f"{BASELINE} compile s": old["compile"], "compile s": new["compile"]}
                | {"share": f"{new['compile'] / old['compile']:.2f}"}
            )
            outcomes = both("embedded", 1, **case, generations=generations // 5)
            embedded.append(
                case
                | {
                    label: f"{outcome['without'] / outcome['with']:.2f}"
                    for label, outcome in zip(checkouts, outcomes, strict=True)
                }
            )
    return [
        f"The throughput benchmark's work, beside commit {BASELINE}. "
        f"Times are medians of {rounds} rounds in turns.",
        Table("Sweeps of 30 seeds: wall time per generation and seed, and compilation", sweeps),
        Table("In a user's jit: the time without compiler_options() over that with", embedded),
    ]


def populations(arguments: argparse.Namespace) -> Page:
    """Time large populations beside moocore's sorting of as many parents and trials."""
    generations, rounds = (2, 1) if arguments.quick else (30, 3)
    cases = list(itertools.product((2, 3), (1000, 10_000, 100_000, 200_000)))
    rows = []
    for objectives, size in cases[:1] if arguments.quick else cases:
        work: Row = {"objectives": objectives, "population": size}
        jobs: Row = {
            "ours": partial(job, "jaxmode", **work, generations=generations, seeds=1),
            "moocore": partial(job, "moocore", objectives=objectives, points=2 * size),
        }
        ours, sorting = in_turns(jobs, rounds if size <= 10_000 else 1).values()
        seconds = ours["seconds"] / generations
        rows.append(
            work
            | {"ms": 1e3 * seconds, "ns over N log₂ N": 1e9 * seconds / (size * math.log2(size))}
            | {"moocore ms": 1e3 * sorting["seconds"]}
            | {"times moocore's": f"{seconds / sorting['seconds']:.2f}"}
            | {"peak MB": round(ours["megabytes"])}
        )
    return [
        f"One seed of MODE-DE for {generations} generations, with 30 variables in float64. "
        "moocore's `pareto_rank`\nsorts twice as many uniformly random points.",
        Table("Wall time per generation", rows),
    ]


def devices(arguments: argparse.Namespace) -> Page:
    """Time one run on one CPU device and on two, and a convergence curve in a `scan`."""
    generations, rounds = (10, 1) if arguments.quick else (600, 3)
    ways = {"one device": (1, False), "two": (2, False), "two, named in devices=": (2, True)}
    runs = []
    for steps in (10, 50_000):
        work: Row = {"steps": steps, "generations": generations}
        jobs: Row = {
            label: partial(job, "pendulum", devices=count, named=named, **work)
            for label, (count, named) in ways.items()
        }
        outcomes = in_turns(jobs, rounds)
        alone = outcomes["one device"]
        runs += [
            {"steps": steps, "on": label, "seconds": f"{outcome['seconds']:.1f}"}
            | {"times as fast": f"{alone['seconds'] / outcome['seconds']:.2f}"}
            | {"same front": "yes" if outcome["f"] == alone["f"] else "no"}
            for label, outcome in outcomes.items()
        ]
    curves = []
    for objectives in (2, 3):
        outcome = job("curve", objectives=objectives, generations=generations // 3)
        ratio = outcome["with"] / outcome["without"]
        curves.append({"objectives": objectives, "times the time": f"{ratio:.2f}"})
    return [
        f"MODE-DE tunes a pendulum's controller for {generations} generations of 100, with a "
        f"simulation of so many\nsteps. Times include compilation, and are medians of {rounds} "
        "rounds in turns.",
        Table("One call of minimize", runs),
        Table("The hypervolume of 30 seeds after each generation, in a scan", curves),
    ]


def waiting(arguments: argparse.Namespace) -> Page:
    """Time a short run beside pymoo's NSGA-II, as whole processes and as calls."""
    rounds, fresh = 1 if arguments.quick else 5, itertools.count(1)

    def run(library: str, cache: str, calls: int, traceable: bool = True) -> Row:
        centres = [1 + next(fresh) / 1000 for _ in range(calls)]
        with tempfile.TemporaryDirectory() as empty:
            settings: Row = {"library": library, "centres": centres, "traceable": traceable}
            return job("small", cache=cache or empty, **settings)

    with tempfile.TemporaryDirectory() as kept:
        ours = partial(run, "jaxmode", kept)
        ours(1), ours(1, False)
        cases = {
            "pymoo's process": ("wall", partial(run, "pymoo", "", 1)),
            "pymoo's call": ("seconds", partial(run, "pymoo", "", 2)),
            "First process ever": ("wall", partial(run, "jaxmode", "", 1)),
            "A later process, with a changed function": ("wall", partial(ours, 1)),
            "A call after editing the function": ("seconds", partial(ours, 2)),
            "A later process, with a plain Python function": ("wall", partial(ours, 1, False)),
            "A further call with a plain Python function": ("seconds", partial(ours, 2, False)),
        }
        outcomes = in_turns({label: case for label, (_, case) in cases.items()}, rounds)
    theirs = {"wall": outcomes["pymoo's process"], "seconds": outcomes["pymoo's call"]}
    rows = [
        {"": label, "seconds": f"{outcomes[label][kind]:.2f}"}
        | {"times pymoo's": f"{outcomes[label][kind] / theirs[kind][kind]:.2f}"}
        for label, (kind, _) in cases.items()
    ]
    return [
        "Two quadratic objectives of three variables, 10,000 evaluations, no algorithm named. "
        f"pymoo's NSGA-II\ncalls the same function. Times are medians of {rounds} rounds in turns.",
        Table("A process beside a process, and a call beside a call", rows),
    ]


def target(arguments: argparse.Namespace) -> Page:
    """Time each optimiser to a given hypervolume, doubling the budget until it gets there."""
    optimisers: Row = {"jaxmode adaptive": ("default", {})} | ONE_CORE_PEERS
    rows = []
    for objectives, wanted in [(2, 0.1)] if arguments.quick else [(2, 0.86), (3, 0.69)]:
        for label, (name, options) in optimisers.items():
            found = job(
                "doubling", library=name, objectives=objectives, wanted=wanted, options=options
            )
            rows.append({"objectives": objectives, "hypervolume": str(wanted), "optimiser": label})
            rows[-1] |= {key: found.get(key, "not reached") for key in ("evaluations", "seconds")}
            rows[-1]["compile s"] = found.get("compile")
    return [Table("Time to a hypervolume, one seed; budgets double from 2,500 to 80,000", rows)]


def growth(arguments: argparse.Namespace) -> Page:
    """Vary one size at a time."""
    usual: Row = {
        "objectives": 2,
        "population": 100,
        "variables": 30,
        "seeds": 2,
        "generations": 500,
    }
    changes: list[dict[str, int]] = [
        *({"variables": size, "generations": 300} for size in (300, 3000)),
        *(
            {"seeds": count, "generations": length}
            for count, length in ((1, 500), (30, 500), (300, 100), (3000, 100))
        ),
        {"generations": 20_000},
    ]
    rows = []
    for change in changes[:1] if arguments.quick else changes:
        sizes: Row = usual | change
        outcome = job("jaxmode", **sizes)
        pace = 1e6 * outcome["seconds"] / (sizes["generations"] * sizes["seeds"])
        rows.append(
            sizes
            | {"µs": pace, "compile s": outcome["compile"], "peak MB": round(outcome["megabytes"])}
        )
    return [Table("MODE-DE: wall time per generation and seed", rows)]


def profile(arguments: argparse.Namespace) -> Page:
    """Time the stages."""
    return list(stages.tables(arguments.quick))


if __name__ == "__main__":
    every_part = throughput, baseline, populations, devices, waiting, target, growth, profile
    parts = {part.__name__: part for part in every_part}
    options = common.parse(__doc__, tuple(parts))
    for name in options.only:
        method = f"Made by `python -m experiments.speed --only {name}` on {common.machine()}."
        common.write_page(
            options.out / f"speed_{name}.md", f"Speed: {name}", method, *parts[name](options)
        )
