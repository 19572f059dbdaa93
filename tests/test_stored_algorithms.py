"""What commit 10e22e1 stored for each kind of algorithm still opens, and goes on.

For each name, `result.npz` is a whole run of 60 evaluations. `run.npz` and its journal are the same
run, killed in its 44th call. `state.npz` awaits the values of its third generation.
"""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxmode
from jaxmode import operators as op
from tests.support import LOWER, UPPER, curve, hosted

FOLDER = Path(__file__).parent / "stored" / "format-2" / "algorithms"
SIZES = {"population": 20, "archive": 30}


class Own(jaxmode.Algorithm):
    scale: float = 0.5

    def initial_memory(self, key, population):
        return {"turn": 0}

    def vary(self, key, state, box):
        base, one, other = op.donors(key, state.population.x, 3)
        return op.clip(base + self.scale * (one - other), box), {"turn": state.memory["turn"] + 1}


def simulator(calls):
    return hosted(lambda x: calls.append(x) or (curve(x), {"sum": x.sum()}), has_aux=True)


def with_equality(calls):
    return hosted(lambda x: calls.append(x) or curve(x), equalities=lambda x: x[1] + x[2] - 1)


def with_noise(calls):
    def simulate(x, key):
        calls.append(x)
        return np.array(curve(x)) + 0.01 * key.normal()

    return hosted(simulate, stochastic=True)


RUNS = {
    "mode-de": (jaxmode.mode_de(**SIZES), simulator),
    "authors": (jaxmode.mode_de(**SIZES, survival="authors"), simulator),
    "nsga2": (jaxmode.nsga2(**SIZES), simulator),
    "nsga3": (jaxmode.nsga3(**SIZES), simulator),
    "gde3": (jaxmode.gde3(**SIZES), simulator),
    "moead": (jaxmode.moead(**SIZES), simulator),
    "surrogate": (jaxmode.surrogate(4), simulator),
    "own": (Own(**SIZES), simulator),
    "adaptive-equality": (jaxmode.adaptive(**SIZES), with_equality),
    "adaptive-noise": (jaxmode.adaptive(**SIZES), with_noise),
}
GRADIENTS = jaxmode.adaptive(**SIZES, gradients=True)
TRACEABLE = jaxmode.Problem(curve, LOWER, UPPER)
STUDY = {name: RUNS[name][0] for name in ("nsga2", "surrogate", "own")}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(FOLDER, tmp_path / "stored")


@pytest.mark.parametrize("name", RUNS)
def test_a_killed_run_makes_only_the_missing_calls(name, stored):
    (algorithm, problem), calls = RUNS[name], []
    earlier = jaxmode.load(stored / name / "result.npz")
    result = jaxmode.minimize(problem(calls), algorithm, 60, checkpoint=stored / name / "run.npz")
    assert len(calls) == 17 and result.evaluations == len(result.log) == len(earlier.log) == 60
    assert (result.log.x[:43] == earlier.log.x[:43]).all()
    assert (result.log.f[:43] == earlier.log.f[:43]).all()
    if problem is simulator:
        assert (result.aux["sum"] == result.x.sum(1)).all()
        assert (result.f == np.transpose(curve(result.x.T))).all()


@pytest.mark.parametrize("name", [name for name in RUNS if RUNS[name][1] is simulator])
def test_a_state_takes_its_values_and_asks_again(name, stored, x64):
    algorithm, problem = RUNS[name][0], jaxmode.Problem(None, LOWER, UPPER)
    state = jaxmode.load_state(stored / name / "state.npz", problem, algorithm)

    def go_on(state):
        told = jaxmode.tell(problem, algorithm, state, jax.numpy.stack(curve(state.trials.T), 1))
        return jaxmode.ask(problem, algorithm, told)[0]

    # The runs above execute the same steps; this needs no compilation.
    assert jax.eval_shape(go_on, state) == jax.eval_shape(lambda: state)
    assert state.asked and state.evaluations == 2 * len(state.trials)


def test_a_run_with_gradients_goes_on(stored):
    earlier = jaxmode.load(stored / "gradients" / "result.npz")
    path = stored / "gradients" / "run.npz"
    opened = jaxmode.minimize(TRACEABLE, GRADIENTS, 200, checkpoint=path)
    assert (opened.x == earlier.x).all() and (opened.f == earlier.f).all()
    longer = jaxmode.minimize(TRACEABLE, GRADIENTS, 1000, checkpoint=path)
    assert longer.hypervolume([2, 2]) > earlier.hypervolume([2, 2])


def test_a_study_opens_without_a_call(stored):
    calls = []
    study = jaxmode.study(simulator(calls), STUDY, 40, 1, out=stored / "study")
    assert not calls and len(study.reused) == len(STUDY)
