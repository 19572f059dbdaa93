import numpy as np
import pytest
from scipy import stats

from jaxmode.files.tables import Table
from jaxmode.studies import statistics


def runs(**cells):
    return [
        {"problem": cell[0], "algorithm": cell[2:], "r2": value}
        for cell, values in cells.items()
        for value in values
    ]


def test_tests_are_scipys_with_the_papers_sign():
    rng = np.random.default_rng(0)
    worse, better = rng.normal(1, size=30), rng.normal(size=30)
    first, second = statistics.comparisons(
        runs(p_a=worse, p_b=better, q_a=better[:15], q_b=better[15:])
    )
    assert (first["t_h"], first["wilcoxon_h"], second["t_h"], second["wilcoxon_h"]) == (
        -1,
        -1,
        0,
        0,
    )
    assert first["t_p"] == pytest.approx(stats.ttest_ind(worse, better).pvalue)
    assert first["wilcoxon_p"] == stats.mannwhitneyu(worse, better).pvalue
    assert (first["t_p_holm"], second["t_p_holm"]) == (2 * first["t_p"], second["t_p"])
    assert statistics.t_test(better, worse)[0] == statistics.rank_sum_test(better, worse)[0] == 1


@pytest.mark.parametrize("test", [statistics.t_test, statistics.rank_sum_test])
def test_degenerate_samples_give_no_nan(test):
    same, varied = np.full(30, -1.07e-3), np.arange(30.0)
    for sample in (same, varied, same[:1], same * -np.inf):
        assert test(sample, sample) == (0, 1)
    assert test(same, same + 1e-12)[0] == 1
    assert test(varied[:1], varied[1:2]) == (0, 1)
    assert statistics.describe(same)["std"] == statistics.describe(same[:1])["std"] == 0


def test_holm_and_mean_ranks():
    assert statistics.holm([0.04, 0.01, 0.03, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9])
    ranks = statistics.mean_ranks(runs(p_a=[1, 3], p_b=[2], p_c=[5], q_a=[3], q_b=[2], q_c=[1]))
    assert [row["mean_rank"] for row in ranks] == [2.25, 1.75, 2]


def test_names_are_escaped_in_every_format(tmp_path):
    table = Table("<t>", [{"name": "=a|b_c & <i>50%\n*x*", "value": 0.5}])
    assert r"| =a\|b_c \& \<i\>50% \*x\* | 0.5 |" in table.to_markdown()
    assert r"=a\textbar{}b\_c \& \textless{}i\textgreater{}50\% {*}x{*} &" in table.to_latex()
    assert "<i>" not in table.to_html() and "<t>" not in table.to_html()
    table.to_csv(tmp_path / "table.csv")
    assert "\"'=a|b" in (tmp_path / "table.csv").read_text()
