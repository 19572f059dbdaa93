"""The manual's examples run: its `python` blocks, and its `console` blocks of commands."""

import doctest
import importlib
import pkgutil
import re
import shlex

import pytest

import jaxmode
from jaxmode.cli.main import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.filterwarnings("ignore:.*evaluations failed")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for target in re.findall(r"\]\((?!https:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    if "from pymoo" in text:
        pytest.importorskip("pymoo")
    for language, code in re.findall(r"^```(python|console)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        else:
            assert all(main(shlex.split(line)[1:]) == 0 for line in code.splitlines())


def test_docstring_examples_run():
    modules = pkgutil.walk_packages(jaxmode.__path__, "jaxmode.")
    outcomes = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(o.attempted for o in outcomes) > 5 and not any(o.failed for o in outcomes)


def test_the_manual_lists_every_public_name():
    manual = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in jaxmode.__all__ if f"`{name}" not in manual] == ["__version__"]
