import re
import shutil
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest

from experiments import paper
from tests.support import ROOT, finish, start_python

RESULTS = ROOT / "experiments" / "results"
PEERS = {
    "asynchronous": ["optuna"],
    "coco": ["cocoex"],
    "gradients": ["optax"],
    "networks": ["evosax"],
    "own_problems": ["pymoo"],
    "rivals": ["pymoo", "pygmo"],
    "small_budgets": ["optuna", "jmetal"],
    "speed": ["pymoo", "pygmo", "fcmaes", "pymoors"],
}


def tables_of(page):
    """Return each table as its header and its rows."""
    blocks = re.findall(r"(?:^\|.*\n)+", page.read_text(), re.M)
    cells = [[row.split("|")[1:-1] for row in block.splitlines()] for block in blocks]
    return [([name.strip() for name in rows[0]], rows[2:]) for rows in cells]


def check_page(page):
    """It is a smaller form of the committed page, with a measured number in every row."""
    committed = RESULTS / page.name
    assert page.read_text().splitlines()[0] == committed.read_text().splitlines()[0]
    known = {name for header, _ in tables_of(committed) for name in header}
    assert tables_of(page)
    for header, rows in tables_of(page):
        assert rows and header[0] in known
        for row in rows:
            assert len(row) == len(header) and not re.search(r"\b(nan|None)\b", "".join(row))
            assert any(re.match(r" [*]*[-+−]?\d", cell) for cell in row[1:]), row


def check_runs(path):
    header, *rows = (line.split(",") for line in path.read_text().splitlines())
    assert ",".join(header) == (RESULTS / path.name).read_text().splitlines()[0]
    assert rows and np.isfinite([float(row[-1]) for row in rows]).all()


def check_picture(path):
    pixels = matplotlib.image.imread(path)[..., :3]
    assert (np.ptp(pixels, axis=2) > 0.2).any(), "nothing is drawn in colour"


CHECKS = {".md": check_page, ".csv": check_runs, ".png": check_picture}


@pytest.mark.parametrize(
    ("arguments", "made"),
    [
        ("paper", ["paper.md", "paper_runs.csv", "paper_figure_2.png"]),
        ("league", ["league.md"]),
        ("ablation", ["ablation.md"]),
        ("coco", ["coco.md"]),
        ("gradients", ["gradients.md"]),
        ("networks", ["networks.md"]),
        ("noise", ["noise.md"]),
        ("budgets", ["budgets.md"]),
        ("asynchronous", ["asynchronous_fronts.md", "asynchronous_time.md"]),
        ("obstacles", ["obstacles.md"]),
        ("specialists", ["specialists.md"]),
        ("own_problems", ["own_problems.md"]),
        ("rivals", ["rivals_fidelity.md", "rivals_speed.md"]),
        ("small_budgets", ["small_budgets.md"]),
        ("speed --only throughput", ["speed_throughput.md", "speed.png"]),
    ],
)
def test_the_quick_mode_runs(arguments, made, tmp_path):
    name, *options = arguments.split()
    for peer in PEERS.get(name, []):
        pytest.importorskip(peer)
    finish(start_python("-m", f"experiments.{name}", "--quick", "--work", tmp_path, *options))
    for file in made:
        CHECKS[Path(file).suffix](tmp_path / "quick" / file)


@pytest.mark.parametrize(("survival", "stem"), paper.STEMS.items())
def test_the_papers_tables_follow_from_the_committed_scores(survival, stem, tmp_path):
    shutil.copy(RESULTS / f"{stem}_runs.csv", tmp_path)
    slow = 30 if survival == "table-1" else paper.SLOW_SEEDS
    assert len(paper.read_runs(tmp_path / f"{stem}_runs.csv")) == 52 * 30 + 24 * slow
    paper.write_tables(tmp_path, survival)
    assert (tmp_path / f"{stem}.md").read_text() == (RESULTS / f"{stem}.md").read_text()
