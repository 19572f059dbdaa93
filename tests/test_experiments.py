import shutil

import pytest

from experiments import paper
from tests.support import ROOT, finish, start_python

RESULTS = ROOT / "experiments" / "results"


@pytest.mark.parametrize(
    ("arguments", "made"),
    [
        ("paper", ["paper.md", "paper_runs.csv", "paper_figure_2.png"]),
        ("league", ["league.md", "ablation.md"]),
        ("held_out", ["held_out.md"]),
        ("speed --only throughput", ["speed_throughput.md", "speed.png"]),
    ],
)
def test_the_quick_mode_runs(arguments, made, tmp_path):
    name, *options = arguments.split()
    for peer in {"held_out": ["pymoo"], "speed": ["pymoo", "pygmo"]}.get(name, []):
        pytest.importorskip(peer)
    finish(start_python("-m", f"experiments.{name}", "--quick", "--work", tmp_path, *options))
    assert all((tmp_path / "quick" / file).stat().st_size for file in made)


def test_the_papers_tables_follow_from_the_committed_scores(tmp_path):
    shutil.copy(RESULTS / "paper_runs.csv", tmp_path)
    assert len(paper.read_runs(tmp_path / "paper_runs.csv")) == 76 * 30
    paper.write_tables(tmp_path)
    assert (tmp_path / "paper.md").read_text() == (RESULTS / "paper.md").read_text()
