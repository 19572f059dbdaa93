"""The one record of a job's evaluations.

It serves the calls that a resumed run need not make again, the checkpoint and its journal, the
avoidance of repeats, the extra outputs of a front, and `result.log`.
"""

import functools
import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxmode.modelling import portable
from jaxmode.modelling.python_calls import Evaluation

# A log that nobody asked for is given up at this size.
CHEAP_BYTES = 100_000_000
_BYTES_PER_ENTRY = 700
_DIGEST_BYTES = 16


def digests(rows: Any) -> list[bytes]:
    """Return what identifies each candidate."""
    # Adding zero turns -0.0 into 0.0.
    rows = np.add(rows, 0.0)
    return list(_digests(rows.tobytes(), rows[:1].nbytes or 1))


@functools.lru_cache(1)  # A generation's are needed before its calls, and again after them.
def _digests(content: bytes, width: int) -> list[bytes]:
    parts = (content[start : start + width] for start in range(0, len(content), width))
    return [hashlib.blake2b(part, digest_size=_DIGEST_BYTES).digest() for part in parts]


def to_json(run: int, number: int, evaluation: tuple) -> list[Any]:
    """Return an evaluation as a record of a file."""
    x, f, g, h, aux, error, seconds = evaluation
    return [run, number, *(v.tolist() for v in (x, f, g, h)), portable.to_json(aux), error, seconds]


def from_json(record: list[Any], dtype: np.dtype) -> tuple[int, int, Evaluation]:
    """Invert `to_json`."""
    run, number, *arrays, aux, error, seconds = record
    x, f, g, h = (np.array(values, dtype) for values in arrays)
    return run, number, Evaluation(x, f, g, h, portable.from_json(aux), error, seconds)


def _empty_columns() -> tuple[list[Any], ...]:
    """Return a list per field. An object per evaluation would keep the garbage collector busy."""
    return tuple([] for _ in Evaluation._fields)


def _extend(columns: tuple[list[Any], ...], evaluations: list[Evaluation]) -> None:
    for column, entries in zip(columns, zip(*evaluations, strict=True), strict=False):
        column.extend(entries)


class RunLog:
    """One seed's evaluations. They are pending until their generation is whole.

    The search numbers them from 0. Those that measure a noisy front again count down from -1, and
    stay pending.
    """

    def __init__(self) -> None:
        self.pending: dict[int, Evaluation] = {}
        self.finished = _empty_columns()
        self.told = 0  # how many are in the state
        self.remeasurements = 0  # how many this call has asked for; an earlier one may have more
        self.seen: set[bytes] = set()  # the candidates that are not to be proposed again
        self.outputs: dict[bytes, Any] = {}  # the extra outputs of points that may be in a front

    def avoid(self, x: np.ndarray, aux: Sequence[Any] = ()) -> None:
        """Note points that were evaluated elsewhere, with any extra outputs."""
        keys = digests(x)
        self.seen.update(keys)
        self.outputs |= {key: own for key, own in zip(keys, aux, strict=False) if own is not None}

    def free_number(self, wanted: int) -> int:
        """Return `wanted`, or the next number that no evaluation of the search has."""
        number = wanted if wanted < 0 else max(wanted, self.told)
        while number >= 0 and number in self.pending:
            number += 1
        return number

    def columns(self) -> Evaluation:
        """Return all the evaluations in order, with a list in each field."""
        columns: Any = tuple(map(list, self.finished))
        _extend(columns, self.pending_in_search() + self.remeasured())
        return Evaluation(*columns)

    def pending_in_search(self) -> list[Evaluation]:
        """Return the search's pending evaluations, in order."""
        return [self.pending[number] for number in sorted(self.pending) if number >= 0]

    def remeasured(self) -> list[Evaluation]:
        """Return the finished evaluations that have measured the front in this call."""
        numbers = range(-1, -1 - self.remeasurements, -1)
        return [self.pending[number] for number in numbers if number in self.pending]

    def outputs_of(self, x: np.ndarray) -> list[Any]:
        """Return the extra outputs of each point, or none if the function has none."""
        outputs = self.outputs | _outputs_by_candidate(self.pending_in_search())
        return list(map(outputs.get, digests(x))) if outputs else []

    def keep_outputs_of(self, x: np.ndarray) -> None:
        """Drop the extra outputs of all but these points."""
        self.outputs = {key: self.outputs[key] for key in digests(x) if key in self.outputs}


def _outputs_by_candidate(evaluations: list[Evaluation]) -> dict[bytes, Any]:
    having = [evaluation for evaluation in evaluations if evaluation.aux is not None]
    keys = digests([evaluation.x for evaluation in having]) if having else []
    return {key: evaluation.aux for key, evaluation in zip(keys, having, strict=True)}


class EvaluationLog:
    """The logs of all seeds. `wanted` is the option `log`."""

    def __init__(self, runs: int, wanted: bool | None) -> None:
        self.runs = [RunLog() for _ in range(runs)]
        self.is_shown = self.is_whole = wanted is not False
        self.room = np.inf if wanted else CHEAP_BYTES
        self.changes = 0
        self.to_journal: Callable[[int, int, Evaluation], None] | None = None

    @property
    def has_pending(self) -> bool:
        """Whether any evaluation is in no state yet."""
        return any(run.pending for run in self.runs)

    def record(self, run: int, number: int, evaluation: Evaluation) -> None:
        """Take an evaluation as soon as it has finished."""
        self.runs[run].pending[number] = evaluation
        self.changes += 1
        if self.to_journal:
            self.to_journal(run, number, evaluation)

    def finish_generation(self, run: int, numbers: Iterable[int], avoid_repeats: bool) -> None:
        """Note that these pending evaluations are now in the state."""
        own = self.runs[run]
        evaluations = list(map(own.pending.pop, numbers))
        own.told += len(evaluations)
        if avoid_repeats:
            own.seen.update(digests([evaluation.x for evaluation in evaluations]))
        outputs = _outputs_by_candidate(evaluations)
        own.outputs |= outputs
        if self.is_whole:
            _extend(own.finished, evaluations)
            leaves = jax.tree.leaves(list(outputs.values())) if outputs else ()
            self.room -= sum(getattr(leaf, "nbytes", 0) + 100 for leaf in leaves)
            self.room -= len(evaluations) * (_BYTES_PER_ENTRY + evaluations[0].x.nbytes)
        if self.is_whole and self.room < 0:
            self.give_up_finished()

    def give_up_finished(self) -> None:
        """Keep no evaluations from now on but the pending ones."""
        self.is_whole = False
        for run in self.runs:
            run.finished = _empty_columns()

    def forget_failures(self) -> None:
        """Drop the pending evaluations that raised."""
        for run in self.runs:
            run.pending = {number: e for number, e in run.pending.items() if not e.error}
        self.changes += 1

    def to_stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return what a checkpoint must hold: its part of the header, and its arrays."""
        header: dict[str, Any] = {"pending": [], "log": [], "outputs": []}
        arrays = {}
        for index, run in enumerate(self.runs):
            header["pending"] += [to_json(index, *entry) for entry in run.pending.items()]
            header["log"] += [to_json(index, 0, row) for row in zip(*run.finished, strict=True)]
            header["outputs"].append({k.hex(): portable.to_json(v) for k, v in run.outputs.items()})
            arrays[f"seen.{index}"] = np.frombuffer(b"".join(sorted(run.seen)), np.uint8)
        return header if self.is_whole else header | {"log": None}, arrays

    def restore(self, header: Mapping[str, Any], arrays: Mapping[str, Any], dtype: Any) -> None:
        """Invert `to_stored`. A log that the file holds stays in it, whatever this call wants."""
        self.is_whole = header["log"] is not None
        for index, number, evaluation in (from_json(entry, dtype) for entry in header["pending"]):
            self.runs[index].pending[number] = evaluation
        for index, _, evaluation in (from_json(entry, dtype) for entry in header["log"] or ()):
            _extend(self.runs[index].finished, [evaluation])
        for index, (run, outputs) in enumerate(zip(self.runs, header["outputs"], strict=True)):
            run.outputs = {bytes.fromhex(k): portable.from_json(v) for k, v in outputs.items()}
            run.seen = set(map(bytes, arrays[f"seen.{index}"].reshape(-1, _DIGEST_BYTES)))

    def align_with(self, counts: Sequence[int]) -> None:
        """Fit the log to stored states, which may have gone on without it."""
        for run, count in zip(self.runs, counts, strict=True):
            run.pending = {
                number: e for number, e in run.pending.items() if not 0 <= number < count
            }
            run.told = count
            if len(run.finished[0]) != count:
                self.give_up_finished()
