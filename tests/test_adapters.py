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
