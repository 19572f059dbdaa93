"""A study's folder: what it was made with, and the cells finished so far."""

import contextlib
import json
import re
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from jaxmode.drivers import descriptions, devices
from jaxmode.files import store
from jaxmode.files.atomic import FilePath, check_writable, located, move, replacing
from jaxmode.files.locks import locked
from jaxmode.files.writing import write_json
from jaxmode.results.sweeps import Results, load
from jaxmode.studies import manifest
from jaxmode.studies.manifest import Settings
from jaxmode.version import versions

MANIFEST = "study.json"
# Where a study that is to replace another one runs until it is finished.
REPLACEMENT = ".replacement"
REPORTS = (
    *("summary.json", "report.html", "tables.md", "tables.tex", "explorer.html", "ranks.png"),
    *("runs.csv", "summary.csv", "comparisons.csv", "mean_ranks.csv"),
)
PLOTS = ("front.png", "convergence.png")
_CELL_FILE = re.compile(r"results\.npz|checkpoint(-\d+)?\.npz(\.journal)?|(seed|log)-\d+\.csv")
_LEFTOVER = re.compile(r"\..*\.[0-9a-f]{32}\.partial|\.checkpoint(-\d+)?\.npz\.lock")
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)

Cell = tuple[str, str]


def folder_name(label: str) -> str:
    """Return a safe name for a label's folder; different labels get different names."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", label)[:60]
    is_safe = safe == label and not _RESERVED_ON_WINDOWS.fullmatch(label)
    return label if is_safe else f"{safe}-{descriptions.digest(label)[1:7]}"


class Folder:
    """Only the leading process of a distributed study writes to it.

    Seeds that were added later run as a group of their own, with a checkpoint of their own.
    """

    def __init__(self, path: FilePath, tolerant: bool = False) -> None:
        self.path = located(path)
        self.settings: Settings = {}
        self.seed_groups: list[list[int]] = []
        self.changed = False  # whether this call has changed the settings
        self.has_study = (self.path / MANIFEST).is_file()
        if self.has_study:
            self._read_manifest(tolerant)

    def _read_manifest(self, tolerant: bool) -> None:
        raw = (path := self.path / MANIFEST).read_bytes()
        try:
            stored = json.loads(raw)
            if (version := int(stored["format"])) <= store.FORMAT:
                self.seed_groups = stored.get("seed groups") or [stored["settings"]["seeds"]]
                self.settings = stored["settings"]
        except (ValueError, KeyError, TypeError) as error:
            if tolerant and (b'"kind": "study"' in raw or len(raw) < 20):
                return
            raise ValueError(
                f"{path} is damaged, or not jaxmode's ({error!r}); use another folder"
            ) from None
        store.check_format(path, version)

    def accepts(self, wanted: Settings, extend: bool) -> Settings:
        """Return the settings that the study has after a call with these. Nothing changes yet."""
        try:
            settings = manifest.joined(self.settings, wanted, extend) if self.settings else wanted
        except ValueError as error:
            raise ValueError(
                f"{self.path} holds a study made with other settings: {error}. "
                "Use another folder, or ask to overwrite it or to extend it"
            ) from None
        self.refuse_strangers(settings)
        return settings

    def refuse_strangers(self, wanted: Settings) -> None:
        """Refuse to go on if files that are not this study's lie where it would write."""
        own = self._files(self.settings or wanted) if self.has_study else []
        for path in sorted(set(self._files(wanted)) - set(own)):
            raise ValueError(f"{path} exists, and is not a study's; move it, or use another folder")

    @contextlib.contextmanager
    def holding(self, settings: Settings) -> Iterator[None]:
        """Record the settings. If the block fails before it has stored anything, undo that."""
        new = [seed for seed in settings["seeds"] if seed not in self.settings.get("seeds", ())]
        self.changed = store.first_difference(self.settings, settings) is not None
        self.settings, self.seed_groups = settings, self.seed_groups + [new] * bool(new)
        path = self.path / MANIFEST
        before, work = path.read_bytes() if self.has_study else None, self._work()
        # No process may still be looking when the leader starts to write.
        devices.wait_for_all_processes()
        if devices.is_leader():
            self._remove_leftovers()
            if self.changed:
                header = {"kind": "study", "format": store.FORMAT, "versions": versions()}
                write_json(path, header | {"settings": settings, "seed groups": self.seed_groups})
        devices.wait_for_all_processes()
        try:
            yield
        except BaseException:
            if devices.is_leader() and self.changed and self._work() == work:
                self._restore(before)
            raise

    def _remove_leftovers(self) -> None:
        cells = self._cells(self.settings)
        for folder in {self.path, *cells, *(cell.parent for cell in cells)}:
            for path in folder.glob(".*"):
                if _LEFTOVER.fullmatch(path.name):
                    path.unlink(missing_ok=True)

    def _work(self) -> dict[Path, int]:
        return {path: path.stat().st_mtime_ns for path in self._files(self.settings)}

    def _restore(self, content: bytes | None) -> None:
        if content is None:
            (self.path / MANIFEST).unlink()
        else:
            with replacing(self.path / MANIFEST) as file:
                file.write(content)
        if self.path.name == REPLACEMENT and content is None:
            shutil.rmtree(self.path)

    def _files(self, settings: Settings) -> list[Path]:
        """List the files here that a study with these settings would write."""
        found = [self.path / name for name in REPORTS]
        found += [self.of(problem) / name for problem in settings["problems"] for name in PLOTS]
        found += [
            p for c in self._cells(settings) for p in c.glob("*") if _CELL_FILE.fullmatch(p.name)
        ]
        return [path for path in found if path.exists()]

    def _cells(self, settings: Settings) -> list[Path]:
        return [self.of(p, a) for p in settings["problems"] for a in settings["algorithms"]]

    def give_way_to(self, replacement: "Folder") -> None:
        """Remove this study's files, and move those of a finished one here."""
        old = {
            *self._files(self.settings or replacement.settings),
            *self._files(replacement.settings),
        }
        # Without a manifest in between, a kill cannot leave one study's files under the other's.
        (self.path / MANIFEST).unlink(missing_ok=True)
        for path in old:
            path.unlink()
            for folder in path.relative_to(self.path).parents[:-1]:
                if not any((self.path / folder).iterdir()):
                    (self.path / folder).rmdir()
        for path in [*replacement._files(replacement.settings), replacement.path / MANIFEST]:
            target = self.path / path.relative_to(replacement.path)
            target.parent.mkdir(parents=True, exist_ok=True)
            move(path, target)
        shutil.rmtree(replacement.path)

    def of(self, *labels: str) -> Path:
        """Return the folder of a problem, or of a problem and an algorithm."""
        path = self.path
        for label in labels:
            # Format 1 used a name that Windows reserves as it was.
            is_kept = _RESERVED_ON_WINDOWS.fullmatch(label) and (path / label).is_dir()
            path /= label if is_kept else folder_name(label)
        return path

    def checkpoint(self, cell: Cell, group: int) -> Path:
        """Return the checkpoint of a group of seeds."""
        return self.of(*cell) / f"checkpoint{f'-{group + 1}' * bool(group)}.npz"

    def results(self, cell: Cell) -> Results:
        """Return the results of the seeds that were finished when they were stored."""
        path = self.of(*cell) / "results.npz"
        return load(path) if path.exists() else Results([])

    def store(self, cell: Cell, new: Sequence, finished: Results | None) -> None:
        """Write the `new` fronts and logs and then, if it is given, the file of `finished` runs."""
        if not devices.is_leader():
            return
        for name in REPORTS:  # They would no longer be true.
            (self.path / name).unlink(missing_ok=True)
        for run in new:
            run.to_csv(self.of(*cell) / f"seed-{run.seed}.csv")
            if run.log is not None:
                run.log.to_csv(self.of(*cell) / f"log-{run.seed}.csv")
        if finished:
            finished.save(self.of(*cell) / "results.npz")


@contextlib.contextmanager
def opened(out: FilePath, wanted: Settings, overwrite: bool, extend: bool) -> Iterator[Folder]:
    """Give the folder for this call to work in, and keep other calls away."""
    path = located(out)
    check_writable("out", path / MANIFEST)
    with locked(path / ".lock", path) if devices.is_leader() else contextlib.nullcontext():
        folder = _replacement(path, wanted, overwrite, extend) or Folder(path)
        with folder.holding(folder.accepts(wanted, extend)):
            yield folder


def _replacement(path: Path, wanted: Settings, overwrite: bool, extend: bool) -> Folder | None:
    """Return a new folder for `overwrite`, or the one of an unfinished call like this one."""
    if overwrite:
        (old := Folder(path, tolerant=True)).refuse_strangers(wanted)
        if devices.is_leader():
            shutil.rmtree(path / REPLACEMENT, ignore_errors=True)
        devices.wait_for_all_processes()
        return Folder(path / REPLACEMENT) if old.has_study else None
    with contextlib.suppress(ValueError):
        if (unfinished := Folder(path / REPLACEMENT)).has_study and unfinished.accepts(
            wanted, extend
        ):
            return unfinished
    return None


def finish(folder: Folder) -> None:
    """Put a replacement in the place of the study that it replaces."""
    if folder.path.name == REPLACEMENT:
        Folder(folder.path.parent, tolerant=True).give_way_to(folder)
