import json
import signal

import numpy as np
import openpyxl
import pytest

import jaxmode
from jaxmode.kernels import loading
from tests.support import finish, start_python, wait_for

SMALL = ["--population", "20", "--archive", "30"]


def test_help_version_and_the_list_of_problems(command):
    version, kernels = command("--version")[0].splitlines()
    assert version == f"jaxmode {jaxmode.__version__}"
    assert kernels == f"CPU kernels: {loading.description()}"
    for name in ("problems", "run", "suggest", "score", "bench"):
        assert name in command("--help")[0] and "--json" in command(name, "--help")[0]
    listed = json.loads(command("problems", "--json")[0])["problems"]
    assert [row["name"] for row in listed] == jaxmode.problems.names()
    assert "S_ZDT4" in command("problems", "cec2007")[0]


def test_run_writes_fronts_that_score_reads_back(command, tmp_path):
    run = ["run", "s_zdt4", "--algorithm", "mode", "--algorithm", "mode-de", "--seeds", 2, *SMALL]
    run += ["--evaluations", "2e3", "--out", "out"]
    table, _ = command(*run, "--all-tables")
    assert table.startswith("No verdict") and "R2" not in command(*run)[0]
    assert all(
        word in table for word in ("R2", "Hypervolume", "IGD+", "best", "worst", "std", "mode-de")
    )
    runs = json.loads(command(*run, "--json")[0])["runs"]
    assert [(row["algorithm"], row["seed"], row["evaluations"]) for row in runs] == [
        (name, seed, 2000) for name in ("mode", "mode-de") for seed in (0, 1)
    ]
    front = "out/S_ZDT4/mode-de/seed-1.csv"
    scores = json.loads(command("score", front, "--problem", "S_ZDT4", "--json")[0])
    assert scores == {name: runs[3][name] for name in ("r2", "hv", "igd_plus")}
    assert set(json.loads(command("score", front, "--front", front, "--json")[0]).values()) == {0}
    assert (tmp_path / "out/S_ZDT4/front.png").exists()
    assert "other settings" in command(*run, "--scale", 0.5, code=2)[1]


def test_a_users_file_with_a_warm_start_keeps_json_clean(command, tmp_path):
    (tmp_path / "start.csv").write_text("KIND;b;a\nash;0;0,125\n")
    run = ["run", "mine.py:problem", "--evaluations", 40, *SMALL, "--json"]
    out, err = command(*run, "--start", "start.csv", "--out", "out")
    assert json.loads(out)["runs"][0]["algorithm"] == "adaptive" and "from a child" in err
    front = tmp_path / "out/problem/adaptive/seed-0.csv"
    assert "0.125,0.0,ash,0.125,0.875" in front.read_text()
    command(*run, "--start", front)
    (tmp_path / "start.csv").write_text("a,b,kind\n\n0,7,oak\n")
    assert "line 3: b = 7.0 is outside" in command(*run, "--start", "start.csv", code=2)[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run S_ZDT44", "S_ZDT4"),
        ("run ZDT1 --seeds 0", "seeds"),
        ("run ZDT1 --evaluations 5 --algorithm adaptive", "evaluations"),
        ("run ZDT1 --algorithm nsga4", "mode-de"),
        ("run ZDT1 --algorithm mode --scale 3", "scale"),
        ("run ZDT1 --scale 0.5", "--algorithm mode-de"),
        ("run ZDT1 --out mine.py", "cannot be written"),
        ("run ZDT1 --start missing.csv", "missing.csv"),
        ("run ZDT1 --processes 2", "--coordinator"),
        ("run missing.py:problem", "no Python file"),
        ("run mine.py", "file.py:name"),
        ("run mine.py:other", "its problems are problem"),
        ("run mine.py:broken", "line 8: NameError"),
        ("score mine.py --problem ZDT1", "mine.py"),
        ("run ZDT1 --algorithm gde3:crosover=1", "crossover"),
        ("run ZDT1 --algorithm gde3:0.5", "scale=0.5"),
        ("run ZDT1 --algorithm mine.py:problem", "not a jaxmode.Algorithm"),
        ("run ZDT1 --timeout -1", "timeout"),
        ("suggest mine.py:problem t.csv --count 0", "count"),
        ("bench --seeds 0", "seeds"),
    ],
)
def test_bad_input_exits_2_with_the_cause(command, arguments, cause):
    out, err = command(*arguments.split(), code=2)
    assert cause in err and "Traceback" not in err and not out


def test_bench_says_which_kernels_it_times(command):
    small = ["--seeds", 1, "--population", 20, "--dtype", "float32", "--seconds", 0, "--json"]
    (case,) = json.loads(command("bench", *small)[0])["cases"]
    assert case["kernels"] == loading.description()


def test_bench_writes_a_table_json_and_a_plot(command, tmp_path):
    bench = [
        "bench",
        "--seeds",
        1,
        "--population",
        20,
        "--dtype",
        "float32",
        "--seconds",
        0,
        "--out",
        ".",
    ]
    (case,) = json.loads(command(*bench, "--json")[0])["cases"]
    assert case["evaluations_per_second"] * case["microseconds_per_generation"] == pytest.approx(
        20e6
    )
    assert {path.suffix for path in tmp_path.glob("bench.*")} == {".md", ".json", ".png"}
    assert "--overwrite" in command(*bench, code=2)[1]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_fronts_so_far(tmp_path, how):
    run = ["run", "S_ZDT4", "--algorithm", "mode-de", "--seeds", 2, *SMALL, "--evaluations", 10**9]
    process = start_python("-m", "jaxmode", *run, "--out", tmp_path, "--json")
    wait_for((tmp_path / "S_ZDT4/mode-de/checkpoint.npz").exists, process)
    with pytest.raises(ValueError, match="in use by another run"):
        jaxmode.study("S_ZDT4", "mode", 200, 1, out=tmp_path, overwrite=True)
    process.send_signal(how)
    out, err = finish(process, 130)
    assert {run["status"] for run in json.loads(out)["runs"]} == {
        "interrupted"
    } and "Traceback" not in err
    assert (
        np.loadtxt(
            tmp_path / "S_ZDT4/mode-de/seed-1.csv", delimiter=",", skiprows=1, ndmin=2
        ).shape[1]
        == 32
    )


def test_settings_and_own_algorithms_are_compared_under_labels(command, tmp_path):
    (tmp_path / "idea.py").write_text(
        "import jaxmode\n"
        "class Blind(jaxmode.Algorithm):\n"
        "    share: float = 1.0\n"
        "    def vary(self, key, state, box):\n"
        "        return self.share * jaxmode.operators.random_vectors(key, box, 20), {}\n"
    )
    run = ["run", "mine.py:problem", "--evaluations", 40, *SMALL, "--json", "--algorithm", "mode"]
    run += ["--crossover", 0.1, "--crossover", 0.9, "--algorithm", "idea.py:Blind:share=0.5"]
    out, err = command(*run, "--algorithm", "mode-de:crossover=0.3,duel=true")
    found = json.loads(out)["settings"]["algorithms"]
    assert [(label, own.get("crossover")) for label, own in found.items()] == [
        ("mode:crossover=0.1", 0.1),
        ("mode:crossover=0.9", 0.9),
        ("Blind:share=0.5", None),
        ("mode-de:crossover=0.3,duel=True", 0.3),
    ]
    assert "the same as mode" in err


def test_a_small_budget_runs_the_surrogate_in_workers_and_keeps_the_log(command, tmp_path):
    run = ["run", "mine.py:problem", "--evaluations", 13, "--out", "out", "--json"]
    (row,) = json.loads(command(*run, "--workers", 2, "--timeout", 60, "--retries", 1)[0])["runs"]
    assert (row["algorithm"], row["evaluations"]) == ("surrogate", 13)
    assert (tmp_path / "out/problem/surrogate/log-0.csv").read_text().count("\n") == 14
    assert "1 finished" in command(*run)[1]


def test_suggest_fills_a_table_round_by_round(command, tmp_path):
    command("suggest", "mine.py:problem", "lab.csv", "--count", 2)
    header, first, second = (tmp_path / "lab.csv").read_text().splitlines()
    assert header == "a,b,kind,f1,f2" and first.endswith(("oak,,", "ash,,")) and len(first) < 20
    (tmp_path / "lab.csv").write_text(f"{header}\n{first[:-1]}1,2\n{second[:-1]}failed,\n")
    found = json.loads(command("suggest", "mine.py:problem", "lab.csv", "--count", 2, "--json")[0])
    assert (found["measured"], found["failed"], len(found["added"])) == (1, 1, 2)
    assert len(set((tmp_path / "lab.csv").read_text().splitlines())) == 5


def test_a_checkpoint_that_cannot_be_written_exits_1(command, monkeypatch):
    def full(path, *_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("jaxmode.files.store.write", full)
    _, err = command("run", "mine.py:problem", "--evaluations", 40, *SMALL, "--out", "out", code=1)
    assert "checkpoint.npz" in err and "No space" in err


def test_suggest_says_what_it_made_of_a_workbook_of_whole_numbers(command, tmp_path):
    (tmp_path / "grid.py").write_text(
        "import jaxmode\n"
        "grid = jaxmode.Problem(None, variables={n: jaxmode.Integer(1, 2) for n in 'ab'})"
    )
    book = openpyxl.Workbook()
    for row in [["a", "b", "f1", "f2"], [1, 1, 3, 4], [1, 2, 5, 1], [2, 1], ["Total", None, 8, 5]]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    out, err = command("suggest", "grid.py:grid", "t.xlsx")
    assert "in line 6" in out and "3 rows used" in err and "line 5: left out" in err
    assert "2 rows have no results" in command("suggest", "grid.py:grid", "t.xlsx", code=2)[1]
