"""What the experiments share: their arguments, folders and output."""

import argparse
import json
import platform
from pathlib import Path
from typing import Any

from jaxmode.cli.runtime import configure_jax
from jaxmode.drivers.devices import core_count
from jaxmode.files.atomic import write_text
from jaxmode.files.tables import Table
from jaxmode.version import versions

HERE = Path(__file__).parent


def parse(
    description: str | None,
    parts: tuple[str, ...] = (),
    cache: bool = True,
    optional: tuple[str, ...] = (),
) -> argparse.Namespace:
    """Read the arguments, and set JAX up."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to check the script")
    parser.add_argument("--work", type=Path, default=HERE / "work", help="keeps finished runs")
    parser.add_argument(
        "--out", type=Path, help="for tables and plots (default: experiments/results)"
    )
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts + optional, default=parts)
    arguments = parser.parse_args()
    if arguments.quick:
        arguments.work /= "quick"
    arguments.out = arguments.out or (arguments.work if arguments.quick else HERE / "results")
    configure_jax(cache)
    return arguments


def published(name: str) -> dict[str, Any]:
    """Return others' figures, by problem."""
    return json.loads((HERE / "published" / f"{name}.json").read_text())["problems"]


def machine() -> str:
    """Describe the hardware and the libraries."""
    processor = platform.processor() or platform.machine()
    if (cpus := Path("/proc/cpuinfo")).exists():
        models = [line for line in cpus.read_text().splitlines() if line.startswith("model name")]
        processor = models[0].partition(": ")[2] if models else processor
    libraries = ", ".join(f"{name} {version}" for name, version in versions().items())
    return f"{core_count()} cores of {processor}; {libraries}"


def write_page(path: Path, title: str, *parts: str | Table) -> None:
    """Write paragraphs and tables as Markdown, and show them."""
    blocks = [part.to_markdown() if isinstance(part, Table) else f"{part}\n" for part in parts]
    write_text(path, "\n".join([f"# {title}\n", *blocks]))
    print(*(part.to_text() if isinstance(part, Table) else part for part in parts), sep="\n")
