"""`jaxmode bench`: measure throughput against batch size on this machine's devices."""

import argparse
import itertools
from pathlib import Path
from typing import Any

import jax

from jaxmode import checks
from jaxmode.algorithms import registry
from jaxmode.cli import algorithms as choices
from jaxmode.cli import arguments as shared
from jaxmode.cli import runtime
from jaxmode.drivers import throughput
from jaxmode.drivers.progress import progress_bar
from jaxmode.files import store
from jaxmode.files.atomic import check_writable, write_text
from jaxmode.files.tables import Table
from jaxmode.files.writing import to_json, write_json
from jaxmode.problems import catalogue
from jaxmode.results.plots import save_figure
from jaxmode.seeds import checked_seeds
from jaxmode.version import versions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    add, several = parser.add_argument, {"nargs": "+", "action": "extend"}
    counts: dict[str, Any] = {"type": shared.count, "metavar": "N", **several}
    add("--problem", default="ZDT1", metavar="NAME", help="a built-in problem (default: ZDT1)")
    shared.add_sizes(parser)
    add("--algorithm", default="mode-de", help=f"{choices.HELP} (default: mode-de)")
    add("--seeds", **counts, help="batch sizes (default: 1 8 64, and 512 4096 off the CPU)")
    add("--population", **counts, help="(default: 100 400)")
    add(
        "--dtype",
        nargs="+",
        action="extend",
        choices=["float64", "float32"],
        help="(default: both)",
    )
    add("--seconds", type=float, default=1.0, metavar="S", help="to time each case (default: 1)")
    add("--out", metavar="DIR", help="write bench.md, bench.json and bench.png here")
    add("--overwrite", action="store_true", help="replace those files")


def execute(arguments: argparse.Namespace) -> int:
    """Measure every combination, and print and write the table."""
    # A cache would hide the time that compilation takes.
    runtime.configure_jax(cache=False)
    problem = catalogue.get(arguments.problem, **shared.given(arguments, *shared.SIZES))
    with runtime.stdout_to_stderr():
        arguments.algorithm, make, options = choices.parsed(arguments.algorithm)
    size, usual = (
        ("batch", (1, 4)) if "batch" in registry.takes(make) else ("population", (100, 400))
    )
    algorithms = [registry.made(make, {size: n} | options) for n in arguments.population or usual]
    batches = arguments.seeds or [
        1,
        8,
        64,
        *([] if jax.default_backend() == "cpu" else [512, 4096]),
    ]
    batches = sorted({len(checked_seeds(seeds)) for seeds in batches})
    seconds = checks.number_within("seconds", arguments.seconds, 0, 600)
    files = [
        Path(arguments.out, f"bench.{kind}") for kind in ("md", "json", "png") if arguments.out
    ]
    for path in files:
        check_writable("--out", path)
        if path.exists() and not arguments.overwrite:
            raise ValueError(f"{path} exists; use another --out, or add --overwrite")

    dtypes = arguments.dtype or ("float64", "float32")
    cases = list(itertools.product(dtypes, algorithms, batches))
    rows = []
    with progress_bar(None, "bench", len(cases), 0, unit="cases") as bar:
        for dtype, algorithm, seeds in cases:
            rows.append(throughput.measure(problem, algorithm, seeds, dtype, seconds))
            bar.update()

    hardware = f"{jax.local_device_count()} × {jax.local_devices()[0].device_kind}"
    table = Table(f"{arguments.algorithm} on {problem.name}, {hardware}; times are per seed", rows)
    document = {
        "kind": "bench",
        "format": store.FORMAT,
        "versions": versions(),
        "devices": hardware,
    }
    document |= {"problem": problem.name, "algorithm": arguments.algorithm, "cases": rows}
    if files:
        write_text(files[0], table.to_markdown())
        write_json(files[1], document)
        _plot(rows, table.title.partition(";")[0], files[2])
    print(to_json(document) if arguments.json else table.to_text().rstrip())
    return 0


def _plot(rows: list[dict[str, Any]], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    ax = Figure(layout="constrained").add_subplot()
    for (dtype, size), group in itertools.groupby(
        rows, lambda row: (row["dtype"], row["population"])
    ):
        points = [(row["seeds"], row["evaluations_per_second"] / 1e6) for row in group]
        ax.plot(*zip(*points, strict=True), "o-", label=f"population {size}, {dtype}")
    ax.set(
        xscale="log", xlabel="seeds", ylabel="million evaluations per second", title=title, ylim=0
    )
    ax.legend()
    save_figure(ax.figure, path)
