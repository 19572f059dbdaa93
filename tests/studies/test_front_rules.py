"""A study scores the same kind of front for every algorithm, and says which."""

import json

import numpy as np
import pytest

import jaxmode
from tests.support import curve, hosted

PROBLEM = hosted(name="bowl")
ARCHIVED, BASELINE = jaxmode.mode_de(population=20), jaxmode.gde3(population=20)


def sizes(study):
    return {label: len(runs[0].f) for (_, label), runs in study.results.items()}


def test_one_archive_gives_all_an_archive_and_every_table_says_so(tmp_path):
    study = jaxmode.study(PROBLEM, [ARCHIVED, BASELINE], 1000, 1, out=tmp_path)
    assert sizes(study) == {"mode-de": 100, "gde3": 100}
    for table in [*study.tables(), *(own.table() for own in study.standings())]:
        assert table.notes[-2].startswith("Scored for every algorithm: an archive")
        assert table.notes[-1] == "Points per front: mode-de 100; gde3 100."
    for name in ("tables.md", "tables.tex", "report.html"):
        assert "Points per front" in (tmp_path / name).read_text()
    assert "Points per front" in str(study)


def test_an_archive_that_the_user_sets_stays():
    study = jaxmode.study(PROBLEM, [ARCHIVED, BASELINE.replace(archive=0)], 1000, 1)
    assert sizes(study) == {"mode-de": 100, "gde3": 20} and "Not scored alike" in str(study)


def test_a_later_algorithm_follows_the_folders_rule(tmp_path):
    jaxmode.study(PROBLEM, [BASELINE], 1000, 1, out=tmp_path)
    study = jaxmode.study(PROBLEM, [BASELINE, ARCHIVED], 1000, 1, out=tmp_path)
    assert sizes(study) == {"gde3": 20, "mode-de": 20} and len(study.reused) == 1
    assert "Scored for every algorithm: the best points of the last population" in str(study)


def test_a_later_algorithm_that_needs_its_archive_keeps_it(tmp_path):
    jaxmode.study(PROBLEM, [BASELINE], 200, 1, out=tmp_path)
    authors = ARCHIVED.replace(survival="authors")
    study = jaxmode.study(PROBLEM, [BASELINE, authors], 200, 1, out=tmp_path)
    assert "an archive of the whole run's best points (mode-de)" in " ".join(str(study).split())


def test_a_study_from_before_the_rules_goes_on_as_it_began(tmp_path):
    jaxmode.study(PROBLEM, [BASELINE], 1000, 1, out=tmp_path)
    stored = json.loads((tmp_path / "study.json").read_text())
    del stored["settings"]["front rule"]
    (tmp_path / "study.json").write_text(json.dumps(stored | {"format": 2}))
    study = jaxmode.study(PROBLEM, [BASELINE, ARCHIVED], 1000, 2, out=tmp_path)
    assert [len(run.f) for runs in study.results.values() for run in runs] == [20, 20, 100, 100]
    assert "Not scored alike: the best points of the last population (gde3)" in str(study)


def test_rivals_from_outside_get_an_archive_of_their_evaluations():
    pygmo, nsga2 = map(pytest.importorskip, ("pygmo", "pymoo.algorithms.moo.nsga2"))
    problem = hosted(lambda x: (curve(x)[0], -curve(x)[1]), maximize=[False, True])
    study = jaxmode.study(problem, [ARCHIVED, nsga2.NSGA2(20), (pygmo.nsga2(), 20)], 1000, 1)
    assert set(sizes(study).values()) == {100}
    for (run,) in study.results.values():
        assert (run.f == problem.evaluate(run.x)).all() and run.hypervolume([1.1, -1.1]) > 0.85


def test_pymoos_answer_is_scored_and_not_its_swarm():
    swarms = pytest.importorskip("pymoo.algorithms.moo.mopso_cd")
    study = jaxmode.study(PROBLEM, [swarms.MOPSO_CD(pop_size=20)], 600, 1)
    assert min(sizes(study).values()) > 20 and "own answer" in str(study)


def test_a_pymoo_algorithm_that_is_set_up_is_refused():
    nsga2, problems = map(pytest.importorskip, ("pymoo.algorithms.moo.nsga2", "pymoo.problems"))
    with pytest.raises(ValueError, match="set up for a problem already.*NSGA2()"):
        jaxmode.study(PROBLEM, [nsga2.NSGA2().setup(problems.get_problem("zdt1"))], 200, 1)


def test_pygmos_swarm_keeps_its_memory():
    pygmo = pytest.importorskip("pygmo")
    swarms = {str(m): (pygmo.nspso(omega=0.4, memory=m), 20) for m in (False, True)}
    swarms["other"] = pygmo.nspso(omega=0.7, memory=True), 20
    forgetful, keeping, other = (
        runs[0].f for runs in jaxmode.study(PROBLEM, swarms, 400, 1).results.values()
    )
    assert np.array_equal(forgetful, keeping) and not np.array_equal(keeping, other)
