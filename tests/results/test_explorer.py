"""The explorer, in a real browser."""

import csv
import dataclasses
import shutil

import numpy as np
import pytest

import jaxmode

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


@pytest.fixture
def page(result, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    result.to_html(tmp_path / "page.html")
    with playwright.sync_playwright() as driver:
        options = ["--enable-unsafe-swiftshader"]
        browser = driver.chromium.launch(executable_path=program, args=options)
        page, faults = browser.new_page(viewport={"width": 1300, "height": 900}, offline=True), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda asked: asked.url.startswith("http") and faults.append(asked))
        page.set_default_timeout(120_000)
        page.goto((tmp_path / "page.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        yield page
        browser.close()
    assert not faults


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


def test_a_notebook_gets_a_small_table_and_a_frame(result):
    table = result._repr_html_()
    assert table.count("<tr>") == 9 and "<img" not in table and "&lt;img" in table
    assert result.to_html()._repr_html_().startswith("<iframe srcdoc=")
    assert "budget" in jaxmode.Results([result])._repr_html_()
