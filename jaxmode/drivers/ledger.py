"""The host's record of what has been paid for."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import numpy as np

from jaxmode.modelling import portable
from jaxmode.modelling.hosting import Evaluation

# A log that nobody asked for is given up at this size.
CHEAP_BYTES = 100_000_000
_BYTES_PER_ENTRY = 700
_DIGEST_BYTES = 16


def digest(x: np.ndarray) -> bytes:
    """Return what identifies a candidate."""
    return digests(x[None])[0]


def digests(rows: Any) -> list[bytes]:
    """Return the `digest` of each row."""
    # Adding zero turns -0.0 into 0.0.
    rows = np.add(rows, 0.0)
    return [hashlib.blake2b(x.tobytes(), digest_size=_DIGEST_BYTES).digest() for x in rows]


def to_json(run: int, number: int, evaluation: Evaluation) -> list[Any]:
    """Return an evaluation as a record of a file."""
    x, f, g, h, aux, error, seconds = evaluation
    return [run, number, *(v.tolist() for v in (x, f, g, h)), portable.to_json(aux), error, seconds]


def from_json(record: list[Any], dtype: np.dtype) -> tuple[int, int, Evaluation]:
    """Invert `to_json`."""
    run, number, *arrays, aux, error, seconds = record
    x, f, g, h = (np.array(values, dtype) for values in arrays)
    return run, number, Evaluation(x, f, g, h, portable.from_json(aux), error, seconds)


class Ledger:
    """Evaluations are pending until their generation is whole, and only then entered.

    The search numbers them from 0. Those that measure a noisy front count down from -1.
    """

    def __init__(self, runs: int, log: bool | None) -> None:
        self.pending: list[dict[int, Evaluation]] = [{} for _ in range(runs)]
        self.entered: list[list[Evaluation]] | None = (
            None if log is False else [[] for _ in range(runs)]
        )
        self.seen: list[set[bytes]] = [set() for _ in range(runs)]
        self.outputs: list[dict[bytes, Any]] = [{} for _ in range(runs)]  # of living points
        self.room = np.inf if log else CHEAP_BYTES
        self.write: Callable[[int, int, Evaluation], None] | None = None
        self.shown, self.changes = log is not False, 0

    def record(self, run: int, number: int, evaluation: Evaluation) -> None:
        """Take a finished evaluation."""
        self.pending[run][number] = evaluation
        self.changes += 1
        if self.write:
            self.write(run, number, evaluation)

    def enter(self, run: int, numbers: Iterable[int], remember: bool) -> None:
        """Move a whole generation to the log and, if asked, `remember` its candidates."""
        evaluations = [self.pending[run].pop(number) for number in numbers]
        if remember:
            self.seen[run].update(digests([evaluation.x for evaluation in evaluations]))
        self.outputs[run] |= {digest(e.x): e.aux for e in evaluations if e.aux is not None}
        if self.entered is not None:
            self.entered[run] += evaluations
            self._charge(evaluations)

    def _charge(self, evaluations: list[Evaluation]) -> None:
        for evaluation in evaluations:
            leaves = () if evaluation.aux is None else jax.tree.leaves(evaluation.aux)
            extra = sum(getattr(leaf, "nbytes", 0) + 100 for leaf in leaves)
            self.room -= _BYTES_PER_ENTRY + evaluation.x.nbytes + extra
        if self.room < 0:
            self.entered = None

    def forget_failures(self) -> None:
        """Drop the pending evaluations that raised."""
        self.pending = [{n: e for n, e in own.items() if not e.error} for own in self.pending]
        self.changes += 1

    def forget_outputs(self, run: int, living: np.ndarray) -> None:
        """Drop the extra outputs of all but these points."""
        outputs = self.outputs[run]
        self.outputs[run] = {key: outputs[key] for key in digests(living) if key in outputs}

    def to_stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return what a checkpoint must hold: its part of the header, and its arrays."""
        pending = [to_json(r, n, e) for r, own in enumerate(self.pending) for n, e in own.items()]
        entered = [to_json(r, 0, e) for r, own in enumerate(self.entered or ()) for e in own]
        outputs = [{k.hex(): portable.to_json(v) for k, v in own.items()} for own in self.outputs]
        header = {"pending": pending, "log": None if self.entered is None else entered}
        seen = {f"seen.{run}": b"".join(sorted(own)) for run, own in enumerate(self.seen)}
        return header | {"outputs": outputs}, {
            k: np.frombuffer(v, np.uint8) for k, v in seen.items()
        }

    def restore(self, header: Mapping[str, Any], arrays: Mapping[str, Any], dtype: Any) -> None:
        """Invert `to_stored`."""
        for run, number, evaluation in (from_json(r, dtype) for r in header["pending"]):
            self.pending[run][number] = evaluation
        if header["log"] is None:
            self.entered = None
        else:
            # A log that the file holds stays in it, whatever this call asks for.
            self.entered = [[] for _ in self.pending]
            for run, _, evaluation in (from_json(record, dtype) for record in header["log"]):
                self.entered[run].append(evaluation)
        for run, outputs in enumerate(header["outputs"]):
            self.outputs[run] = {
                bytes.fromhex(k): portable.from_json(v) for k, v in outputs.items()
            }
            self.seen[run] = set(map(bytes, arrays[f"seen.{run}"].reshape(-1, _DIGEST_BYTES)))
