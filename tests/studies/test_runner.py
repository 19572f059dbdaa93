import json

import pytest

import jaxmode
from tests.support import assert_same_bits, case, curve, hosted, small

ALGORITHMS = {"../<b>": small(), "slow": jaxmode.mode_de(0.0, 0.0, population=20, archive=30)}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_study_without_a_true_front_is_scored_against_the_pooled_best(tmp_path):
    out = tmp_path / "out"
    study = jaxmode.study({"mine": case()}, ALGORITHMS, 1000, 4, out=out, history=True)
    assert all(path.is_relative_to(out) for path in contents(tmp_path))
    assert len(list(out.glob("mine/*/seed-*.csv"))) == 8
    assert all(run["hv"] >= 0 and run["igd_plus"] >= 0 for run in study.runs)
    assert {"indicator": "hv", "algorithm": "slow", "mean_rank": 2} in study.mean_ranks
    summary = json.loads((out / "summary.json").read_text())
    assert summary["runs"] == study.runs and summary["scored_against"] == {
        "mine": "pooled best points"
    }
    page = (out / "report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") == 2 and "<b>" not in page


def test_a_stopped_study_goes_on_without_redoing_anything(tmp_path):
    calls = []

    def objective(x):
        calls.append(x)
        if len(calls) == 501:
            raise KeyboardInterrupt
        return curve(x)

    arguments = hosted(objective), ALGORITHMS, 200, 2
    assert jaxmode.study(*arguments, out=tmp_path).interrupted
    assert (
        len(list(tmp_path.glob("*/*/seed-*.csv"))) == 4 and not (tmp_path / "summary.json").exists()
    )
    resumed = jaxmode.study(*arguments, out=tmp_path)
    # Only the generation that was under way is lost: 20 candidates of one seed and 1 of the other.
    assert len(calls) == 800 + 21 and resumed.reused == (("problem", "../<b>"),)
    assert resumed.runs == jaxmode.study(*arguments).runs


def test_a_folder_is_only_changed_when_asked(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    usual = {
        "problems": case(),
        "algorithms": small(),
        "evaluations": 200,
        "seeds": 4,
        "out": tmp_path,
    }
    jaxmode.study(**usual)
    before = contents(tmp_path)
    assert jaxmode.study(**usual).reused
    other_function = jaxmode.Problem(lambda x, _: curve(1 - x), [0] * 3, 1, data=case().data)
    for change, cause in [
        ({"seeds": 3}, "seeds"),
        ({"evaluations": 400}, "evaluations"),
        ({"evaluations": 100, "extend": True}, "evaluations"),
        ({"algorithms": jaxmode.mode_de(0.5, population=20, archive=30)}, "scale"),
        ({"problems": other_function}, "other values"),
        ({"problems": [case(), "ZDT11"], "overwrite": True}, "ZDT1"),
        ({"algorithms": [small(), small()]}, "own label"),
    ]:
        with pytest.raises(ValueError, match=cause):
            jaxmode.study(**usual | change)
    assert contents(tmp_path) == before

    longer = jaxmode.study(**usual | {"evaluations": 400, "extend": True})
    assert_same_bits(
        longer.results["problem", "mode-de"][3], jaxmode.sweep(case(), small(), 400, 4)[3]
    )
    assert json.loads((tmp_path / "summary.json").read_text())["runs"][0]["evaluations"] == 400
    jaxmode.study(**usual | {"seeds": 3, "overwrite": True})
    assert len(list(tmp_path.glob("*/*/seed-*.csv"))) == 3 and (tmp_path / "notes.txt").exists()
    (tmp_path / "study.json").unlink()
    with pytest.raises(ValueError, match="exists"):
        jaxmode.study(**usual)
