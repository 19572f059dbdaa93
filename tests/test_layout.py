"""Imports run down the layers of the architecture page, with no circle."""

import ast
import graphlib

from tests.support import ROOT

LAYERS = [
    *(
        "__main__",
        "jaxmode",
        "cli",
        "studies",
        "problems",
        "drivers",
        "results",
        "files",
        "generation",
        "reevaluation",
        "initial_state",
    ),
    *("modelling", "algorithms", "state", "operators", "kernels", "seeds", "checks", "version"),
]


def modules():
    paths = [*(ROOT / "jaxmode").rglob("*.py"), *(ROOT / "problems").glob("*.py")]
    parts = {p: p.relative_to(ROOT).with_suffix("").parts for p in paths}
    names = {p: ".".join(part for part in parts[p] if part != "__init__") for p in paths}
    return {name.removeprefix("jaxmode."): p for p, name in names.items() if name != "jaxmode"}


def imports():
    known, found = modules(), {}
    for name, path in known.items():
        found[name] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "jaxmode":
                for alias in node.names:
                    full = f"{node.module}.{alias.name}".removeprefix("jaxmode.")
                    found[name].add(full if full in known else full.rpartition(".")[0])
            if isinstance(node, ast.Import):
                own = (alias.name for alias in node.names if alias.name.split(".")[0] == "jaxmode")
                found[name] |= {full.removeprefix("jaxmode.") for full in own}
    return found


def layer(name):
    return LAYERS.index(name.split(".")[0])


def test_imports_run_down_the_layers():
    upward = [(a, b) for a, used in imports().items() for b in used if layer(b) < layer(a)]
    assert not upward


def test_there_is_no_circle():
    assert len(list(graphlib.TopologicalSorter(imports()).static_order())) == len(modules())


def test_algorithms_see_no_kernel_and_files_know_no_problem():
    for name, used in imports().items():
        folders = {other.split(".")[0] for other in used}
        defines_one = name.startswith("algorithms") and name.endswith((".algorithm", ".gde3"))
        assert not defines_one or "kernels" not in folders, name
        assert not name.startswith("files") or folders <= {"files", "checks", "version"}, name
