"""`jaxmode score`: give the indicators of a front made by any program."""

import argparse

from jaxmode.cli import arguments as shared
from jaxmode.files.columns import Wanted
from jaxmode.files.reading import read_points
from jaxmode.files.writing import to_json
from jaxmode.problems import catalogue
from jaxmode.problems.scoring import Scoring
from jaxmode.results import indicators


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument("file", metavar="FILE", help="a table with a point in each row")
    against = parser.add_mutually_exclusive_group(required=True)
    against.add_argument("--problem", metavar="NAME", help="a built-in problem with a true front")
    against.add_argument("--front", metavar="FILE", help="your own reference front")
    shared.add_sizes(parser)
    parser.add_argument("--columns", metavar="A,B", help="the objectives' names, or numbers from 1")
    parser.add_argument("--maximize", metavar="1,2", help="with --front: the maximised objectives")
    shared.add_decimal(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Print the scores."""
    columns = [name.strip() for name in arguments.columns.split(",")] if arguments.columns else []
    sizes = shared.given(arguments, *shared.SIZES)
    if arguments.problem is None:
        front, _ = read_points(arguments.front, Wanted("f", columns=columns), arguments.decimal)
    elif arguments.maximize:
        raise ValueError("--maximize goes with --front; the built-in problems are all minimised")
    else:
        front = catalogue.front(arguments.problem, **sizes)
    objectives = front.shape[1]
    if len(columns) not in (0, objectives):
        raise ValueError(
            f"--columns names {len(columns)} columns, but there are {objectives} objectives"
        )
    names = [f"f{m + 1}" for m in range(objectives)]
    f, _ = read_points(arguments.file, Wanted("f", names, columns=columns), arguments.decimal)
    if arguments.problem is None:
        sign = indicators.signs(_maximized(arguments.maximize, objectives), objectives)
        scores = Scoring.around(front * sign).score(f * sign, front * sign)
    else:
        scores = catalogue.score(arguments.problem, f, **sizes)
    lines = [f"points    {len(f)}", *(f"{name:9} {value:.9g}" for name, value in scores.items())]
    print(to_json(scores) if arguments.json else "\n".join(lines))
    return 0


def _maximized(text: str | None, objectives: int) -> list[bool]:
    chosen = {number.strip() for number in text.split(",")} if text else set()
    numbers = [str(m + 1) for m in range(objectives)]
    if not chosen <= set(numbers):
        raise ValueError(f"--maximize {text} must list objectives among {', '.join(numbers)}")
    return [number in chosen for number in numbers]
