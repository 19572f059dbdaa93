"""From `--algorithm` and the flags of settings to labelled algorithms."""

import argparse
import itertools
import re
from pathlib import Path
from typing import Any

from jaxmode.algorithms import registry
from jaxmode.algorithms.mode.algorithm import STRATEGIES
from jaxmode.cli import user_files
from jaxmode.cli.arguments import count, given
from jaxmode.studies.outside import Fronts
from jaxmode.studies.runner import as_algorithm

HELP = f"{', '.join(registry.ALGORITHMS)} or file.py:name, with any :option=value,..."
SETTINGS = ("scale", "crossover", "strategy", "population", "archive")
_IN_A_FILE = re.compile(r"(.*\.py:\w+)(?::(.*))?")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    group = parser.add_argument_group(
        "algorithms", "Each flag may be repeated, and goes to every algorithm with that setting."
    )

    def add(name: str, **options: Any) -> None:
        group.add_argument(name, action="append", **options)

    add("--algorithm", help=f"{HELP}; or a folder of fronts (default: by the problem and budget)")
    add("--scale", type=float, metavar="F", help="the size of a mutation")
    add("--crossover", type=float, metavar="CR", help="the share of variables that a trial changes")
    add("--strategy", choices=list(STRATEGIES), help="for mode and mode-de (default: rand/1)")
    add("--population", type=count, metavar="N", help="parents, and trials per generation")
    add("--archive", type=count, metavar="N", help="the largest size of a front")


def parsed(text: str) -> tuple[str, Any, dict[str, Any]]:
    """Return the name, what makes the algorithm, and the options that follow the name."""
    if found := _IN_A_FILE.fullmatch(text):
        return *user_files.load_algorithm(found[1]), registry.options_in(found[2] or "")
    if text.endswith(".py"):
        raise ValueError(f"{text} does not say which algorithm in the file to run; add :name")
    if Path(text).expanduser().is_dir() and isinstance(fronts := as_algorithm(text), Fronts):
        return fronts.name, lambda: fronts, {}
    name, _, options = text.partition(":")
    return registry.named(name)().name, registry.named(name), registry.options_in(options)


def chosen(arguments: argparse.Namespace, texts: list[str]) -> dict[str, Any]:
    """Return an algorithm for each text and each combination of the flags that it takes."""
    flags = {name: list(dict.fromkeys(v)) for name, v in given(arguments, *SETTINGS).items()}
    algorithms: dict[str, Any] = {}
    used: set[str] = set()
    for text in dict.fromkeys(texts):
        name, make, options = parsed(text)
        own = {flag: flags[flag] for flag in flags if flag in registry.takes(make)}
        used |= own.keys()
        own = {flag: values for flag, values in own.items() if flag not in options}
        for values in itertools.product(*own.values()):
            settings = dict(zip(own, values, strict=True))
            shown = options | {flag: v for flag, v in settings.items() if len(own[flag]) > 1}
            label = f"{name}:{','.join(f'{k}={v}' for k, v in shown.items())}" if shown else name
            if label in algorithms and name not in registry.ALGORITHMS:
                label = text
            algorithms[label] = registry.made(make, settings | options)
    for flag in flags.keys() - used:
        raise ValueError(
            f"{', '.join(algorithms)} has no --{flag}; add --algorithm mode-de to set it"
        )
    return algorithms
