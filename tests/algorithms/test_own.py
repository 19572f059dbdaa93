"""Users' own algorithms."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, Optional

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.typing import NDArray

import jaxmode
from jaxmode import operators as op
from tests.support import assert_same_bits, case, excess, hosted

STEP = 1.0


class Swarm(jaxmode.Algorithm):
    population = 20
    pull: float = 0.5
    donors: int = 2

    def initial_memory(self, key, population):
        return {"velocity": 0 * population.x, "last": population.x, "turn": 0}

    def vary(self, key, state, box):
        x, (one_key, other_key) = state.memory["last"], jax.random.split(key)
        one, other, *_ = op.donors(one_key, x, self.donors)
        velocity = 0.1 * state.memory["velocity"] + STEP * self.pull * (one - other)
        trials = op.binomial_crossover(other_key, x, op.clip(x + velocity, box), 0.5)
        return trials, state.memory | {"velocity": velocity, "turn": state.memory["turn"] + 1}

    def survive(self, state, trials):
        population, memory = super().survive(state, trials)
        return population, memory | {"last": population.x}


def test_a_plain_subclass_gets_sweeps_checkpoints_and_traced_parameters(tmp_path, compilations):
    jaxmode.check_algorithm(Swarm())
    whole = jaxmode.sweep(case(), Swarm(), 2000, 4)
    assert np.median(excess(whole[0].x)) < 0.01 and whole[0].settings["name"] == "Swarm"
    compilations.clear()
    jaxmode.sweep(case(), Swarm(), 1000, 4, checkpoint=tmp_path / "run.npz")
    resumed = jaxmode.sweep(case(), Swarm(), 2000, 4, checkpoint=tmp_path / "run.npz")
    assert_same_bits(whole[3], resumed[3])
    compilations.clear()
    assert jaxmode.sweep(case(), Swarm(pull=0.9), 2000, 4)[0].x.tobytes() != whole[0].x.tobytes()
    assert not compilations


def test_a_changed_global_is_seen_and_no_stored_run_takes_it(tmp_path, monkeypatch):
    algorithm, path = Swarm(), tmp_path / "run.npz"
    first = jaxmode.sweep(case(), algorithm, 400, 4, checkpoint=path)
    monkeypatch.setitem(globals(), "STEP", 0.5)
    assert jaxmode.sweep(case(), algorithm, 400, 4)[0].x.tobytes() != first[0].x.tobytes()
    with pytest.raises(ValueError, match="algorithm code"):
        jaxmode.sweep(case(), algorithm, 800, 4, checkpoint=path)


class Settings:
    step = 1.0

    def value(self):
        return self.step


SETTINGS = Settings()


@jax.jit
def times_the_step(x):
    return x * SETTINGS.value()


class Reads(jaxmode.Algorithm):
    population, archive = 8, 8

    def vary(self, key, state, box):
        return times_the_step(jnp.ones_like(state.trials)), state.memory


def stepped(algorithm):
    return jaxmode.step(case(), algorithm, jaxmode.init(case(), algorithm, jax.random.key(0)))


@pytest.mark.parametrize(
    "run",
    [
        lambda algorithm: stepped(algorithm).trials,
        lambda algorithm: jaxmode.minimize(hosted(), algorithm, 16).log.x[8:],
        lambda algorithm: jaxmode.sweep(case(), algorithm, 16, 2)[0].x,
    ],
    ids=["step", "host", "scan"],
)
def test_whatever_a_hook_reads_is_seen_and_no_change_compiles_nothing(
    run, monkeypatch, compilations
):
    algorithm = Reads()
    for step in (0.5, 0.625):
        monkeypatch.setattr(SETTINGS, "step", step)
        assert (np.asarray(run(algorithm)) == step).all(1).any()
    compilations.clear()
    run(Reads())
    assert not compilations


@pytest.mark.parametrize("kind", ["checkpoint", "state", "study"])
def test_no_stored_file_goes_on_after_a_change_that_a_hook_reads(kind, tmp_path, monkeypatch):
    path = tmp_path / "stored"
    go_on = {
        "checkpoint": lambda: jaxmode.minimize(hosted(), Reads(), 16, checkpoint=path),
        "state": lambda: jaxmode.load_state(path, case(), Reads()),
        "study": lambda: jaxmode.study(hosted(), Reads(), 16, 1, out=path),
    }[kind]
    jaxmode.save_state(path, case(), Reads(), stepped(Reads())) if kind == "state" else go_on()
    with monkeypatch.context() as patch:
        patch.setattr(SETTINGS, "step", 0.5)
        with pytest.raises(ValueError, match="algorithm code"):
            go_on()
    go_on()


TRACED = [jax.Array, jax.Array | None, jax.typing.ArrayLike, NDArray, NDArray[np.float32]]
TRACED += [Optional[jax.Array], Optional["jax.Array"], Annotated[jax.Array, "w"]]  # noqa: UP045
TRACED += ["Optional[jax.Array]", "Union[jax.Array, None]", "float | None"]
STATIC = [int, str | None, tuple[float, float], "tuple[float, ...]", Callable[[jax.Array], float]]


@pytest.mark.parametrize("annotation", TRACED + STATIC, ids=str)
def test_which_fields_are_traced(annotation):
    own = type("Own", (Reads,), {"__annotations__": {"w": annotation}, "w": None})
    assert len(jax.tree.leaves(own(w=np.ones(2)))) == (annotation in TRACED)


def test_every_hook_sees_a_log_scale_as_even():
    variables = {"a": jaxmode.Real(1e-8, 1, log=True), "b": jaxmode.Real(1e-8, 1, log=True)}
    problem = jaxmode.Problem(
        lambda v: (v["a"] + jnp.log(v["b"] * 1e5) ** 2, -v["a"]), variables=variables
    )
    result = jaxmode.minimize(problem, Swarm(), 3000)
    assert (
        0.5e-5 < np.median(result.candidates["b"]) < 2e-5
        and (result.f[:, 1] == -result.x[:, 0]).all()
    )


def test_a_subclass_with_its_own_decorators_still_runs():
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Random(jaxmode.Algorithm):
        unused: float

        def vary(self, key, state, box):
            return op.random_vectors(key, box, 20), {}

    assert jaxmode.minimize(case(), Random("random", 20, 30, 1.0), 100).evaluations == 100


def unchanged(self, key, state, box):
    return state.population.x, state.memory


@pytest.mark.parametrize(
    ("hook", "function", "cause"),
    [
        ("vary", lambda s, k, state, b: state.population.x, "must return a pair"),
        ("vary", lambda s, k, state, b: (state.population.x[1:], {}), r"\[7, 4\] as trials"),
        ("vary", lambda s, k, state, b: (state.population.x > 0, {}), "bool"),
        ("vary", lambda s, k, state, b: (state.population.x, {"new": 1}), "left out"),
        ("vary", lambda s, k, state, b: state.population.x @ b.lower, "TypeError"),
        ("vary", lambda s, k, state, b: (state.population.x + 1, {}), "outside the box"),
        ("vary", lambda s, k, state, b: (state.population.x * jnp.nan, {}), "NaN"),
        ("vary", lambda s, k, state, b: (state.population.x * np.random.rand(), {}), "not pure"),
        ("survive", lambda s, state, t: (t.join(t), {}), "as population"),
        ("survive", lambda s, state, t: (t._replace(x=t.x[::-1]), {}), "whole points"),
        ("initial_memory", lambda s, k, p: {"list": [1, 2]}, "one array"),
        ("cut_archive", lambda s, front, count: jnp.arange(count), "the mask"),
    ],
)
def test_a_faulty_hook_is_named(hook, function, cause):
    function.__name__ = hook
    faulty = type("Faulty", (jaxmode.Algorithm,), {"vary": unchanged, hook: function})
    with pytest.raises(ValueError, match=f"Faulty.{hook}.*{cause}"):
        jaxmode.check_algorithm(faulty(population=8, archive=8))
