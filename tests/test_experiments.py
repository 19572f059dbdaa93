import shutil

import pytest

from experiments import paper
from tests.support import ROOT, finish, start_python

RESULTS = ROOT / "experiments" / "results"
PEERS = {
    "coco": ["cocoex"],
    "gradients": ["optax"],
    "own_problems": ["pymoo"],
    "rivals": ["pymoo", "pygmo"],
    "small_budgets": ["optuna", "jmetal"],
    "speed": ["pymoo", "pygmo", "fcmaes", "pymoors"],
}


@pytest.mark.parametrize(
    ("arguments", "made"),
    [
        ("paper", ["paper.md", "paper_runs.csv", "paper_figure_2.png"]),
        ("league", ["league.md"]),
        ("ablation", ["ablation.md"]),
        ("coco", ["coco.md"]),
        ("gradients", ["gradients.md"]),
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
    assert all((tmp_path / "quick" / file).stat().st_size for file in made)


@pytest.mark.parametrize(("survival", "stem"), paper.STEMS.items())
def test_the_papers_tables_follow_from_the_committed_scores(survival, stem, tmp_path):
    shutil.copy(RESULTS / f"{stem}_runs.csv", tmp_path)
    slow = 30 if survival == "table-1" else paper.SLOW_SEEDS
    assert len(paper.read_runs(tmp_path / f"{stem}_runs.csv")) == 52 * 30 + 24 * slow
    paper.write_tables(tmp_path, survival)
    assert (tmp_path / f"{stem}.md").read_text() == (RESULTS / f"{stem}.md").read_text()
