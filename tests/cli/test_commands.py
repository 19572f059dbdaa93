import json
import signal

import numpy as np
import pytest

import jaxmode
from jaxmode.cli.main import main
from tests.support import finish, start_python, wait_for

SMALL = ["--population", "20", "--archive", "30"]
USER_FILE = """
import subprocess, sys, jaxmode
print("loading")
subprocess.run([sys.executable, "-c", "print('from a child')"])
problem = jaxmode.Problem(lambda x: (x[0] + x[1], 1 - x[0]), [0, 0, 0], 1, traceable=False,
                          variable_names=["a", "b", "kind"], categories={"kind": ["oak", "ash"]})
def broken():
    return jaxmode.Problem(lambda x: undefined(x), [0], 1)
"""


@pytest.fixture
def command(capfd, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine.py").write_text(USER_FILE)

    def run(*arguments, code=0):
        try:
            returned = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            returned = exit.code
        out, err = capfd.readouterr()
        assert returned == code, err
        return out, err

    return run


def test_help_version_and_the_list_of_problems(command):
    assert command("--version")[0] == f"jaxmode {jaxmode.__version__}\n"
    for name in ("problems", "run", "score", "bench"):
        assert name in command("--help")[0] and "--json" in command(name, "--help")[0]
    listed = json.loads(command("problems", "--json")[0])["problems"]
    assert [row["name"] for row in listed] == jaxmode.problems.names()
    assert "S_ZDT4" in command("problems", "cec2007")[0]


def test_run_writes_fronts_that_score_reads_back(command, tmp_path):
    run = ["run", "s_zdt4", "--algorithm", "mode", "--algorithm", "mode-de", "--seeds", 2, *SMALL]
    run += ["--evaluations", "2e3", "--out", "out"]
    table, _ = command(*run)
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
        ("run ZDT1 --evaluations 5", "evaluations"),
        ("run ZDT1 --algorithm nsga2", "mode-de"),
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
        ("score mine.py --problem OSY", "no known true front"),
        ("bench --seeds 0", "seeds"),
    ],
)
def test_bad_input_exits_2_with_the_cause(command, arguments, cause):
    out, err = command(*arguments.split(), code=2)
    assert cause in err and "Traceback" not in err and not out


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


def test_ctrl_c_keeps_the_fronts_so_far(tmp_path):
    run = ["run", "S_ZDT4", "--algorithm", "mode-de", "--seeds", 2, *SMALL, "--evaluations", 10**9]
    process = start_python("-m", "jaxmode", *run, "--out", tmp_path, "--json")
    wait_for((tmp_path / "S_ZDT4/mode-de/checkpoint.npz").exists, process)
    process.send_signal(signal.SIGINT)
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
