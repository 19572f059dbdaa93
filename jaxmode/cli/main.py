"""Choosing the subcommand, and turning errors into messages and exit codes."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import jax

from jaxmode.cli import bench, listing, run, runtime, score, suggest
from jaxmode.kernels import loading
from jaxmode.modelling.python_calls import EvaluationError
from jaxmode.version import __version__

FAILED, BAD_INPUT = 1, 2
COMMANDS = {"problems": listing, "run": run, "suggest": suggest, "score": score, "bench": bench}


class _ShowVersion(argparse.Action):
    """show the version, and whether a CPU runs the native or the plain kernels"""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(f"jaxmode {__version__}\nCPU kernels: {loading.description()}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxmode", description="Multi-objective differential evolution in JAX."
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help=_ShowVersion.__doc__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        summary = (module.__doc__ or "").partition(": ")[2]
        # An abbreviation that works today would be a promise for every later flag.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON document")
        command.add_argument("--version", action=_ShowVersion, nargs=0, help=_ShowVersion.__doc__)
        command.set_defaults(execute=module.execute)
    return parser


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"jaxmode: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    runtime.tolerate_narrow_encodings()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments = _parser().parse_args(argv)
            return arguments.execute(arguments)
    except BrokenPipeError:
        # The reader has gone, so Python's last flush must not try again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except KeyboardInterrupt:
        print("jaxmode: interrupted", file=sys.stderr)
        return run.INTERRUPTED
    except (ValueError, OSError, EvaluationError, jax.errors.JaxRuntimeError) as error:
        print(f"jaxmode: error: {error}", file=sys.stderr, flush=True)
        # An error that carries a front has ended a run that was under way.
        under_way = getattr(error, "result", None) is not None
        code = BAD_INPUT if isinstance(error, (ValueError, OSError)) and not under_way else FAILED
        if jax.distributed.is_initialized():
            # A normal exit would wait for the other processes, which may be gone or waiting too.
            os._exit(code)
        return code
