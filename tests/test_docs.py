"""The manual's examples run: its `python` blocks, and its `console` blocks of commands.

A block whose first line is a comment with a file's name is also saved under that name.
"""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest

import jaxmode
from jaxmode.cli.main import main

# Not from tests.support: CI also runs this file against the wheel, with no checkout on the path.
ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), anchor


def examples(page):
    return re.findall(r"^```(python|console)\n(.*?)^```", page.read_text(), re.S | re.M)


def test_no_example_escapes_its_test():
    for page in PAGES:
        fences = re.findall(r"^\s*```(.*)", page.read_text(), re.M)[::2]
        assert len([kind for kind in fences if kind not in ("sh", "text")]) == len(examples(page))


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {"__name__": "__main__"}
    for library in ("pymoo", "equinox", "diffrax", "flax", "sklearn"):
        if re.search(rf"^(from|import) {library}", text, re.M):
            pytest.importorskip(library)
    for language, code in examples(page):
        if language == "console":
            assert all(main(shlex.split(line)[1:]) == 0 for line in code.splitlines())
            continue
        if named := re.match(r"# (\w+\.py)\n", code):
            Path(named[1]).write_text(code)
        exec(compile(code, str(page), "exec"), names)


def test_docstring_examples_run():
    modules = pkgutil.walk_packages(jaxmode.__path__, "jaxmode.")
    outcomes = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(o.attempted for o in outcomes) > 5 and not any(o.failed for o in outcomes)


def test_the_manual_lists_every_public_name():
    manual = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in jaxmode.__all__ if f"`{name}" not in manual] == ["__version__"]
    reference = (ROOT / "docs" / "site" / "reference.rst").read_text()
    assert set(jaxmode.__all__) - set(
        re.findall(r"^\.\. auto\w+:: (?:jaxmode\.)?(\w+)", reference, re.M)
    ) == {"__version__"}
    manual = (ROOT / "docs" / "own-algorithm.md").read_text()
    assert [name for name in jaxmode.operators.__all__ if f"`{name}`" not in manual] == []
