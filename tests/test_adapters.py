import threading
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest

import jaxmode
from tests.support import small


def test_a_pymoo_problem_keeps_its_values_and_is_called_once_per_candidate():
    get_problem = pytest.importorskip("pymoo.problems").get_problem
    for name in ("osy", "g5", "zdt1"):
        theirs, rows = get_problem(name), []
        ours = jaxmode.Problem.from_pymoo(theirs)
        x = np.random.default_rng(0).uniform(ours.lower, ours.upper, (5, theirs.n_var))
        f, g, h = theirs.evaluate(x, return_values_of=["F", "G", "H"])
        assert (ours.evaluate(x) == f).all()
        assert (ours.evaluate_constraints(x) == np.hstack([g, np.abs(h) - 1e-4])).all()
    theirs = get_problem("tnk")
    theirs.callback = lambda x, out: rows.append(len(x))
    assert jaxmode.minimize(jaxmode.Problem.from_pymoo(theirs), small(), 410).feasible
    assert sum(rows) == 400


def test_pymoo_mixed_variables():
    core = pytest.importorskip("pymoo.core.problem")
    from pymoo.core.variable import Binary, Choice, Integer, Real

    class Mixed(core.ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = [x["r"] + x["b"], range(9)[x["i"]] + len(x["c"])]

    kinds = {
        "r": Real(bounds=(0, 1)),
        "i": Integer(bounds=(1, 5)),
        "b": Binary(),
        "c": Choice(options=["a", "abc"]),
    }
    problem = jaxmode.Problem.from_pymoo(Mixed(vars=kinds, n_obj=2))
    assert problem.evaluate([[0.5, 4, 1, 1]]).tolist() == [[1.5, 7]]
    assert problem.definition.variables.integer == (False, True, True, True)


def test_a_pygmo_problem_with_equalities_inequalities_and_integers():
    pytest.importorskip("pygmo")

    class Design:
        def fitness(self, x):
            return [x[0], x[1], x[0] - 0.5, x[1] - 3]

        def get_bounds(self):
            return [0, 0], [1, 5]

        def get_nobj(self):
            return 2

        def get_nec(self):
            return 1

        get_nic = get_nix = get_nec

    problem = jaxmode.Problem.from_pygmo(Design())
    assert problem.evaluate([[0.25, 4]]).tolist() == [[0.25, 4]]
    assert problem.evaluate_constraints([[0.25, 4]]).tolist() == [[1, 0.25 - 1e-4]]
    assert problem.definition.variables.integer == (False, True)


@pytest.mark.parametrize("vtype", [bool, np.bool_])
def test_pymoo_bits_and_extra_outputs(vtype):
    core = pytest.importorskip("pymoo.core.problem")

    class Bits(core.ElementwiseProblem):
        def _evaluate(self, x, out):
            assert x.dtype == bool
            out["F"], out["stress"] = [x.sum(), -(x @ [1, 2, 3])], 2.0 * x.sum()

    result = jaxmode.minimize(
        jaxmode.Problem.from_pymoo(Bits(n_var=3, n_obj=2, vtype=vtype)), small(), 200
    )
    assert result.f.tolist() == [[0, 0], [1, -3], [2, -5], [3, -6]]
    assert result.aux["stress"].tolist() == [0, 2, 4, 6] and set(result.x.ravel()) == {0, 1}


def test_a_pymoo_choice_of_objects_resumes_and_comes_back(tmp_path):
    core = pytest.importorskip("pymoo.core.problem")
    from pymoo.core.variable import Choice, Real

    class Material:
        def __init__(self, price):
            self.price = price

    class Design(core.ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = [x["m"].price + x["r"], 1 - x["r"]]

    for budget in (60, 400):
        options = [Material(2), Material(1)]
        theirs = Design(vars={"m": Choice(options=options), "r": Real(bounds=(0, 1))}, n_obj=2)
        problem = jaxmode.Problem.from_pymoo(theirs)
        result = jaxmode.minimize(problem, small(), budget, checkpoint=tmp_path / "run")
    design = result.choose()
    assert design.values["m"] is design.x["m"] is options[1] and design.x[0] == 1


def test_a_pymoo_runner_keeps_its_threads_busy():
    core = pytest.importorskip("pymoo.core.problem")
    from pymoo.parallelization.starmap import StarmapParallelization

    all_four = threading.Barrier(4)

    class Waits(core.ElementwiseProblem):
        def _evaluate(self, x, out):
            all_four.wait(60)
            out["F"] = x[:2]

    with ThreadPool(4) as pool:
        theirs = Waits(
            n_var=3, n_obj=2, xl=0, xu=1, elementwise_runner=StarmapParallelization(pool.starmap)
        )
        # The pool deals a larger batch out in pairs, and would leave two threads without any.
        algorithm = jaxmode.mode(population=16)
        assert jaxmode.minimize(jaxmode.Problem.from_pymoo(theirs), algorithm, 32).failures == 0


def test_pymoo_orderings_are_flagged_until_they_are_declared():
    pytest.importorskip("pymoo")
    from pymoo.problems.single.flowshop_scheduling import FlowshopScheduling
    from pymoo.problems.single.traveling_salesman import TravelingSalesman

    random = np.random.default_rng(0)
    for theirs in (
        TravelingSalesman(random.random((6, 2))),
        FlowshopScheduling(random.random((3, 6))),
    ):
        with pytest.warns(UserWarning, match="permutation=True"):
            jaxmode.Problem.from_pymoo(theirs)
        jaxmode.Problem.from_pymoo(theirs, permutation=False)
        result = jaxmode.minimize(
            jaxmode.Problem.from_pymoo(theirs, permutation=True), small(), 100
        )
        assert (np.sort(result.log.x) == np.arange(6)).all()


def test_pygmo_accepts_every_point_under_its_own_tolerance():
    pygmo = pytest.importorskip("pygmo")

    class Design:
        def fitness(self, x):
            return [x[0], x[1], x.sum() - 1]

        def get_bounds(self):
            return [0, 0, 0], [1, 1, 0.5]

        def get_nobj(self):
            return 2

        def get_nec(self):
            return 1

    theirs = pygmo.problem(Design())
    theirs.c_tol = 1e-8
    result = jaxmode.minimize(jaxmode.Problem.from_pygmo(theirs), jaxmode.adaptive(20, 30), 1000)
    assert result.feasible and len(result.x) > 10 and all(map(theirs.feasibility_x, result.x))
