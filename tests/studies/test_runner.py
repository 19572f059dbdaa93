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
    assert page.count('src="data:image/png') == page.count("src=") == 3 and "<b>" not in page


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
    assert len(calls) == 800 + 1 and resumed.reused == (("problem", "../<b>"),)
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


def counting(calls, **options):
    return hosted(lambda x: calls.append(x) or curve(x), **options)


def test_a_finished_study_takes_more_without_redoing_anything(tmp_path):
    calls, (first, second) = [], ALGORITHMS.items()
    one, other = counting(calls, name="aux"), counting(calls, name="other")
    jaxmode.study(one, dict([first]), 40, 2, out=tmp_path)
    assert not (tmp_path / "aux").exists()
    for problems, algorithms, seeds, extend, cost in [
        (one, [second], 2, True, 80),
        (one, [first, second], 3, False, 80),
        (other, [first, second], 1, True, 240),
    ]:
        calls.clear()
        grown = jaxmode.study(problems, dict(algorithms), 40, seeds, out=tmp_path, extend=extend)
        assert len(calls) == cost
    assert grown.runs == jaxmode.study([one, other], ALGORITHMS, 40, 3).runs
    assert json.loads((tmp_path / "summary.json").read_text())["runs"] == grown.runs
    with pytest.raises(ValueError, match="must go to all"):
        jaxmode.study(one, ALGORITHMS, 80, 3, out=tmp_path, extend=True)
    calls.clear()
    longer = jaxmode.study([one, other], ALGORITHMS, 80, 3, out=tmp_path, extend=True)
    assert len(calls) == 480 and longer.runs == jaxmode.study([one, other], ALGORITHMS, 80, 3).runs


def test_a_run_that_is_refused_or_fails_changes_nothing(tmp_path, monkeypatch):
    out, broken = tmp_path / "new" / "out", hosted(lambda x: 1 / 0)
    with pytest.raises(jaxmode.EvaluationError):
        jaxmode.study(broken, small(), 40, 1, out=out)
    assert not list(tmp_path.iterdir())
    jaxmode.study(hosted(), small(), 40, 1, out=out)
    before = contents(tmp_path)
    with pytest.raises(jaxmode.EvaluationError):
        jaxmode.study(broken, small(), 40, 1, out=out, overwrite=True)
    monkeypatch.setattr("jaxmode.drivers.resources.host_bytes", lambda: 1)
    for options in ({"overwrite": True}, {"extend": True}):
        with pytest.raises(ValueError, match="memory"):
            jaxmode.study(hosted(), small(), 80, 1, out=out, **options)
    assert contents(tmp_path) == before and not list(out.glob(".*"))


def test_an_interrupted_replacement_leaves_the_old_study_and_goes_on(tmp_path):
    calls = []

    def objective(x):
        calls.append(x)
        if len(calls) == 30:
            raise KeyboardInterrupt
        return curve(x)

    jaxmode.study(hosted(), ALGORITHMS, 40, 1, out=tmp_path)
    before = contents(tmp_path)
    assert jaxmode.study(
        hosted(objective), small(), 60, 1, out=tmp_path, overwrite=True
    ).interrupted
    assert before.items() <= contents(tmp_path).items()
    (tmp_path / f".replacement/problem/mode-de/.seed-0.csv.{'0' * 32}.partial").touch()
    jaxmode.study(hosted(objective), small(), 60, 1, out=tmp_path)
    assert len(calls) == 61 and not list(tmp_path.rglob(".*"))
    assert {path.name for path in (tmp_path / "problem").iterdir()} == {"mode-de", "front.png"}


def test_a_users_own_files_are_kept_and_leftovers_are_not(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(ValueError, match="summary.csv exists"):
        jaxmode.study(hosted(), small(), 40, 1, out=tmp_path, overwrite=True)
    assert contents(tmp_path) == {tmp_path / "summary.csv": b"mine"}
    jaxmode.study(hosted(), small(), 40, 1, out=tmp_path / "out")
    for folder in ("out", "out/problem", "out/problem/mode-de"):
        (tmp_path / folder / f".front.png.{'a' * 32}.partial").touch()
    jaxmode.study(hosted(), small(), 40, 1, out=tmp_path / "out")
    assert not list(tmp_path.rglob(".*"))


def test_rivals_from_outside_enter_the_same_study(tmp_path):
    pygmo, nsga2 = map(pytest.importorskip, ("pygmo", "pymoo.algorithms.moo.nsga2"))
    problem = hosted(lambda x: (curve(x)[0], -curve(x)[1]), maximize=[False, True], name="bowl")
    (fronts := tmp_path / "theirs").mkdir()
    (fronts / "bowl.dat").write_text("0 -1\n1 0\n\n0.5 -0.25\n2 -2\n")
    (fronts / "bowl2.dat").write_text("0 0\n")
    (fronts / "VAR.bowl.tsv").write_text("0 0 0\n")

    def run():
        rivals = [small(), nsga2.NSGA2(pop_size=20), (pygmo.nsga2(gen=3), 20), str(fronts)]
        return jaxmode.study(problem, rivals, 400, 2, out=tmp_path / "out")

    study = run()
    for label in ("pymoo NSGA2", "pygmo NSGA-II"):
        one, other = study.results["bowl", label]
        assert (one.f == problem.evaluate(one.x)).all() and one.f.tolist() != other.f.tolist()
        assert 380 <= one.evaluations <= 401 and one.hypervolume([1.1, -1.1]) > 0.8
    assert [r.f.tolist() for r in study.results["bowl", "theirs"]] == [
        [[0, -1], [1, 0]],
        [[0.5, -0.25]],
    ]
    assert len(run().reused) == 3 and run().runs == study.runs and "theirs" in str(study)
