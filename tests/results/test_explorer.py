"""The explorer, in a real browser."""

import csv
import dataclasses
import shutil

import numpy as np
import pytest

import jaxmode
from jaxmode.results import explorer

NAME = '=</script><img src=x onerror="window.hacked=1">'
OPTIONS = ["<b>oak</b>", None, '=a,"b"']


@pytest.fixture(scope="module")
def result():
    variables = {"width": jaxmode.Real(0, 1), "wood": jaxmode.Choice(OPTIONS)}
    problem = jaxmode.Problem(
        lambda v: ((v["width"], 1 - v["width"]), {"stress": v["width"] ** 2}),
        variables=variables,
        objective_names=["mass", NAME],
        has_aux=True,
        traceable=False,
        name=NAME,
    )
    width = np.linspace(0, 1, 5000)
    return dataclasses.replace(
        jaxmode.minimize(problem, jaxmode.mode(population=8), 8),
        x=np.column_stack([width, np.arange(5000) % 3]),
        f=np.column_stack([width, 1 - width]),
        g=np.empty((5000, 0)),
        aux={"stress": width**2},
    )


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with playwright.sync_playwright() as driver:
        options = ["--enable-unsafe-swiftshader"]
        browser = driver.chromium.launch(executable_path=program, args=options)
        yield browser
        browser.close()


@pytest.fixture
def opened(browser, tmp_path):
    def open_page(text):
        (tmp_path / "page.html").write_text(text, "utf-8")
        page.goto((tmp_path / "page.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    page, faults = browser.new_page(viewport={"width": 1300, "height": 900}, offline=True), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda asked: asked.url.startswith("http") and faults.append(asked))
    page.set_default_timeout(120_000)
    yield open_page
    page.close()
    assert not faults


@pytest.fixture
def page(opened, result):
    return opened(result.to_html())


@pytest.fixture(scope="module")
def beam():
    variables = {"size": jaxmode.Real(1, 1000, log=True), "waste": jaxmode.Real(0, 1)}
    problem = jaxmode.Problem(
        lambda v: {"mass": v["size"] * (1 + v["waste"]), "sag": 8 - np.log(v["size"])},
        variables=variables,
        traceable=False,
    )
    return jaxmode.minimize(problem, jaxmode.mode(population=8), 80)


def plotted(page, expression):
    return page.evaluate(f"document.getElementById('scatter').{expression}")


def with_points(result, f):
    x = np.resize(result.x, (len(f), result.x.shape[1]))
    names = tuple(f"f{index}" for index in range(f.shape[1]))
    own = {"objective_names": names, "maximize": (False,) * len(names)}
    return dataclasses.replace(result, x=x, f=f, g=f[:, :0], log=None, **own)


def drag(page, area, start, end):
    box = area.bounding_box()
    start, end = (
        (box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in (start, end)
    )
    before = page.inner_text("#count")
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=4)
    page.mouse.up()
    page.wait_for_function("old => document.getElementById('count').textContent != old", arg=before)
    return int(page.inner_text("#count").split()[0])


def test_brushing_filters_everything_and_the_rows_download(page, result):
    assert page.inner_text("#count") == "5000 of 5000 designs"
    assert NAME in page.inner_text("h1") and NAME in page.inner_text("thead")
    assert "<b>oak</b>" in page.text_content("#parallel") and not page.evaluate("window.hacked")

    count = drag(page, page.locator(".axis-brush .background").first, (0.5, 0.25), (0.5, 0.5))
    assert 1000 < count < 1500
    assert page.evaluate("document.getElementById('scatter').data[1].x.length") == count
    assert float(page.inner_text("tbody td")) == pytest.approx(0.5, abs=0.03)
    with page.expect_download() as download:
        page.click("#download")
    with open(download.value.path(), newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["mass", f"'{NAME}", "width", "wood", "stress"] and len(rows) == count
    assert {row[3] for row in rows} == {"<b>oak</b>", "None", '\'=a,"b"'}
    assert {float(row[4]) for row in rows} <= set(result.aux["stress"])

    assert 0 < drag(page, page.locator("#scatter .nsewdrag"), (0.1, 0.1), (0.3, 0.9)) < count
    assert page.evaluate(
        "document.getElementById('parallel').data[0].dimensions[1].constraintrange"
    )
    page.click("#reset")
    assert page.inner_text("#count") == "5000 of 5000 designs"


def test_pointing_shows_a_design_and_clicking_marks_it_everywhere(opened, beam):
    page, knee = opened(beam.to_html()), beam.choose()
    assert [plotted(page, f"layout.{side}axis.type") for side in "xy"] == ["log", "linear"]
    assert page.locator("#parallel .y-axis.log").count() == 2
    star = page.locator("#scatter .trace").last.locator(".point").bounding_box()
    page.mouse.move(star["x"] + star["width"] / 2, star["y"] + star["height"] / 2, steps=3)
    page.wait_for_selector("#tip", state="visible")
    assert f"Design {knee.row} (knee" in page.inner_text("#tip")
    assert [float(cell) for cell in page.locator("#tip td").all_inner_texts()] == pytest.approx(
        [*knee.f, *knee.x.values()], rel=1e-4
    )
    page.mouse.down()
    page.mouse.up()
    page.wait_for_selector("#marked table")
    page.locator("#rows tbody tr").first.click()
    box, (left, right) = (
        page.locator("#lines").bounding_box(),
        page.evaluate(
            "row => cornersOf(row, document.getElementById('lines')).slice(0, 2)", len(beam.f) - 1
        ),
    )
    page.mouse.click(*(box[side] + 0.9 * left[side] + 0.1 * right[side] for side in "xy"))
    rows = [knee.row, 0, len(beam.f) - 1]
    assert [
        int(t.split()[1]) for t in page.locator("#marked thead th").all_inner_texts()[1:]
    ] == rows
    assert plotted(page, "data[2].x") == beam.f[rows, 0].tolist()
    assert page.locator("#rows tr[aria-selected=true]").count() == 3

    # A range on a logarithmic axis holds what is drawn within it.
    count = drag(page, page.locator(".axis-brush .background").first, (0.5, 0.02), (0.5, 0.5))
    share = np.log(beam.f[:, 0] / beam.f[0, 0]) / np.log(beam.f[-1, 0] / beam.f[0, 0])
    assert abs(count - ((share > 0.5) & (share < 0.98)).sum()) <= 1
    page.click("#reset")
    page.check("#dominated")
    assert int(page.inner_text("#count").split()[0]) > len(beam.f) and plotted(page, "data[0].x")
    before = plotted(page, "data[1].marker.color")
    page.select_option("#colour", "waste")
    assert plotted(page, "data[1].marker.color") != before


def test_many_points_are_thinned_with_a_note_and_three_objectives_are_solid(opened, beam):
    page = opened(with_points(beam, np.random.default_rng(0).dirichlet([1] * 3, 100_000)).to_html())
    assert page.inner_text("#count") == "100000 of 100000 designs"
    assert "thinned" in page.inner_text("#thinned") and plotted(page, "data[1].z.length") == 5000
    page.uncheck("#solid")
    page.evaluate("Plotly.relayout('scatter', {'xaxis.range': [0.5, 0.6]}) && 0")
    page.wait_for_function("Math.min(...document.getElementById('scatter').data[1].x) >= 0.5")
    assert plotted(page, "data[1].x.length") == 5000


def test_in_a_study_no_algorithm_hides_another(opened, beam):
    few, many = (with_points(beam, np.linspace([0, 1], [1, 0], size)) for size in (50, 60_000))
    runs, colours = {"few": [few], "many": [many]}, {"few": "#ff0000", "many": "#0000ff"}
    page = opened(explorer.page({"study": explorer.dataset(runs, colours)}, None))
    drawn = plotted(page, "data[1].marker.color")
    assert drawn.count("#ff0000") == drawn[-102:].count("#ff0000") == 50
    assert len(set(plotted(page, "data[1].marker.symbol"))) == 2
    page.locator("#legend input").last.uncheck()
    assert page.inner_text("#count") == "50 of 50 designs"


def test_a_notebook_gets_a_small_table_and_a_frame(result):
    table = result._repr_html_()
    assert table.count("<tr>") == 9 and "<img" not in table and "&lt;img" in table
    assert result.to_html()._repr_html_().startswith("<iframe srcdoc=")
    assert "budget" in jaxmode.Results([result])._repr_html_()
