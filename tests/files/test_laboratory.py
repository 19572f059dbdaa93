import codecs
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.chart import ScatterChart
from openpyxl.worksheet.table import Table

from jaxmode.files.columns import Wanted
from jaxmode.files.laboratory import LabTable

SETTINGS = Wanted("x", ["temp", "salt"], {1: ["KCl", "Lösung", "None"]})
ROWS = [
    ["run", "Temp (°C)", "salt", "yield [%]", "cost", "note"],
    ["", "°C", "", "%", "EUR", ""],
    [1, 20.5, "KCl", 41.5, 3, 'two\nlines; with, "marks"'],
    [2, 30, "lösung", "failed", "", ""],
    [3, 40, "", "", 5, "gap"],
    [4, 50, "KCl", "n/a", "", ""],
    ["Mean", 35.1, "", 41.5, 4, ""],
]
X = [[20.5, 0], [30, 1], [40, 2], [50, 0]]
VALUES = [[41.5, 3], [np.inf, np.nan], [np.nan, 5], [np.nan, np.nan]]


def read(path):
    return LabTable(path, SETTINGS, ["yield", "cost"], "")


def assert_grows(path):
    table = read(path)
    np.testing.assert_equal((table.x, table.values), (X, VALUES))
    table.add([(61.25, "Lösung"), (1e-5, "None")])
    table = read(path)
    np.testing.assert_equal(table.x, [*X, [61.25, 1], [1e-5, 2]])
    assert np.isnan(table.values[4:]).all()


@pytest.mark.parametrize(
    ("separator", "mark", "ending", "encoding", "prefix"),
    [
        (",", ".", "\n", "utf-8", b""),
        (",", ",", "\r\n", "utf-8", codecs.BOM_UTF8),
        (";", ",", "\r\n", "cp1252", b"sep=;\r\n"),
        ("\t", ".", "\r\n", "utf-16-le", codecs.BOM_UTF16_LE),
        ("\t", ",", "\r", "utf-16-be", codecs.BOM_UTF16_BE),
    ],
)
def test_text_keeps_its_bytes_and_its_manner(tmp_path, separator, mark, ending, encoding, prefix):
    def quoted(cell):
        return '"' + str(cell).replace('"', '""').replace(".", mark) + '"'

    text = ending.join(separator.join(map(quoted, row)) for row in [["Batch 7"], *ROWS])
    path, before = tmp_path / "lab.csv", prefix + text.encode(encoding)
    path.write_bytes(before)
    path.chmod(0o660)
    assert_grows(path)
    assert path.read_bytes().startswith(before) and path.stat().st_mode & 0o777 == 0o660
    added = path.read_bytes()[len(before) :].decode(encoding).replace('"', "")
    assert added.startswith(ending + separator.join(["", f"61{mark}25", "Lösung", "", "", ending]))


def test_a_workbook_changes_only_in_the_new_cells(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "lab.xlsx"
    book.active.append(["notes", "=1+1"])
    sheet = book.create_sheet("runs")
    for row in [*ROWS[:-1], [5], [], ["Total", "=SUM(B3:B8)"]]:
        sheet.append([cell if cell != "" else None for cell in row])
    sheet.add_table(Table(displayName="runs", ref="A1:F6"))
    sheet.add_chart(ScatterChart())
    book.save(path)

    def parts():
        with zipfile.ZipFile(path) as archive:
            return {name: archive.read(name) for name in archive.namelist()}

    before, cells = parts(), list(sheet.values)
    assert_grows(path)
    changed = {name for name, _ in before.items() ^ parts().items()}
    assert changed == {"xl/worksheets/sheet2.xml", "xl/tables/table1.xml"}
    sheet = openpyxl.load_workbook(path)["runs"]
    cells[6:8] = (5, 61.25, "Lösung", None, None, None), (None, 1e-5, "None", None, None, None)
    assert list(sheet.values) == cells and sheet.tables["runs"].ref == "A1:F8"

    sheet["D3"] = "=B3*2"
    sheet.parent.save(path)
    with pytest.raises(ValueError, match="line 3 has a formula without"):
        read(path)


@pytest.mark.parametrize("name", ["new.csv", "new.xlsx"])
def test_a_missing_table_is_made(tmp_path, name):
    LabTable(tmp_path / name, SETTINGS, ["yield", "cost"], "g").add([(1.5, "KCl")])
    table = LabTable(tmp_path / name, SETTINGS, ["yield", "cost"], "g")
    assert table.x.tolist() == [[1.5, 0]] and table.values.shape == (1, 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("temp,salt,yield\n", "no column 'cost'"),
        ("temp,salt,yield,cost,cost\n", "2 columns called 'cost'"),
        ("temp,salt,yield,cost\n1,KCl,about 4,2\n", "line 2, column 3"),
        ("temp,salt,yield,cost\n#DIV/0!,KCl,4,2\n", "line 2, column 1"),
        ("temp,salt,yield,cost\n#N/A,KCl,4,2\n", "line 2, column 1"),
        ("temp,salt,yield,cost\n1,NaCl,4,2\n", "not one of KCl"),
        ("temp,salt,yield,cost\n1,KCl,4,5,2\n", "more cells"),
        ('temp,salt,yield,cost,note\n1,KCl,4,2,"open\n2,KCl,4,2,\n', "line 2 opens a quote"),
        ("PK\x03\x04 cut", "not a whole xlsx"),
    ],
)
def test_a_doubtful_table_is_refused_and_left_alone(tmp_path, text, cause):
    (path := tmp_path / "lab.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read(path).add([(1, "KCl")])
    assert path.read_text() == text and len(list(tmp_path.iterdir())) == 1


def test_an_edit_made_meanwhile_is_not_overwritten(tmp_path):
    (path := tmp_path / "lab.csv").write_text("temp,salt,yield,cost\n1,KCl,,\n")
    table = read(path)
    path.write_text("temp,salt,yield,cost\n1,KCl,4,2\n")
    with pytest.raises(ValueError, match="changed meanwhile"):
        table.add([(2, "KCl")])
    assert read(path).values.tolist() == [[4, 2]]
