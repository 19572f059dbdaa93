import json
import re

import numpy as np
import openpyxl
import pytest

from tests.conftest import SHARED

FRONT = "mass,cost\n1.5,100.5\n2.5,50.5\n4.5,10.5\n"


@pytest.fixture
def score(command, tmp_path):
    def run(content, *options, front=FRONT, code=0):
        (tmp_path / "a.csv").write_text(content)
        (tmp_path / "front.csv").write_text(front)
        out, err = command("score", "a.csv", "--front", "front.csv", "--json", *options, code=code)
        return err if code else json.loads(out)

    return run


SAME = [
    "cost,mass\n100.5,1.5\n50.5,2.5\n10.5,4.5\n",
    "cost;mass\nEUR;kg\n100,5;1,5\n;\n50,5;2,5\n10,5;4,5\n",
    "cost,mass,notes\n100.5,1.5,\n50.5,2.5,\n10.5,4.5,\n",
    "width,cost,mass\n7,100.5,1.5\n8,50.5,2.5\n9,10.5,4.5\n",
    ",0,1\n0,1.5,100.5\n1,2.5,50.5\n2,4.5,10.5\n",
    ",cost,mass\n0,100.5,1.5\n1,50.5,2.5\n2,10.5,4.5\n",
    '"","V1","V2"\n"1",1.5,100.5\n"2",2.5,50.5\n"3",4.5,10.5\n',
    '"cost" "mass"\n"1" 100.5 1.5\n"2" 50.5 2.5\n"3" 10.5 4.5\n',
    "1.5 100.5\n\n2.5 50.5\n\n4.5 10.5\n",
    "x1,f1,f2,g1,g2\n0,1.5,100.5,-1,0.0\n0,2.5,50.5,0,-2e-3\n0,0,0,-1,1e-9\n0,4.5,10.5,-1,-1\n",
    "mass,cost,feasible\n1.5,100.5,True\n2.5,50.5,True\n0,0,False\n4.5,10.5,True\n",
    ",number,values_0,values_1,params_x,system_attrs_constraints,state\n"
    '0,0,1.5,100.5,3,"(-1.0, 0.0)",COMPLETE\n1,1,,,3,,FAIL\n2,2,2.5,50.5,3,"(-1.0,)",COMPLETE\n'
    '3,3,0.5,0.5,3,"(-1.0, 0.5)",COMPLETE\n4,4,4.5,10.5,3,[-2],COMPLETE\n',
    "# NumberOfVariables=1\n# NumberOfObjectives=2\n# NumberOfConstraints=1\n"
    "9 1.5 100.5 0.0\n9 2.5 50.5 0.0\n9 0.5 0.5 -3.0\n9 4.5 10.5 0.0\n#\n",
]


@pytest.mark.parametrize("content", SAME)
def test_the_same_points_score_zero_as_the_file_and_as_the_reference(score, content):
    assert score(content) == score(FRONT, front=content) == {"r2": 0, "hv": 0, "igd_plus": 0}


@pytest.mark.parametrize(
    "content",
    [
        "1.5 100.5\n2.5 50.5\n\n2.5 50.5\n4.5 10.5\n",
        "# one\n1.5 100.5\n2.5 50.5\n# two\n2.5 50.5\n4.5 10.5\n",
        "1.5 100.5 1\n2.5 50.5 1\n2.5 50.5 2\n4.5 10.5 2\n",
        "seed,mass,cost\n3,1.5,100.5\n7,2.5,50.5\n3,2.5,50.5\n7,4.5,10.5\n",
        "f1,f2\n1.5,100.5\n2.5,50.5\nf1,f2\n2.5,50.5\n4.5,10.5\n",
        "f1,f2\n1.5,100.5\n2.5,50.5\n\n2.5,50.5\n4.5,10.5\n9,999\n",
    ],
)
def test_runs_in_one_file_are_never_pooled(score, content):
    found = score(content)
    assert [run["igd_plus"] for run in found["runs"]] == pytest.approx([40 / 3, 1 / 3])
    assert found["summary"][2]["mean"] == pytest.approx(41 / 6)


def test_what_cannot_be_told_is_refused(score):
    assert "could be a point" in score(FRONT, front="0,1\n1.5,2.5\n2.5,1.5\n", code=2)
    assert "no column 'cost'" in score("mass,price\n1,2\n", code=2)
    assert "--columns" in score("1.5 2 3\n2 1.5 7\n", code=2)
    assert score("9 100.5 1.5\n", "--columns", "3,2")["igd_plus"] == pytest.approx(140 / 3)


def test_files_and_workbooks_are_scored_against_their_pooled_best(command, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on run 1"])
    for row in [("cost", "mass"), ("EUR", "kg"), (100.5, 1.5), (50.5, 2.5)]:
        book["Data"].append(row) if "Data" in book else book.create_sheet("Data").append(row)
    book.save(tmp_path / "b.xlsx")
    (tmp_path / "a.csv").write_text(FRONT)
    out, err = command("score", "a.csv", "b.xlsx", "--json")
    assert [run["igd_plus"] for run in json.loads(out)["runs"]] == pytest.approx([0, 40 / 3])
    assert "pooled best" in err and "mass, cost" in err
    assert "Summary of 2 runs" in command("score", "a.csv", "b.xlsx", "--maximize", "cost")[0]
    assert "no known true front" in command("score", "a.csv", "--problem", "OSY", code=2)[1]


@pytest.mark.skipif(not SHARED.is_dir(), reason="the public result files are not in ../shared")
def test_public_result_files(command):
    def score(name, *options):
        return json.loads(command("score", SHARED.parent / "fronts" / name, "--json", *options)[0])

    assert [run["points"] for run in score("moocore-input1.dat")["runs"]] == [10] * 10
    runs = score("borg-lake.data", "--front", SHARED.parent / "fronts/borg-lake.set")["runs"]
    assert len(runs) == 9 and sum(run["points"] for run in runs) == 317
    assert np.argmax([run["hv"] for run in runs]) == 0
    assert score("jmetal-ZDT1.pf", "--problem", "ZDT1")["igd_plus"] < 1e-3


@pytest.mark.parametrize("content", ["run,mass,cost\n1,1.5,\n2,2.5,\n", "w;mass;cost\n7;1.5;\n"])
def test_no_other_column_stands_in_for_an_objective_without_values(score, content):
    assert re.search("is empty|lack an objective", score(content, code=2))
