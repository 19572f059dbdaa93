"""Loading `file.py:name`."""

import contextlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmode.algorithms.base import Algorithm
from jaxmode.modelling.problem import Problem
from jaxmode.studies.outside import outsider


def names_a_file(spec: str) -> bool:
    """Tell whether an argument refers to a Python file rather than a built-in problem."""
    return ":" in spec or spec.endswith(".py")


@contextlib.contextmanager
def _loading(spec: str, kind: str) -> Iterator[tuple[Any, str]]:
    """Give the module and the name. An error in the block names the user's line."""
    file, _, name = spec.rpartition(":")
    if not file or not name.isidentifier():
        raise ValueError(f"{spec} does not say which {kind} in the file to run; write file.py:name")
    path = Path(file).expanduser().resolve()
    if not path.is_file() or path.suffix != ".py":
        raise ValueError(f"there is no Python file {file}")
    try:
        yield _import(path), name
    except Exception as error:
        frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
        own = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise ValueError(
            f"{file}{own[-1] if own else ''}: {type(error).__name__}: {error}"
        ) from None


def load_problem(spec: str) -> tuple[str, Problem]:
    """Return a label and the problem. The name may also be a function that makes the problem."""
    with _loading(spec, "problem") as (module, name):
        problem = _find(module, name)
        x = np.empty((7, len(problem.lower)), jax.dtypes.canonicalize_dtype(float))
        problem.evaluator(x, repairs=False)
    return problem.name or name, problem


def load_algorithm(spec: str) -> tuple[str, Any]:
    """Return a label, and an algorithm or the class or function that makes one."""
    with _loading(spec, "algorithm") as (module, name):
        found = getattr(module, name)
        if isinstance(found, Algorithm):
            return name, found
        if outsider(found):
            return name, lambda: found
        if not callable(found):
            raise ValueError(f"{name!r} is not a jaxmode.Algorithm, nor anything that makes one")
        return name, found


def _import(path: Path) -> Any:
    # As when Python runs a script, the file can import its neighbours.
    sys.path.insert(0, str(path.parent))
    name = f"jaxmode_user_{path.stem}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _find(module: Any, name: str) -> Problem:
    found = getattr(module, name, None)
    if callable(found) and not isinstance(found, Problem) and _takes_nothing(found):
        found = found()
    if isinstance(found, Problem):
        return found
    others = [key for key, value in vars(module).items() if isinstance(value, Problem)]
    hint = (
        f"its problems are {', '.join(others)}"
        if others
        else "define one with jaxmode.Problem(...)"
    )
    raise ValueError(f"{name!r} is not a jaxmode.Problem in this file; {hint}")


def _takes_nothing(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True
