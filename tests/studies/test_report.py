import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats

from jaxmode.files.tables import Table, as_cell
from jaxmode.studies import statistics
from jaxmode.studies.verdict import Standings


def standings(offsets, problems=6, seeds=8, against=None):
    runs = [
        {"problem": f"p{problem}", "algorithm": name, "hv": offset + seed / 100}
        for problem in range(problems)
        for name, offset in offsets.items()
        for seed in range(seeds)
    ]
    return Standings(runs, "hv", against)


def test_the_verdict_and_the_table_agree_with_the_scores():
    found = standings({"a": 0.5, "b": 0.1, "c": 0.501}, against="c")
    first, second, _, friedman = found.verdict()
    assert first.startswith("b wins") and "a, b is significantly better on 6, worse on 0" in second
    assert "differ" in friedman
    lines = found.table().to_markdown().splitlines()
    assert lines[4] == "| p0 | 0.535 (0.035) ≈ | **0.135 (0.035) +** | 0.536 (0.035) |"
    assert lines[10] == "| + / − / ≈ | 0 / 0 / 6 | 6 / 0 / 0 |  |"


def test_no_winner_is_named_without_evidence():
    assert standings({"a": 0, "b": 0.001}).verdict()[0].startswith("No clear winner")
    assert standings({"a": 0, "b": 9}, seeds=3).verdict()[0].startswith("No verdict")
    assert "Friedman" not in standings({"a": 0, "b": 9}, problems=4).verdict()[-1]
    assert standings({"a": np.inf, "b": 9}).table().rows[0]["a"] == "inf (0)"


def test_friedman_equals_scipy_with_ties():
    scores = np.random.default_rng(0).integers(4, size=(9, 4))
    ranks = np.array([statistics.ranks_of(row) for row in scores])
    assert statistics.friedman(ranks) == pytest.approx(stats.friedmanchisquare(*scores.T).pvalue)


def test_numbers_are_short():
    assert list(map(as_cell, [0.1, 0.00123, 999.9, 1e-5])) == [
        "0.1",
        "0.00123",
        "1,000",
        "1.00e-05",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_any_name_compiles_with_pdflatex(tmp_path):
    names = ["λ ≤ 5 µm²", "ΔΣ_x^2 & 100% {#1}", "[é ß ő ą]", "\\end $ ~ <|>", "*最適 😀 Ж"]
    tables = standings(dict.fromkeys(names, 0)).table(), Table(names[0], [{n: n} for n in names])
    body = "".join(table.to_latex() for table in tables)
    assert r"$\lambda$ $\leq$ 5" in body and body.isascii()
    preamble = r"\documentclass{article}\usepackage{longtable}\begin{document}"
    (tmp_path / "t.tex").write_text(preamble + body + r"\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]
