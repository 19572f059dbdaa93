"""The manual's RVEA and SMS-EMOA, and NSGA-III with many objectives, are as good as pymoo's."""

import re

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxmode
from jaxmode import operators as op
from tests.support import ROOT

pytest.importorskip("pymoo")
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.rvea import RVEA
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions


def from_the_manual(name):
    page = (ROOT / "docs" / "own-algorithm.md").read_text()
    source = re.search(rf"^class {name}\(.*\n(    .*\n|\n(?=    ))*", page, re.M)[0]
    assert len(source.splitlines()) < 30
    names = {"jax": jax, "jnp": jnp, "jaxmode": jaxmode, "op": op, "__name__": "manual"}
    exec(source, names)
    return names[name]


def share_of_pymoos(name, sizes, ours, theirs, generations):
    problem, population = jaxmode.problems.get(name, **sizes), ours.population
    objectives = sizes.get("objectives", 2)
    own = get_problem(name.lower(), len(problem.lower), *[objectives] * bool(sizes))
    fronts = [run.f for run in jaxmode.sweep(problem, ours, population * generations, 2)]
    fronts.append(minimize(own, theirs, ("n_gen", generations), seed=0).F)
    measure = moocore.hypervolume if objectives <= 3 else moocore.hv_approx
    *volumes, pymoos = (measure(f, ref=[1.1] * objectives) for f in fronts)
    return np.mean(volumes) / pymoos


@pytest.mark.parametrize(("name", "sizes"), [("ZDT1", {}), ("DTLZ2", {"objectives": 3})])
def test_rvea(name, sizes):
    theirs = RVEA(op.reference_directions(sizes.get("objectives", 2), 91))
    assert share_of_pymoos(name, sizes, from_the_manual("Rvea")(population=91), theirs, 300) > 0.97


@pytest.mark.parametrize(("name", "sizes"), [("ZDT1", {}), ("DTLZ2", {"objectives": 3})])
def test_sms_emoa(name, sizes):
    ours = from_the_manual("SmsEmoa")(population=20)
    assert share_of_pymoos(name, sizes, ours, SMSEMOA(pop_size=20), 400) > 0.97


def test_nsga3_with_eight_objectives():
    layers = [get_reference_directions("das-dennis", 8, n_partitions=3)]
    layers.append(get_reference_directions("das-dennis", 8, n_partitions=2, scaling=0.5))
    theirs = NSGA3(np.vstack(layers))
    assert share_of_pymoos("DTLZ2", {"objectives": 8}, jaxmode.nsga3(), theirs, 250) > 0.97


@pytest.mark.parametrize(("objectives", "count"), [(1, 3), (3, 2), (3, 100), (8, 100), (30, 200)])
def test_reference_directions_are_as_many_as_asked_and_lie_apart(objectives, count):
    lines = op.reference_directions(objectives, count)
    assert lines.shape == (count, objectives) and (lines >= 0).all()
    np.testing.assert_allclose(lines.sum(1), 1)
    distances = np.linalg.norm(lines[:, None] - lines[None], axis=2) + np.eye(count)
    assert objectives == 1 or distances.min() > 0.04
