"""`jaxmode problems`: list the built-in problems."""

import argparse

from jaxmode import checks
from jaxmode.files.tables import Table
from jaxmode.files.writing import to_json
from jaxmode.problems import catalogue


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument("suite", nargs="?", help=f"only one of {', '.join(catalogue.SUITES)}")


def execute(arguments: argparse.Namespace) -> int:
    """Print the list."""
    suites = (
        [checks.one_of("suite", arguments.suite, catalogue.SUITES)]
        if arguments.suite
        else catalogue.SUITES
    )
    rows = [
        {
            "name": name,
            "suite": suite,
            "variables": len((entry := catalogue.benchmark(name)).problem.lower),
            "objectives": entry.objectives,
            "constrained": bool(entry.problem.definition.functions.constraints),
            "true_front": entry.front is not None,
        }
        for suite in suites
        for name in catalogue.names(suite)
    ]
    print(
        to_json({"problems": rows})
        if arguments.json
        else Table("Problems", rows).to_text().rstrip()
    )
    return 0
