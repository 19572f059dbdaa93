import os

import numpy as np
import pytest

from jaxmode import checks
from jaxmode.files.atomic import replacing
from jaxmode.files.columns import Wanted
from jaxmode.files.reading import read_points

POINTS = [[1.5, -2.25], [1000.125, 3e-7]]
OBJECTIVES = Wanted("f", ["f1", "f2"])
DESIGN = Wanted("x", ["длина", "=kind"], {1: ["oak", "7"]})


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=OBJECTIVES, **options):
        path = tmp_path / "points.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_points(path, wanted, **options)[0].tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        "f1,f2\n1.5,-2.25\n1000.125,3e-7\n",
        "1.5,-2.25\r\n1000.125,3e-7",
        "1.5 -2.25\r  1000.125   3D-07  \r",
        "1,5 -2,25\n1000,125 3e-7\n",
        "1.5, -2.25,\n1000.125, 3e-7,\n",
        "1,5;-2,25\n1.000,125;3E-07\n",
        "F2\tF1\n\u22122,25\t1,5\n3e-7\t1\u00a0000,125\n",
        '"f1","f2"\n"1,5","-2,25"\n"1000,125","3e-7"\n',
        'f1,f2\n1.5,-2.25\n"1,000.125",3e-7\n',
        "sep=;\nMy front;;\n;;\nf1;f2;note\n1.5;-2.25;a, b\n;;\n# remark\n1000.125;3e-7\n",
        "Front of run 3\n\ncost,mass\n1.5,-2.25\n\n1000.125,3e-7\n",
        "# f2 f1\n-2.25,1.5\n3e-7,1000.125\n",
        "# columns f2 and f1 follow\n1.5 -2.25\n1000.125 3e-7\n",
        "x1,x2,f1,f2\n0,0,1.5,-2.25\nx1,x2,f1,f2\n0,0,1000.125,3e-7\n",
        "f1,f0\n-2.25,1.5\n3e-7,1000.125\n",
        ",a,b\n0,1.5,-2.25\n1,1000.125,3e-7\n",
        ",0,1\n0,1.5,-2.25\n1,1000.125,3e-7\n",
        ",1.5,-2.25\n,1000.125,3e-7\n",
        "f1,f2\n[kg],%\n1.5,-2.25\n1000.125,3e-7\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_files_as_people_save_them(read, content, encoding):
    assert read(content.encode(encoding)) == POINTS


@pytest.mark.parametrize("encoding", ["utf-8", "cp1251"])
def test_names_and_labels(read, encoding):
    assert read("'=KIND;Длина\nOak;1,5\n'7;2\n".encode(encoding), DESIGN) == [[1.5, 0], [2, 1]]


def test_a_label_is_not_a_comment(read):
    wanted = Wanted("x", ["bolt", "n"], {0: ["#4", "#8"]})
    assert read("bolt,n\n#8,3\n# remark\n#4,5\n", wanted) == [[1, 3], [0, 5]]


def test_the_user_can_settle_what_is_ambiguous(read):
    assert read("1,234\t2,500\n", decimal=",") == [[1.234, 2.5]]
    assert read("1,234\t2,500\n", decimal=".") == [[1234, 2500]]
    for columns in (["mass", "cost"], ["3", "1"]):
        assert read("cost,id,mass\n1,2,3\n", OBJECTIVES._replace(columns=columns)) == [[3, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("f1,f2\n", "no rows"),
        ("f1,f2\n1,2\n3,oops\n", "line 3, column 2: 'oops' is not a number"),
        ("1,oops\n3,4\n", "line 1, column 2"),
        ("f1,f2\n\n,2\n", "line 3, column 1 is empty"),
        ("f1,f2\n1,2\n#DIV/0!,2\n", "line 3"),
        *((f"{error},2\n1,2\n", "line 1, column 1") for error in ("#N/A", "#VALUE!", "#####")),
        ("1,2\nnan,2\n", "line 2"),
        ("1,2\n1e999,2\n", "line 2"),
        ("f1,f2\n1,2\n3\n", "line 3 has 1 cells"),
        ("f1,f2\n1,5,2,5\n", "line 2 has 4 cells"),
        ("1,5,2,5\n", "line 1 has 4 columns"),
        ("1.5;2.5\n1,5;2\n", "line 2.*decimal mark"),
        ("1,234\t2,500\n", "line 1.*decimals or thousands"),
        ("f1,f2,f3\n1,2,3\n", "line 1 has 3 numbered"),
        ("f1,f2,F1\n1,2,3\n", "line 1 has two columns"),
        ("f2,other\n1,2\n", "no column 'f1'"),
        ("0,1\n1.5,2.5\n", "line 1 could be a point"),
        (b"PK\x03\x04", "workbook"),
        ("1,2\n".encode("utf-16")[:-1], "cut short"),
    ],
)
def test_a_bad_file_is_refused_with_the_line_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_the_size_limit(read, monkeypatch):
    monkeypatch.setattr(checks, "MAX_TEXT_BYTES", 100)
    with pytest.raises(ValueError, match="above the limit"):
        read("1,2\n" * 26)


def test_numpys_own_files(tmp_path):
    f = np.random.default_rng(0).normal(size=(300, 2))
    np.savetxt(tmp_path / "front.txt", f, header="my front")
    assert (read_points(tmp_path / "front.txt", Wanted("f"))[0] == f).all()


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "file").write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(path) as file:
        file.write(b"new" * (1 // 0))
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_held_file_is_tried_again(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(), PermissionError()], os.replace

    def scanned(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", scanned)
    with replacing(tmp_path / "file") as file:
        file.write(b"new")
    assert (tmp_path / "file").read_text() == "new" and not refusals


def test_many_named_columns_cost_one_look_each(read):
    class Name(str):
        comparisons = 0
        __hash__ = str.__hash__

        def __eq__(self, other):
            Name.comparisons += 1
            return str.__eq__(self, other)

    names = [f"w{index}" for index in range(2000)]
    content = ",".join(names[::-1]) + "\n" + ",".join(map(str, range(2000)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxmode.files.columns.name_key", Name)
        assert read(content, Wanted("x", names)) == [list(range(1999, -1, -1))]
    assert 0 < Name.comparisons < 20 * len(names)
