"""Named variables: what the function gets, and what comes back."""

import dataclasses
import enum

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from jaxmode import Binary, Choice, Integer, Permutation, Problem, Real, Shares
from jaxmode.cli.main import main
from tests.support import assert_same_bits, small


class Solver:
    pass


SOLVERS = ["adam", None, Solver(), (1, 2), max, "None"]
KINDS = {
    "rate": Real(1e-6, 1, log=True),
    "depth": Integer(2, 12, step=5),
    "solver": Choice(SOLVERS),
    "gauge": Choice([2, 4.5, 8], ordered=True),
    "width": Real(0.1, 0.75, step=0.1, shape=2),
    "units": Integer(1, 1000, log=True),
    "on": Binary(),
    "used": Binary(5),
    "weights": Shares(3),
    "tour": Permutation(4),
}


def mixed(v):
    parts = v["used"].sum(), v["gauge"], v["depth"], v["width"].sum(), v["tour"][0], v["on"]
    *parts, units = (p.astype(float) if hasattr(p, "astype") else p for p in (*parts, v["units"]))
    cost = sum(parts)
    return {
        "cost": cost + units / 1e3,
        "loss": (v["rate"] - 1e-4) ** 2 - cost * v["weights"][0],
    }


def assert_valid(v):
    assert 1e-6 <= v["rate"] <= 1 and v["depth"] in (2, 7, 12) and v["gauge"] in (2, 4.5, 8)
    assert (
        set(v["width"].tolist()) <= {0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7} and 1 <= v["units"] <= 1000
    )
    assert v["weights"].min() >= 0 and abs(v["weights"].sum() - 1) < 1e-12
    assert sorted(v["tour"]) == [0, 1, 2, 3] and v["tour"].dtype.kind == "i"
    assert v["used"].dtype == bool and any(v["solver"] is option for option in SOLVERS)
    types = [type(v[name]) for name in ("rate", "depth", "units", "on")]
    assert types == [float, int, int, bool] and list(v) == list(KINDS)


@pytest.fixture(scope="module")
def result():
    return jaxmode.minimize(Problem(mixed, variables=KINDS, traceable=False), small(), 400)


def test_a_python_function_gets_python_values(algorithm):
    calls = []
    problem = Problem(lambda v: calls.append(v) or mixed(v), variables=KINDS, traceable=False)
    result = jaxmode.minimize(problem, algorithm, 400)
    for v in [*calls, result.choose().x]:
        assert_valid(v)
    assert len({id(v["solver"]) for v in calls}) == len(SOLVERS)
    # Half of a log scale lies below its geometric mean.
    assert 4 <= sum(v["rate"] < 1e-3 for v in calls[:20]) <= 16
    assert result.objective_names == ("cost", "loss")
    assert (problem.evaluate(result.candidates) == result.f).all()


def test_a_traceable_function_gets_integers_values_and_indices():
    seen = {}

    def traced(v):
        seen.update({name: (value.dtype.kind, value.shape) for name, value in v.items()})
        return mixed(v)

    problem = Problem(traced, variables=KINDS)
    result = jaxmode.minimize(problem, small(), 400)
    assert "".join(kind for kind, _ in seen.values()) == "fiiffibbfi" and seen["tour"][1] == (4,)
    for row in range(len(result.x)):
        assert_valid(v := problem.candidate(result.x[row]))
        np.testing.assert_allclose(list(mixed(v).values()), result.f[row], rtol=1e-12)


def test_files_and_tables_give_the_same_values_back(result, tmp_path):
    pandas = pytest.importorskip("pandas")
    problem, log = Problem(mixed, variables=KINDS, traceable=False), result.log
    assert all(
        a is b for a, b in zip(log.to_frame()["solver"], log.candidates["solver"], strict=True)
    )
    assert None in log.columns()["solver"]
    result.save(tmp_path / "result.npz")
    log.to_csv(tmp_path / "log.csv")
    loaded = jaxmode.load(tmp_path / "result.npz")
    portable = ["adam", None, "Solver", (1, 2), "max", "None"]
    assert loaded.log.columns()["solver"] == [portable[int(code)] for code in log.x[:, 2]]
    read = pandas.read_csv(tmp_path / "log.csv").assign(
        **{n: log.to_frame()[n] for n in log.columns() if n.startswith(("rate", "weights"))}
    )
    rows = [problem.candidate(x) for x in log.x]
    for form in (log, loaded.log, log.candidates, log.to_frame().iloc[:, ::-1], read, rows):
        assert (jaxmode.minimize(problem, small(), 400, start=form).log.x == log.x).all()


def test_the_command_starts_from_its_own_table(result, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import jaxmode\nfrom tests.modelling.test_kinds import KINDS, mixed\n"
        "problem = jaxmode.Problem(mixed, variables=KINDS, traceable=False)"
    )
    result.log.to_csv(tmp_path / "start.csv")
    sizes = [
        "--algorithm",
        "mode-de",
        "--population",
        "20",
        "--archive",
        "30",
        "--evaluations",
        "400",
    ]
    files = ["--start", str(tmp_path / "start.csv"), "--out", str(tmp_path / "out")]
    assert main(["run", f"{tmp_path}/mine.py:problem", *sizes, *files]) == 0
    assert_same_bits(jaxmode.load(tmp_path / "out/problem/mode-de/results.npz")[0], result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tour": [0, 1, 1, 3]}, "each of 0 to 3 once"),
        ({"weights": [0.5, 0.4, 0]}, "sum to 1"),
        ({"depth": 3}, "steps of 5"),
        ({"solver": "sgd"}, "'sgd' is not one of adam"),
        ({"rate": 2}, "outside"),
        ({"used": [True]}, "shape"),
    ],
)
def test_a_bad_start_is_named(result, change, message):
    with pytest.raises(ValueError, match=message):
        jaxmode.minimize(Problem(mixed, variables=KINDS), start=result.choose().x | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(0, 1, log=True), "above 0"),
        (lambda: Real(2, 1), "swap"),
        (lambda: Real(0, np.inf), "log=True"),
        (lambda: Real([0, 0], 1, shape=3), "shape"),
        (lambda: Integer(0.2, 0.8), "no integer"),
        (lambda: Integer(0, 9, step=0.5), "whole number"),
        (lambda: Choice([]), "empty"),
        (lambda: Choice({"a", "b"}), "fixed order"),
        (lambda: Permutation(0), "count"),
        (lambda: Problem(mixed, variables={"a": (0, 1)}), "jaxmode.Real"),
        (lambda: Problem(mixed, 0, 1, variables=KINDS), "one or the others"),
        (lambda: Problem(mixed), "needs variables"),
        (
            lambda: jaxmode.minimize(
                Problem(mixed, variables={"n": Integer(0, 2**30)}), dtype="float32"
            ),
            "whole numbers only",
        ),
    ],
)
def test_bad_kinds_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_labels_tell_options_apart_and_hold_no_address():
    colour = enum.Enum("Colour", "RED")
    part = dataclasses.make_dataclass("Part", ["inner"])(Solver())
    labels = Choice([1, "1", True, Solver(), Solver(), colour.RED, "", part]).labels
    assert labels[:7] == ("1", "'1'", "True", "Solver #4", "Solver #5", "Colour.RED", "''")
    assert "0x" not in labels[7]


def test_a_choice_of_flags_is_not_taken_for_its_index():
    problem = Problem(lambda v: jnp.where(v["on"], 1.0, 0), variables={"on": Choice([True, False])})
    assert problem.evaluate([{"on": True}, {"on": False}]).tolist() == [[1], [0]]


def test_a_log_scale_finds_small_rates_and_plain_bounds_get_a_hint():
    def rates(v):
        z = np.log10(v["rates"]) + 5
        return ((z - 0.5) ** 2).sum(), ((z + 0.5) ** 2).sum()

    problem = Problem(rates, variables={"rates": Real(1e-8, 1, log=True, shape=4)}, traceable=False)
    t = np.linspace(0, 1, 500)
    whole = jaxmode.hypervolume(4 * np.column_stack([t**2, (1 - t) ** 2]), [4.4, 4.4])
    results = jaxmode.sweep(problem, jaxmode.adaptive(), 500, seeds=5)
    assert np.median([result.hypervolume([4.4, 4.4]) for result in results]) > 0.95 * whole
    for arguments in ({"lower": [1e-8] * 4, "upper": 1}, {"variables": {"r": Real(1e-8, 1)}}):
        with pytest.warns(UserWarning, match="log=True"):
            Problem(rates, **arguments)
    Problem(rates, variables={"r": Real(1e-8, 1, log=False)})


def test_the_advice_on_infinite_bounds_is_not_a_vast_range():
    with pytest.raises(ValueError, match="in which you expect the answer") as caught:
        Problem(mixed, [-np.inf], [np.inf])
    assert "e+300" not in str(caught.value)
    with pytest.warns(UserWarning, match="in which you expect the answer"):
        Problem(mixed, [-1e30], [1e30])


def test_a_pytree_is_evaluated_and_comes_back_from_a_file(tmp_path):
    layer = jax.tree_util.register_dataclass(dataclasses.make_dataclass("Layer", ["w", "b"]))
    low, high = layer(np.zeros((2, 2)), np.zeros(2)), layer(np.ones((2, 2)), np.ones(2))
    problem = Problem(lambda m: (m.w.sum(), (m.b - m.w[0]).sum()), low, high, traceable=False)
    assert problem.evaluate(high).tolist() == [4, 0]
    assert problem.evaluate([low, high]).tolist() == [[0, 0], [4, 0]]
    result = jaxmode.minimize(problem, small(), 60)
    result.save(tmp_path / "model.npz")
    models = problem.candidate(jaxmode.load(tmp_path / "model.npz").x)
    assert type(models) is layer and (problem.evaluate(models) == result.f).all()


def test_integer_flags_that_are_left_out_are_false():
    bounds = {"lower": {"depth": 1, "rate": 0, "net": {"a": 0, "b": 0}}, "upper": 9}
    problem = Problem(mixed, **bounds, integer={"depth": True, "net": {"b": True}})
    assert problem.definition.variables.integer == (True, False, True, False)
    flat = Problem(mixed, [0, 0], 9, integer={"b": True}, variable_names=["a", "b"])
    assert flat.definition.variables.integer == (False, True)
    with pytest.raises(ValueError, match="dept"):
        Problem(mixed, **bounds, integer={"dept": True})
