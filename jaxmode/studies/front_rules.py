"""Which points of a run a study scores. An archive of the whole run beats a last population."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from jaxmode.algorithms import registry
from jaxmode.algorithms.base import USUAL_ARCHIVE, Algorithm
from jaxmode.algorithms.gde3 import gde3
from jaxmode.operators.archive import empty_archive
from jaxmode.operators.points import evaluated
from jaxmode.results.sweeps import Results

# A study of formats 1 and 2 has no rule, and scores whatever each algorithm returns.
ARCHIVE, POPULATION = "archive", "last population"
_IN_WORDS = {
    ARCHIVE: "an archive of the whole run's best points",
    POPULATION: "the best points of the last population",
    "answer": "the library's own answer",
    "files": "the points in the files",
}
_BATCH = 100


def rule_for(algorithms: Iterable[Any]) -> str:
    """Return the rule of a new study: archives for all, if any algorithm keeps one by default."""
    unset = [own for own in algorithms if isinstance(own, Algorithm) and own.archive is None]
    return ARCHIVE if any(own.keeps_archive for own in unset) else POPULATION


def under(rule: str | None, algorithm: Algorithm) -> Algorithm:
    """Return the algorithm that follows the rule, unless the user has set its archive."""
    if not rule or algorithm.archive is not None or algorithm.keeps_archive == (rule == ARCHIVE):
        return algorithm
    if _needs_archive(algorithm.settings()):
        return algorithm
    # A user's class may have a `replace` of its own.
    return Algorithm.replace(algorithm, archive=USUAL_ARCHIVE if rule == ARCHIVE else 0)


def _needs_archive(settings: Mapping[str, Any]) -> bool:
    return settings.get("survival") == "authors"  # It takes its parents from there.


def archived_rows(f: np.ndarray, g: np.ndarray) -> np.ndarray:
    """Return the rows that a built-in rival's archive would keep of these minimised values."""
    keeper, count = gde3(archive=USUAL_ARCHIVE), len(f)
    # A point's only variable is its row. The last batch is filled up with repeats.
    rows = np.minimum(np.arange(-(-count // _BATCH) * _BATCH), count - 1).reshape(-1, _BATCH)
    with jax.enable_x64(True):
        batches = rows[..., None].astype(float), f[rows].astype(float), g[rows].astype(float)
        archive = jax.device_get(_archive_of(keeper, *batches))
    return archive.x[archive.valid, 0].astype(int)


@jax.jit
def _archive_of(keeper: Algorithm, x: jax.Array, f: jax.Array, g: jax.Array) -> Any:
    def add(archive: Any, batch: tuple) -> tuple[Any, None]:
        points = evaluated(*batch)
        return keeper.next_archive(archive, points, points), None

    empty = empty_archive(keeper.archive_size(f.shape[2]), evaluated(x[0], f[0], g[0]))
    return jax.lax.scan(add, empty, (x, f, g))[0]


def notes(settings: Mapping[str, Any], results: Mapping[tuple[str, str], Results]) -> list[str]:
    """Say which points were scored, and how many each algorithm had."""
    sizes: dict[str, list[int]] = {}
    for (_, label), runs in results.items():
        sizes.setdefault(label, []).extend(len(run.f) for run in runs)
    labels_by_kind: dict[str, list[str]] = {}
    for label in sizes:
        kind = _kind(settings.get("front rule"), settings["algorithms"][label])
        labels_by_kind.setdefault(_IN_WORDS[kind], []).append(label)
    rules = [f"{words} ({', '.join(labels)})" for words, labels in labels_by_kind.items()]
    if len(rules) == 1:
        rule = f"Scored for every algorithm: {next(iter(labels_by_kind))}."
    else:
        rule = f"Not scored alike: {'; '.join(rules)}."
    ranges = (
        f"{label} {min(own)}" + f" to {max(own)}" * (max(own) > min(own))
        for label, own in sizes.items()
    )
    return [rule, f"Points per front: {'; '.join(ranges)}."]


def _kind(rule: str | None, stored: Mapping[str, Any]) -> str:
    if "archive" not in stored:  # It is a rival from outside.
        if "fronts" in stored:
            return "files"
        is_pymoo = stored["name"].startswith("pymoo")
        return "answer" if rule == POPULATION and is_pymoo else rule or POPULATION
    if stored["archive"] is not None:
        return ARCHIVE if stored["archive"] else POPULATION
    if _needs_archive(stored):
        return ARCHIVE
    built_in = None if rule else registry.from_settings(stored)
    return rule or (POPULATION if built_in and not built_in.keeps_archive else ARCHIVE)
