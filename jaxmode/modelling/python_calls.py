"""Calling Python functions: one call, and reading what it gave."""

import dataclasses
import functools
import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmode.modelling import candidates, extras
from jaxmode.modelling.functions import Functions
from jaxmode.modelling.outputs import Labels, OutputError, Values
from jaxmode.modelling.parse_values import parse_returned
from jaxmode.modelling.variables import Variables
from jaxmode.state import KEY_KIND

PARTS = ("objective", "constraints", "equalities")
FAILED, REJECTED = np.array(np.nan), np.array(np.inf)


class EvaluationError(RuntimeError):
    """The user's function raised or ran out of time, or its worker died.

    Attributes:
        x: The candidate at fault, as one row. If that is not known, it has a row for each suspect.
        result: The result so far, which includes every evaluation that had finished.
    """

    x: np.ndarray
    result: Any = None


class Reply(NamedTuple):
    """What the functions returned for one candidate or, if they are vectorized, for a batch."""

    parts: dict[str, Any]  # by the names in PARTS, and "aux"
    error: BaseException | None
    seconds: float
    passed: np.ndarray | None = None  # which candidates a screen let through


class Evaluation(NamedTuple):
    """One candidate and its values. A lone NaN or infinity stands for a whole row of them."""

    x: np.ndarray
    f: np.ndarray
    g: np.ndarray
    h: np.ndarray
    aux: Any
    error: str | None
    seconds: float


@dataclasses.dataclass(frozen=True)
class Caller:
    """All that a call needs, in a form that can go to another process."""

    functions: Functions
    variables: Variables
    data: Any
    tolerance: Any

    def candidate(self, x: np.ndarray) -> Any:
        """Return a copy for the function to use, so that writing to it harms nothing."""
        as_values = self.variables.named and not self.functions.traceable
        return (self.variables.by_name if as_values else self.variables.traced)(x.copy())

    def __call__(self, x: np.ndarray, key: np.ndarray | None) -> Reply:
        """Call the functions with (N, D) variables; N is 1 unless they are vectorized.

        The constraints are called even if the objective raises, since they may lead away from it.
        """
        functions, started = self.functions, time.perf_counter()
        parts: dict[str, Any] = {}
        error = passed = None
        for name, function in self._in_order:
            if name == "objective" and functions.screen:
                passed = self._passing(parts, x) if error is None else None
                if passed is None or not passed.any():
                    break
                x = x[passed]
            candidate = self.candidate(x if functions.vectorized else x[0])
            try:
                parts[name] = functions.call(function, candidate, self.data, self._key(key))
            except Exception as raised:
                error = raised if error is None else error
        return Reply(parts, error, time.perf_counter() - started, passed)

    @functools.cached_property
    def _in_order(self) -> list[tuple[str, Any]]:
        own, others = (
            [("objective", self.functions.objective)],
            [*self.functions.separate().items()],
        )
        return others + own if self.functions.screen else own + others

    def _key(self, raw: Any) -> Any:
        if raw is None:
            return None
        if self.functions.traceable:
            return jax.random.wrap_key_data(raw, impl=KEY_KIND)
        return np.random.default_rng(raw)

    def _passing(self, parts: dict[str, Any], x: np.ndarray) -> np.ndarray:
        rows, passes = len(x) if self.functions.vectorized else None, np.ones(len(x), bool)
        for name, value in parts.items():
            order = getattr(Labels().seeing(name, value), name)
            table = np.atleast_2d(parse_returned(name, value, order, rows, x.dtype, np))
            limit = np.asarray(self.tolerance, x.dtype)
            passes &= (table <= 0 if name == "constraints" else np.abs(table) <= limit).all(1)
        return passes

    def repaired(self, x: np.ndarray) -> np.ndarray:
        """Return (N, D) candidates as the user's repair leaves them."""

        def repair(x: np.ndarray) -> np.ndarray:
            candidate = self.functions.call_repair(self.candidate(x), self.data)
            if self.functions.traceable:
                return np.asarray(self.variables.untraced("repair", candidate, x))  # type: ignore[arg-type]
            return candidates.rows_of("what repair returned", self.variables, candidate)

        found = repair(x) if self.functions.vectorized else np.array([repair(row) for row in x])
        if found.shape != x.shape:
            raise OutputError(f"repair made {found.shape} numbers of {x.shape}; keep the shape")
        return found.astype(x.dtype)


class Reader:
    """Turns replies into evaluations, and holds later ones to the widths and labels of the first.

    A `lenient` one takes None for a failure.
    """

    def __init__(self, caller: Caller, labels: Labels, lenient: bool = False) -> None:
        self.functions, self.labels, self.lenient = caller.functions, labels, lenient
        self.widths = {name: 0 for name in PARTS[1:] if not getattr(self.functions, name)}
        if np.ndim(caller.tolerance):
            self.widths["equalities"] = len(caller.tolerance)
        own = self.functions
        joint = own.has_aux or own.constraints is True or own.equalities is True
        self._one_row_each = not (joint or own.vectorized or own.screen)

    def read(self, x: np.ndarray, reply: Reply) -> list[Evaluation]:
        """Return an evaluation for each of (N, D) candidates."""
        parts, size = dict(reply.parts), len(x)
        error = None if reply.error is None else f"{type(reply.error).__name__}: {reply.error}"
        if "objective" in parts and not self._is_failure(parts["objective"]):
            parts |= self.functions.parts_of(parts["objective"])
        if self.lenient and not error and parts.get("objective", 0) is None:
            error = "the objective returned None"
        seen = range(size) if reply.passed is None else np.flatnonzero(reply.passed).tolist()
        f = dict(zip(seen, self._rows("objective", parts, x[: len(seen)]), strict=True))
        g, h = (self._rows(name, parts, x) for name in PARTS[1:])
        aux = {}
        if parts.get("aux") is not None:
            whole = extras.kept(parts["aux"])
            batch = self.functions.vectorized
            aux = {row: extras.row_of(whole, at) if batch else whole for at, row in enumerate(seen)}
        seconds = reply.seconds / size
        return [
            Evaluation(x[i], f.get(i, REJECTED), g[i], h[i], aux.get(i), error, seconds)
            for i in range(size)
        ]

    def read_floats(self, x: np.ndarray, reply: Reply) -> Evaluation | None:
        """Do the work of `read` quickly if one call gave floats of the known widths.

        For a cheap function, this sets the pace of a run.
        """
        if not self._one_row_each:
            return None
        rows = [FAILED, FAILED, FAILED]
        for name, value in reply.parts.items():
            kind = type(value)
            if kind is tuple or kind is list:
                for item in value:
                    if not isinstance(item, float):
                        return None
            elif isinstance(value, float) and math.isfinite(value):
                value = (value,)
            elif not (kind is np.ndarray and value.ndim == 1 and value.dtype.kind == "f"):
                return None
            if len(value) != self.widths.get(name):
                return None
            rows[PARTS.index(name)] = np.array(value, x.dtype)
        return Evaluation(x[0], rows[0], rows[1], rows[2], None, None, reply.seconds)

    def _is_failure(self, value: Any) -> bool:
        if value is None:
            return self.lenient
        is_number = isinstance(value, float) or getattr(value, "shape", None) == ()
        return is_number and np.asarray(value).dtype.kind == "f" and not np.isfinite(value)

    def _rows(self, name: str, parts: dict[str, Any], x: np.ndarray) -> Any:
        if name not in parts or self._is_failure(value := parts[name]):
            lone = parts.get(name)
            return [FAILED if lone is None else np.array(lone, float)] * len(x)
        if self.lenient and type(value) in (tuple, list):
            value = type(value)(np.nan if item is None else item for item in value)
        self.labels = self.labels.seeing(name, value)
        rows = len(x) if self.functions.vectorized else None
        order = getattr(self.labels, name)
        table = np.atleast_2d(parse_returned(name, value, order, rows, x.dtype, np))
        if table.shape[1] == 1 != self.widths.get(name) and not np.isfinite(table).any():
            return [np.array(row[0]) for row in table]
        self.expect(name, table.shape[1], x[0])
        return table

    def recall(self, evaluation: Evaluation) -> None:
        """Note the widths of an evaluation that was read before."""
        for name, row in zip(PARTS, evaluation[1:4], strict=True):
            if row.ndim:
                self.expect(name, len(row), evaluation.x)

    def expect(self, name: str, width: int, x: np.ndarray) -> None:
        """Note how many values a function returns, or refuse another number than before."""
        if self.widths.setdefault(name, width) != width:
            raise OutputError(
                f"the {name} returned {width} values for x = {x.tolist()}, but "
                f"{self.widths[name]} before; return NaN for a failure"
            )

    def values(self, columns: Evaluation, dtype: Any, like: tuple[int, ...] = (0, 0)) -> Values:
        """Return the tables of evaluations, which come with a sequence in each field.

        A function that has never worked gets the width that fits `like` objectives and constraints,
        or else 1.
        """
        widths = {"objective": len(self.labels.objective or ()) or like[0] or 1} | self.widths
        missing = [name for name in PARTS if name not in widths]
        widths |= dict.fromkeys(missing, 1)
        if missing:
            others = sum(widths[name] for name in PARTS[1:] if name != missing[0])
            widths[missing[0]] = max(like[1] - others, 1)
        rows = columns.f, columns.g, columns.h
        f, g, h = (_table(own, widths[name], dtype) for name, own in zip(PARTS, rows, strict=True))
        return Values(f, g, h, None, self.labels)


def as_columns(evaluations: Sequence[Evaluation]) -> Evaluation:
    """Return the evaluations with a sequence in each field."""
    columns: Any = zip(*evaluations, strict=True) if evaluations else [()] * len(Evaluation._fields)
    return Evaluation(*columns)


def _table(rows: Any, width: int, dtype: Any) -> np.ndarray:
    table = np.empty((len(rows), width), dtype)
    for index, row in enumerate(rows if width else ()):
        table[index] = row
    return table


def evaluate(caller: Caller, reader: Reader, x: np.ndarray, keys: np.ndarray | None) -> Values:
    """Evaluate (N, D) candidates one after the other, and raise if a function does."""
    size, found = max(len(x), 1) if caller.functions.vectorized else 1, []
    for first in range(0, len(x), size):
        batch = x[first : first + size]
        reply = caller(batch, None if keys is None else keys[first])
        if reply.error:
            raise blame(reply.error, batch, caller.variables) from reply.error
        usual = reader.read_floats(batch, reply)
        found += [usual] if usual else reader.read(batch, reply)
    return reader.values(as_columns(found), x.dtype)


def blame(
    cause: BaseException, x: np.ndarray, variables: Variables, more: str = ""
) -> EvaluationError:
    """Return the error that names the candidates at fault, and the way on."""

    def shown(row: np.ndarray) -> str:
        if variables.named:
            return str(variables.by_name(row))
        return np.array2string(row, separator=", ", threshold=40)

    text = str(cause)
    which = "" if len(x) == 1 else f"one of {len(x)} candidates, "
    precision = x.dtype == np.float64 and "float32" in text and "float64" in text
    error = EvaluationError(
        f"evaluation failed for {which}x = {'; '.join(map(shown, x[:8]))}{'; ...' * (len(x) > 8)}: "
        f"{type(cause).__name__}: {text.rstrip('.')}. "
        + 'If the function works in float32, pass dtype="float32". ' * precision
        + f"Pass on_error='fail' to count such a candidate as a failed evaluation{more}"
    )
    error.x, error.__cause__ = x, cause
    return error
