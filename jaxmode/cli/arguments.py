"""Arguments that several subcommands share."""

import argparse
from typing import Any

SIZES = ("variables", "objectives", "difficulty")


def count(text: str) -> int:
    """Parse a whole number, also when written as 5e5 or 500_000."""
    value = float(text)
    if not value.is_integer():
        raise ValueError(text)
    return int(value)


def add_sizes(parser: argparse.ArgumentParser) -> None:
    """Add the free sizes of the classic problems."""
    parser.add_argument(
        "--variables",
        type=count,
        metavar="D",
        help="size of a ZDT, DTLZ, WFG, UF or DASCMOP problem",
    )
    parser.add_argument(
        "--objectives", type=count, metavar="M", help="objectives of a DTLZ or WFG problem"
    )
    parser.add_argument("--difficulty", type=count, metavar="1-16", help="of a DASCMOP problem")


def add_decimal(parser: argparse.ArgumentParser) -> None:
    """Add `--decimal`."""
    parser.add_argument(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the file's decimal mark, if it is ambiguous",
    )


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named arguments that the user gave."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
