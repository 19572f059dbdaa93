"""A study's folder: what it was made with, and the cells finished so far."""

import json
import re
from pathlib import Path
from typing import Any

from jaxmode.drivers import devices, states
from jaxmode.drivers.job import Job
from jaxmode.files import store
from jaxmode.files.atomic import FilePath, check_writable, located
from jaxmode.files.writing import write_json
from jaxmode.results.status import Status
from jaxmode.results.sweeps import Results, load
from jaxmode.version import versions

MANIFEST = "study.json"
REPORTS = (
    *("summary.json", "report.html", "tables.md", "tables.tex"),
    *("runs.csv", "summary.csv", "comparisons.csv", "mean_ranks.csv"),
)
PLOTS = ("front.png", "convergence.png")
_CELL_FILE = re.compile(r"results\.npz|checkpoint\.npz(\.journal)?|seed-\d+\.csv|\..*\.partial")


def folder_name(label: str) -> str:
    """Return a safe name for a label's folder; different labels get different names."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", label)[:60]
    return label if safe == label else f"{safe}-{states.digest(label)[1:7]}"


class Folder:
    """Only the leading process of a distributed study writes to it."""

    def __init__(self, path: FilePath, settings: dict[str, Any]) -> None:
        self.path, self.settings = located(path), settings

    def open(self, overwrite: bool, extend: bool) -> None:
        """Check that the folder is new or belongs to this study, before anything changes."""
        manifest = self.path / MANIFEST
        check_writable("out", manifest)
        stored = self._stored_settings(tolerant=overwrite)
        if overwrite:
            pass
        elif stored is not None:
            if extend and stored["evaluations"] <= self.settings["evaluations"]:
                stored = stored | {"evaluations": self.settings["evaluations"]}
            problems = {
                label: states.comparable(stored["problems"].get(label, own), own)
                for label, own in self.settings["problems"].items()
            }
            if difference := store.first_difference(stored, self.settings | {"problems": problems}):
                raise ValueError(
                    f"{self.path} holds a study made with other settings: {difference}. "
                    "Use another folder, or ask to overwrite it or extend it to more evaluations"
                )
        elif taken := self._files(self.settings):
            raise ValueError(f"{taken[0]} exists; use another folder, or ask to overwrite it")
        # No process may still be looking when the leader starts to write.
        devices.wait_for_all_processes()
        if devices.is_leader():
            if overwrite:
                self._clear(stored or self.settings)
                self._clear(self.settings)
            if overwrite or extend or stored is None:
                header = {"kind": "study", "format": store.FORMAT, "versions": versions()}
                write_json(manifest, header | {"settings": self.settings})
        devices.wait_for_all_processes()

    def _stored_settings(self, tolerant: bool) -> dict[str, Any] | None:
        manifest = self.path / MANIFEST
        if not manifest.exists():
            return None
        try:
            stored = json.loads(manifest.read_bytes())
            version = int(stored["format"])
            settings = stored["settings"] if version <= store.FORMAT else None
        except (ValueError, KeyError, TypeError) as error:
            if tolerant:
                return None
            raise ValueError(
                f"{manifest} is damaged, or not jaxmode's ({error!r}); use another folder"
            ) from None
        store.check_format(manifest, version)
        return settings

    def _files(self, settings: dict[str, Any]) -> list[Path]:
        """List the files here that a study with these settings would write."""
        found = [self.path / name for name in REPORTS]
        for problem in settings["problems"]:
            found += [self.of(problem) / name for name in PLOTS]
            for algorithm in settings["algorithms"]:
                cell = self.of(problem, algorithm)
                found += [path for path in cell.glob("*") if _CELL_FILE.fullmatch(path.name)]
        return [path for path in found if path.exists()]

    def _clear(self, settings: dict[str, Any]) -> None:
        for path in self._files(settings):
            path.unlink()
            for folder in path.relative_to(self.path).parents[:-1]:
                if not any((self.path / folder).iterdir()):
                    (self.path / folder).rmdir()

    def of(self, *labels: str) -> Path:
        """Return the folder of a problem, or of a problem and an algorithm."""
        return self.path.joinpath(*map(folder_name, labels))

    def finished(self, cell: tuple[str, str], job: Job) -> Results | None:
        """Return a cell's results, unless it has work left."""
        path = self.of(*cell) / "results.npz"
        if not path.exists():
            return None
        results = load(path)
        states.check_values(path, job.problem, results[0].x, results[0].f, results[0].g)
        for run in results:
            least = 1 if job.spends_all or job.stochastic else run.settings["population"]
            room = job.budget - run.evaluations >= least
            if room and run.stopped_by == Status.BUDGET:
                return None
        return results

    def store(self, cell: tuple[str, str], results: Results, finished: bool) -> None:
        """Write each seed's front and then, if it is finished, the file that says so."""
        if not devices.is_leader():
            return
        for name in REPORTS:  # They would no longer be true.
            (self.path / name).unlink(missing_ok=True)
        for run in results:
            run.to_csv(self.of(*cell) / f"seed-{run.seed}.csv")
        if finished:
            results.save(self.of(*cell) / "results.npz")
