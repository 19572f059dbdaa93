"""Tables as people keep them. No row that may not be an experiment goes without a word."""

import codecs
import io
import os
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas
import pytest
from openpyxl.worksheet.table import Table, TableFormula

import jaxmode
from jaxmode.cli import runtime
from jaxmode.drivers.known import known_points
from jaxmode.drivers.table_files import experiments_in, start_in
from jaxmode.files.atomic import write_text
from jaxmode.files.fronts import FrontFile
from jaxmode.files.writing import write_csv

HEADER = ["run", "minutes", "salt", "taste", "energy"]
RUNS = [[1, 30, 1.5, 6.5, 2.25], [2, 45, 2, 4, 3.5], [3, 20, 0.5, 8, 1.75], [4, 55, 3, 5, 4.5]]
VARIABLES = {"minutes": jaxmode.Integer(20, 60), "salt": jaxmode.Real(0.5, 3)}
BREAD = jaxmode.Problem(None, variables=VARIABLES, objective_names=["taste", "energy"])
NUMBERS = np.array(RUNS)[:, 1:]


def workbook(path, rows, edit=None, stored=()):
    """Save a sheet. openpyxl stores no formula's value, so `stored` is written in afterwards."""
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    if edit:
        edit(book.active)
    book.save(buffer)
    with zipfile.ZipFile(buffer) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode().replace(' fullCalcOnLoad="1"', "")
            for cell, value in dict(stored).items():
                xml = re.sub(rf'(<c r="{cell}".*?</f>)<v ?(/>|></v>)', rf"\1<v>{value}</v>", xml)
            new.writestr(name, xml)
    return path


@pytest.fixture(params=["comma", "semicolon", "workbook"])
def saved(request, tmp_path):
    def save(rows):
        if request.param == "workbook":
            return workbook(tmp_path / "t.xlsx", rows)
        text = "\n".join(",".join(map(str, row)) for row in rows)
        if request.param == "semicolon":
            text = re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";"))
        (tmp_path / "t.csv").write_text(text, "utf-16" if ";" in text else "utf-8")
        return tmp_path / "t.csv"

    return save


def said(report):
    return {line: remark for (_, remark), lines in report.remarks.items() for line in lines}


def read(path, problem=BREAD):
    table, known = experiments_in(problem, path, False)
    assert table.report.used == len(known.x)
    return np.hstack(known[:2]), said(table.report)


def scored(path):
    file = FrontFile(path, hints=["taste", "energy"])
    return np.vstack(list(file.fronts(["taste", "energy"], 2).values())), said(file.report)


@pytest.mark.parametrize(
    "footer",
    [
        [["Minimum", *NUMBERS.min(0)]],
        [["Std dev", *NUMBERS.std(0, ddof=1).round(2)]],
        [["Mittelwert", *NUMBERS.mean(0).round(1)]],
        [["Keskiarvo", *NUMBERS.mean(0).round(1)]],
        [["Best", 20, 0.5, 8, 1.75], ["MAX:", *NUMBERS.max(0)]],
        [["Target", 40, 1, 10, 1]],
        [[], ["", *NUMBERS.min(0)]],
    ],
)
def test_a_summary_is_left_out_and_named_by_every_reader(saved, footer):
    path = saved([HEADER, *RUNS, *footer])
    lines = {6 + index for index, row in enumerate(footer) if row}
    for (found, remarks), wanted in ((read(path), NUMBERS), (scored(path), NUMBERS[:, 2:])):
        assert found.tolist() == wanted.tolist()
        assert remarks.keys() == lines and all("left out" in text for text in remarks.values())
    if footer[-1][0]:
        assert start_in(BREAD, path)[0].tolist() == NUMBERS[:, :2].tolist()


def test_a_row_of_formulas_over_the_columns_is_left_out(tmp_path):
    footer = ["", *(f"=LARGE({c}2:{c}5,2)" for c in "BCDE")]
    path = workbook(tmp_path / "t.xlsx", [HEADER, *RUNS, footer], stored={"B6": 45, "D6": 6.5})
    found, remarks = read(path)
    assert len(found) == 4 and "formula over the rows" in remarks[6]


def test_doubtful_rows_are_used_and_named(saved):
    rows = [[label, *run[1:]] for label, run in zip(["a", "best", "min", "max"], RUNS, strict=True)]
    found, remarks = read(saved([HEADER, *rows]))
    assert found.tolist() == NUMBERS.tolist() and remarks.keys() == {3, 4, 5}
    for last in (["Wunsch", 40, 1, 10, 1], [5, *NUMBERS.min(0)]):
        found, remarks = read(saved([HEADER, *RUNS, last]))
        assert len(found) == 5 and "used, though" in remarks[6]


def test_ordinary_rows_get_no_remark(saved):
    centre, repeated = [5, 37.5, 1.75, "", ""], [6, *RUNS[0][1:]]
    wide = jaxmode.Problem(
        None, [20, 0.5], [60, 3], variable_names=HEADER[1:3], objective_names=HEADER[3:]
    )
    found, remarks = read(saved([HEADER, *RUNS, centre, repeated]), wide)
    assert len(found) == 6 and not remarks


def test_units_in_cells_are_read_unless_they_differ(saved):
    rows = [[n, f"{minutes} min", f"{salt} g", *rest] for n, minutes, salt, *rest in RUNS]
    assert read(saved([HEADER, *rows]))[0].tolist() == NUMBERS.tolist()
    rows[2][2] = "500 mg"
    with pytest.raises(ValueError, match="line 4, column 3: '500 mg'"):
        read(saved([HEADER, *rows]))


def test_a_second_header_is_followed_in_reading_and_in_adding(saved):
    order = [0, 2, 1, 4, 3]
    rows = [HEADER, *RUNS[:2], [], *([row[at] for at in order] for row in (HEADER, *RUNS[2:]))]
    path = saved(rows)
    assert scored(path)[0].tolist() == NUMBERS[:, 2:].tolist()
    assert experiments_in(BREAD, path, False)[0].add([(25, 2.5)]) == [8]
    np.testing.assert_equal(read(path)[0], [*NUMBERS, [25, 2.5, np.nan, np.nan]])


def test_merged_settings_formulas_over_blanks_and_percentages(tmp_path):
    def edit(sheet):
        sheet.merge_cells("B2:B3")
        for row in range(2, 5):
            sheet[f"C{row}"].number_format = "0.0%"

    rows = [
        [*HEADER, "watts"],
        [1, 30, 0.028, 6, "=F2*B2/100", 10],
        [2, "", 0.01, 7, "=F3*B2/100", 20],
        [3, 40, 0.02, "", "=F4*B4/100", ""],
    ]
    found, remarks = read(workbook(tmp_path / "t.xlsx", rows, edit, {"E2": 3, "E3": 6, "E4": 0}))
    np.testing.assert_equal(found, [[30, 2.8, 6, 3], [30, 1, 7, 6], [40, 2, np.nan, np.nan]])
    assert "5% is 5" in remarks[2]


def test_new_rows_go_beside_formulas_that_are_filled_down(tmp_path):
    rows = [[*row[:4], f"=B{n}*D{n}"] for n, row in enumerate([*RUNS[:2], *[[""] * 4] * 197], 2)]
    stored = {f"E{n}": 195 if n < 4 else 0 for n in range(2, 201)}
    path = workbook(tmp_path / "t.xlsx", [HEADER, *rows], stored=stored)
    for line in (4, 5):
        assert experiments_in(BREAD, path, False)[0].add([(25, line / 2)]) == [line]
    found, remarks = read(path)
    assert len(found) == 4 and np.isnan(found[2:, 2:]).all() and not remarks
    assert openpyxl.load_workbook(path).active["E4"].value == "=B4*D4"


def test_a_calculated_column_is_filled_and_the_workbook_recalculated(tmp_path):
    def edit(sheet):
        table = Table(displayName="runs", ref="A1:E3")
        table._initialise_columns()
        for column, name in zip(table.tableColumns, HEADER, strict=True):
            column.name = name
        table.tableColumns[4].calculatedColumnFormula = TableFormula(attr_text=formula[1:])
        sheet.add_table(table)

    formula = "=runs[[#This Row],[taste]]*B2"
    rows = [HEADER, [*RUNS[0][:4], formula], [*RUNS[1][:4], formula.replace("B2", "B3")]]
    path = workbook(tmp_path / "t.xlsx", rows, edit, {"E2": 195, "E3": 180})
    experiments_in(BREAD, path, False)[0].add([(25, 1)])
    assert openpyxl.load_workbook(path).active["E4"].value == formula.replace("B2", "B4")
    assert b'fullCalcOnLoad="1"' in zipfile.ZipFile(io.BytesIO(path.read_bytes())).read(
        "xl/workbook.xml"
    )
    np.testing.assert_equal(read(path)[0][:, 3], [195, 180, np.nan])


@pytest.mark.parametrize("when", [None, {"solver": "sgd"}])
def test_optunas_export(tmp_path, when):
    (path := tmp_path / "trials.csv").write_text(
        ",number,values_0,values_1,datetime_start,params_momentum,params_solver,state\n"
        "0,0,0.5,2.0,2026-01-02 10:00:00,0.9,sgd,COMPLETE\n"
        "1,1,0.25,3.0,2026-01-02 10:00:01,,adam,COMPLETE\n"
        "2,2,,,2026-01-02 10:00:02,0.5,sgd,FAIL\n"
    )
    variables = {
        "solver": jaxmode.Choice(["adam", "sgd"]),
        "momentum": jaxmode.Real(0.1, 1, when=when),
    }
    for names in (None, ["error", "size"]):
        problem = jaxmode.Problem(None, variables=variables, objective_names=names)
        known = experiments_in(problem, path, False)[1]
        assert known.x.tolist() == [[1, 0.9], [0, 0.1], [1, 0.5]]
        assert known.f[:2].tolist() == [[0.5, 2], [0.25, 3]] and known.failed.tolist() == [0, 0, 1]


def test_known_and_start_take_a_files_path(saved):
    path = saved([HEADER, *RUNS, [5, 70, 1, 0, 0], ["Minimum", 20, 0.5, 0, 0]])
    problem = jaxmode.Problem(
        lambda v: (9.0, 9.0), variables=VARIABLES, objective_names=HEADER[3:], traceable=False
    )
    with pytest.warns(UserWarning, match="line 7: left out|line 6: the problem forbids it"):
        result = jaxmode.minimize(problem, jaxmode.mode(population=8), 8, known=path)
    assert result.f.tolist() == [[4, 3.5], [6.5, 2.25], [8, 1.75]]
    log = jaxmode.minimize(problem, jaxmode.mode(population=8), 8, start=saved([HEADER, *RUNS])).log
    assert log.x[:4].tolist() == NUMBERS[:, :2].tolist()


def known_in(frame, problem=BREAD):
    known = known_points(problem, problem.definition.objectives.names, frame)
    return np.hstack(known[:2]), known.failed


def test_a_data_frame_loses_its_summaries_as_a_file_does(tmp_path):
    frame = pandas.DataFrame(RUNS, columns=HEADER, dtype=float)
    assert known_in(frame)[0].tolist() == NUMBERS.tolist()
    frame.loc["mean"] = frame.mean()
    sheet = workbook(tmp_path / "t.xlsx", [HEADER, *RUNS, ["Target", 30, 1, 1, 1]])
    for table in (frame, pandas.read_excel(sheet)):
        with pytest.warns(UserWarning, match="known: position 4: left out, since it is headed"):
            assert known_in(table)[0].tolist() == NUMBERS.tolist()
    with pytest.warns(UserWarning, match="position 4: used, though it holds the minima"):
        unlabelled = pandas.DataFrame([*NUMBERS, NUMBERS.min(0)], columns=HEADER[1:])
        assert len(known_in(unlabelled)[0]) == 5


@pytest.mark.parametrize("names", [None, ["loss", "size"]])
def test_optunas_data_frame_reads_as_its_export_does(names, tmp_path):
    optuna = pytest.importorskip("optuna")

    def train(trial):
        is_plain = trial.suggest_categorical("solver", ["adam", "sgd"]) == "adam"
        momentum = 0 if is_plain else trial.suggest_float("momentum", 0.1, 1)
        schedule = "" if is_plain else trial.suggest_categorical("schedule", ["flat", "cosine"])
        if trial.number == 3:
            raise ZeroDivisionError
        return momentum + trial.number, len(schedule)

    study = optuna.create_study(
        directions=["minimize"] * 2, sampler=optuna.samplers.RandomSampler(0)
    )
    study.optimize(train, 12, catch=ZeroDivisionError)
    frame, when = study.trials_dataframe(), {"solver": "sgd"}
    frame.to_csv(tmp_path / "trials.csv")
    variables = {
        "solver": jaxmode.Choice(["adam", "sgd"]),
        "momentum": jaxmode.Real(0.1, 1, when=when),
        "schedule": jaxmode.Choice(["flat", "cosine"], when=when),
    }
    problem = jaxmode.Problem(None, variables=variables, objective_names=names)
    rows, failed = known_in(frame, problem)
    np.testing.assert_equal(rows, read(tmp_path / "trials.csv", problem)[0])
    assert len(rows) == 12 and np.flatnonzero(failed).tolist() == [3] and set(rows[:, 0]) == {0, 1}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_bits_are_written_as_flags(suffix, tmp_path):
    problem, path = (
        jaxmode.Problem(None, variables={"on": jaxmode.Binary()}),
        tmp_path / f"t.{suffix}",
    )
    experiments_in(problem, path, False)[0].add([(True,), (False,)])
    frame = pandas.read_csv(path) if suffix == "csv" else pandas.read_excel(path)
    assert frame["on"].dtype == bool and frame["on"].tolist() == [True, False]
    assert read(path, problem)[0][:, 0].tolist() == [1, 0]


def test_choices_beyond_ascii(tmp_path):
    flours = {"flour": jaxmode.Choice(["pszenna", "żytnia"])}
    problem, path = jaxmode.Problem(None, variables=flours), tmp_path / "t.csv"
    path.write_text("flour;f1;f2\npszenna;1;2\n")
    experiments_in(problem, path, False)[0].add([("żytnia",)])
    assert path.read_bytes() == codecs.BOM_UTF8 + "flour;f1;f2\npszenna;1;2\nżytnia;;\n".encode()
    path.write_text("flour;f1;f2;uwagi\nżytnia;1,5;2;gęsta\nrazowa;2;1\n", "cp1250")
    table, known = experiments_in(problem, path, False)
    assert known.x.tolist() == [[1], [2]] and "forbids" in said(table.report)[3]
    table.add([("żytnia",)])
    assert path.read_text("cp1250").endswith("\nżytnia;;;\n")


def test_a_new_table_gets_the_format_of_its_name(tmp_path):
    experiments_in(BREAD, tmp_path / "t.tsv", False)[0].add([(25, 1.5)])
    assert (tmp_path / "t.tsv").read_text() == "minutes\tsalt\ttaste\tenergy\n25\t1.5\t\t\n"
    write_csv(tmp_path / "front.TSV", ["a", "b"], [[1, 2.5]])
    assert (tmp_path / "front.TSV").read_text() == "a\tb\n1\t2.5\n"
    for suffix in ("xlsm", "xls", "ods"):
        with pytest.raises(ValueError, match=f"cannot be made as .{suffix}"):
            experiments_in(BREAD, tmp_path / f"t.{suffix}", False)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no pipes or groups")
def test_a_file_keeps_its_group_and_a_pipe_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(ValueError, match="nothing reads"):
        write_text(pipe, "a")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_text(pipe, "a")
        assert reader.read() == b"a" and pipe.is_fifo()
    group = 12345 if os.geteuid() == 0 else os.getgroups()[-1]
    (path := tmp_path / "shared.csv").touch()
    os.chown(path, -1, group)
    write_text(path, "a")
    assert path.stat().st_gid == group


def test_a_narrow_encoding_gets_a_likeness(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "cp1252"))
    runtime.tolerate_narrow_encodings()
    print("≈ ± 长", flush=True)
    assert raw.getvalue().decode("cp1252").strip() == "~ ± \\u957f"
