"""Variables with `when=`, and bits and shares with a limit on their count."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest

import jaxmode
from jaxmode import Binary, Choice, Integer, Permutation, Real, Shares
from jaxmode.operators.box import legal, random_vectors

VARIABLES = {
    "nesterov": Choice(["no", "yes"], when={"momentum": True}),
    "solver": Choice(["adam", "sgd"]),
    "momentum": Binary(when={"solver": ["sgd"]}),
    "layers": Integer(1, 3),
    "width": Integer(4, 64, log=True, when={"layers": range(2, 9), "solver": "adam"}),
    "bits": Binary(7, at_least=2, at_most=3),
    "mix": Shares(5, at_most=2),
    "order": Permutation(3, when={"layers": [3]}),
}


def design(v):
    size = v["width"] * 0.01 + v["bits"].sum() * 0.1 + v["order"][0] * 0.1 + v["nesterov"] * 0.1
    return v["mix"][0] + size, v["mix"][1] - size


def traced_design(v):
    return design(jax.tree.map(lambda part: part.astype(v["mix"].dtype), v))


def python_design(v):
    return design(v | {"nesterov": v["nesterov"] == "yes"})


PYTHON = jaxmode.Problem(python_design, variables=VARIABLES, traceable=False)


def assert_whole(points):
    v = points.candidates
    assert set(v["bits"].sum(1)) <= {2, 3}
    assert (np.count_nonzero(v["mix"], 1) <= 2).all() and np.allclose(v["mix"].sum(1), 1)
    assert not v["momentum"][v["solver"] != "sgd"].any()
    assert (v["nesterov"][~v["momentum"]] == "no").all()
    assert (v["width"][(v["layers"] == 1) | (v["solver"] == "sgd")] == 4).all()
    assert (v["order"][v["layers"] < 3] == [0, 1, 2]).all()


@pytest.mark.parametrize("name", ["adaptive", "mode_de", "nsga2", "nsga3", "gde3", "moead"])
def test_the_structures_hold_in_every_candidate(name):
    log = jaxmode.minimize(PYTHON, getattr(jaxmode, name)(population=20), 200).log
    assert_whole(log)
    assert len(np.unique(log.candidates["width"])) > 3 and "yes" in log.candidates["nesterov"]


def test_they_hold_in_what_the_model_proposes():
    assert_whole(jaxmode.minimize(PYTHON, jaxmode.surrogate(4), 32).log)


def test_they_hold_when_traced_and_after_a_repair():
    problem = jaxmode.Problem(
        traced_design, variables=VARIABLES, repair=lambda v: v | {"layers": v["layers"] % 3 + 1}
    )
    assert_whole(jaxmode.minimize(problem, jaxmode.adaptive(20), 200, log=True).log)


@pytest.mark.parametrize("algorithm", [jaxmode.moes(16), jaxmode.adaptive(20, gradients=True)])
def test_walkers_keep_to_the_limit_on_shares(algorithm):
    problem = jaxmode.Problem(
        lambda v: ((v["mix"] ** 2).sum(), v["mix"][0] - v["mix"][1]),
        variables={"mix": Shares(5, at_most=2)},
    )
    assert np.count_nonzero(jaxmode.minimize(problem, algorithm, 2000).x, 1).max() == 2


def test_no_network_is_trained_twice():
    variables = {"layers": Integer(1, 3)} | {
        f"width{n}": Choice([8, 16, 32], when={"layers": range(n, 4)}) for n in (1, 2, 3)
    }

    def train(v):
        networks.append(tuple(v[f"width{n + 1}"] for n in range(v["layers"])))
        return sum(networks[-1]), 1 / np.prod(networks[-1])

    networks = []
    problem = jaxmode.Problem(train, variables=variables, traceable=False)
    assert jaxmode.minimize(problem, jaxmode.adaptive(10), 60).status == "exhausted"
    assert len(set(networks)) == len(networks) == 3 + 9 + 27


def test_tables_have_gaps_that_read_back(tmp_path):
    small = jaxmode.adaptive(20)
    result = jaxmode.minimize(PYTHON, small, 40)
    result.save(tmp_path / "run.npz")
    log = jaxmode.load(tmp_path / "run.npz").log
    log.to_csv(tmp_path / "log.csv")
    table = pandas.read_csv(tmp_path / "log.csv")
    assert (table["momentum"].isna() == (table["solver"] == "adam")).all()
    assert (table["order[1]"].isna() == (table["layers"] < 3)).all()
    for start in (log, table, log.to_frame()):
        assert np.allclose(jaxmode.minimize(PYTHON, small, 40, start=start).log.x, log.x)


def test_a_candidate_may_leave_out_what_does_not_count():
    given = {"solver": "adam", "layers": 1, "bits": [1, 1, 0, 0, 0, 0, 0], "mix": [1, 0, 0, 0, 0]}
    assert PYTHON.evaluate(given).tolist() == pytest.approx([1.24, -0.24])
    with pytest.raises(ValueError, match="width = nan"):
        jaxmode.minimize(PYTHON, jaxmode.adaptive(20), 20, start=given | {"layers": 2})
    with pytest.raises(ValueError, match="bits = .* more than at_most = 3"):
        jaxmode.minimize(PYTHON, jaxmode.adaptive(20), 20, start=given | {"bits": [1] * 7})


def test_no_place_is_favoured_when_bits_are_cut_to_their_limit():
    def box_of(kind):
        return jaxmode.Problem(None, variables={"bits": kind}).space(np.float32).box()

    box = box_of(Binary(12, at_least=2, at_most=4))
    free = random_vectors(jax.random.key(0), box_of(Binary(12)), 6000)
    drawn, cut = (
        np.asarray(random_vectors(jax.random.key(1), box, 6000)),
        np.asarray(legal(free, box)),
    )
    assert np.bincount(drawn.sum(1).astype(int))[2:] == pytest.approx([2000] * 3, rel=0.1)
    assert np.ptp(cut.mean(0)) < 0.06 and (cut <= free)[free.sum(1) >= 2].all()
    assert (legal(jnp.asarray(drawn), box) == drawn).all()


def test_the_search_finds_the_front_that_enumeration_does():
    sites, users = np.random.default_rng(0).random((2, 30, 2))
    distance, cost = np.linalg.norm(sites[:, None] - users[None], axis=2), sites[:, 0] + 0.2
    choices = (list(own) for count in (3, 4) for own in itertools.combinations(range(30), count))
    f = np.array([(distance[own].min(0).mean(), cost[own].sum()) for own in choices])
    reference = f[jaxmode.nondominated(f)].max(0) * 1.1

    def objective(v):
        nearest = jnp.where(v["open"][:, None], distance, 9).min(0)
        return nearest.mean(), jnp.where(v["open"], cost, 0).sum()

    problem = jaxmode.Problem(objective, variables={"open": Binary(30, at_least=3, at_most=4)})
    found = jaxmode.minimize(problem, evaluations=6000).hypervolume(reference)
    assert found > 0.99 * jaxmode.hypervolume(f, reference)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        (lambda: {"a": Real(0, 1, when={"b": [1]})}, "when= of a 'b'"),
        (lambda: {"a": Binary(when={"a": True})}, "circle: 'a' needs 'a'"),
        (lambda: {"a": Binary(when={"b": True}), "b": Binary(when={"a": True})}, "circle.*'b'"),
        (lambda: {"a": Real(0, 1), "b": Binary(when={"a": [1]})}, "on a, which must"),
        (lambda: {"a": Choice(["x"]), "b": Binary(when={"a": "y"})}, "a = 'y' is not one of x"),
        (lambda: {"a": Integer(1, 3), "b": Binary(when={"a": [7]})}, "never one of"),
        (lambda: {"a": Integer(1, 3), "b": Binary(when={"a": []})}, "b would never count"),
        (lambda: {"a": Binary(when="b")}, "must map"),
        (lambda: {"a": Binary(5, at_least=6)}, "at_least = 6"),
        (lambda: {"a": Binary(5, at_least=3, at_most=2)}, "at_most = 2.*at_least = 3"),
        (lambda: {"a": Shares(5, at_most=0)}, "at_most = 0"),
    ],
)
def test_what_cannot_hold_is_refused_by_name(variables, cause):
    with pytest.raises(ValueError, match=cause):
        jaxmode.Problem(None, variables=variables())
