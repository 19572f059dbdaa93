"""Files of every format so far still open. They are never regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxmode
from jaxmode.files import store
from tests.support import curve, hosted, small

FORMATS = [Path(__file__).parent / "stored" / f"format-{n}" for n in range(1, store.FORMAT + 1)]


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_a_study_and_its_results_open_whole(stored):
    study = jaxmode.study(hosted(), small(), 60, 1, out=stored / "study", history=True)
    assert study.reused == (("problem", "mode-de"),)
    (result,) = jaxmode.load(stored / "study/problem/mode-de/results.npz")
    front = np.loadtxt(stored / "study/problem/mode-de/seed-0.csv", delimiter=",", skiprows=1)
    assert (np.hstack([result.x, result.f]) == front).all()
    assert result.status == "budget" and result.history.evaluations.tolist() == [20, 40, 60]
    assert json.loads((stored / "study/study.json").read_text())["kind"] == "study"


def test_checkpoints_go_on(stored, algorithm):
    calls = []
    problem = hosted(lambda x: calls.append(x) or curve(x))
    result = jaxmode.minimize(problem, algorithm, 100, checkpoint=stored / f"{algorithm.name}.npz")
    assert len(calls) == 40 and result.evaluations == 100
    assert (result.f == [curve(x) for x in result.x]).all()


def test_a_state_awaits_its_values(stored, x64):
    state = jaxmode.load_state(stored / "state.npz", hosted(), small())
    f = [curve(x) for x in np.asarray(state.trials)]
    assert jaxmode.tell(hosted(), small(), state, f).evaluations == 40


def named(calls):
    def simulate(v):
        calls.append(v)
        return {"a": v["rate"], "b": (v["order"][0] + 1) / v["rate"]}, {"first": v["order"][0]}

    variables = {
        "rate": jaxmode.Real(1e-3, 1, log=True),
        "solver": jaxmode.Choice(["adam", None]),
        "order": jaxmode.Permutation(4),
    }
    return jaxmode.Problem(simulate, variables=variables, has_aux=True, traceable=False)


@pytest.mark.parametrize("stored", FORMATS[1:], indirect=True, ids=lambda folder: folder.name)
def test_named_variables_a_log_and_a_journal_open_whole(stored):
    earlier, calls = jaxmode.load(stored / "named-result.npz"), []
    assert set(earlier.log.candidates["solver"]) == {"adam", None} and len(earlier.log) == 12
    assert (earlier.aux["first"] == earlier.candidates["order"][:, 0]).all()
    # That run was killed in its 15th call, and the journal holds the two before it.
    result = jaxmode.minimize(named(calls), None, 16, checkpoint=stored / "named.npz")
    assert len(calls) == 2 and result.settings["name"] == "surrogate"
    assert (result.log.x[:12] == earlier.log.x).all()


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    store.write(tmp_path / "later.npz", "result", {"format": store.FORMAT + 1}, {})
    with pytest.raises(ValueError, match="upgrade jaxmode"):
        jaxmode.load(tmp_path / "later.npz")
