"""Problems that stand for expensive ones, and Optuna set up for them."""

import functools
import time
import warnings
from typing import Any

import numpy as np

import jaxmode
from jaxmode import problems

# Tanabe and Ishibuchi (2020), as jMetalPy ships them.
RE = tuple(f"RE{number}" for number in (*range(21, 26), *range(31, 38), 41, 42))
DESIGNS = (*problems.names("constrained"), *problems.names("engineering"))
OTHERS = ("ZDT1", "DTLZ2", "WFG4", "scikit-learn")


def _re_problem(name: str) -> jaxmode.Problem:
    from jmetal.problem.multiobjective import re

    theirs = getattr(re, name)()
    solution = theirs.create_solution()

    def objectives(x: np.ndarray) -> list[float]:
        solution.variables = x.tolist()
        try:
            return [float(value) for value in theirs.evaluate(solution).objectives]
        except ZeroDivisionError:
            return [np.inf] * theirs.number_of_objectives()

    bounds = zip(theirs.lower_bound, theirs.upper_bound, strict=True)
    lower, upper = zip(*bounds, strict=True)
    with warnings.catch_warnings(action="ignore"):  # of bounds that span many decades
        return jaxmode.Problem(objectives, lower, upper, traceable=False, name=name)


def _tree_problem() -> jaxmode.Problem:
    """Return a decision tree's error on the handwritten digits, against its size."""
    from sklearn import datasets, model_selection, tree

    images, digits = datasets.load_digits(return_X_y=True)
    train, test, known, truth = model_selection.train_test_split(images, digits, random_state=0)

    def objectives(settings: dict[str, Any]) -> tuple:
        model = tree.DecisionTreeClassifier(**settings, random_state=0).fit(train, known)
        return 1 - model.score(test, truth), np.log2(model.tree_.node_count)

    variables = {
        "max_depth": jaxmode.Integer(1, 20),
        "min_samples_leaf": jaxmode.Integer(1, 100, log=True),
        "max_features": jaxmode.Real(0.05, 1),
        "ccp_alpha": jaxmode.Real(1e-5, 0.1, log=True),
        "criterion": jaxmode.Choice(["gini", "entropy"]),
        "splitter": jaxmode.Choice(["best", "random"]),
    }
    return jaxmode.Problem(objectives, variables=variables, traceable=False, name="scikit-learn")


@functools.cache
def get(name: str) -> jaxmode.Problem:
    """Return a problem by its name. ZDT1, DTLZ2 and WFG4 have 10 variables."""
    if name in RE:
        return _re_problem(name)
    if name == "scikit-learn":
        return _tree_problem()
    return problems.get(name, **({"variables": 10} if name in OTHERS else {}))


def _suggested(trial: Any, problem: jaxmode.Problem, column: int) -> float:
    variables, low, high = (
        problem.definition.variables,
        problem.lower[column],
        problem.upper[column],
    )
    name, kind = variables.names[column], variables.kind_of.get(column)
    if isinstance(kind, jaxmode.Choice):
        return trial.suggest_categorical(name, list(range(len(kind.options))))
    log = bool(kind and kind.log)
    if variables.integer[column]:
        return trial.suggest_int(name, int(low), int(high), log=log)
    return trial.suggest_float(name, low, high, log=log)


def optuna_run(sampler: str, name: str, budget: int, seed: int) -> dict[str, Any]:
    """Return the objectives of each trial, NaN if it is infeasible, and Optuna's own seconds."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem, rows, calling = get(name), [], 0.0
    f, g = problem.all_values(problem.upper)
    options = {"constraints_func": lambda trial: trial.user_attrs["g"]} if len(g) else {}
    with warnings.catch_warnings(action="ignore"):  # of experimental options
        chosen = getattr(optuna.samplers, f"{sampler}Sampler")(seed=seed, **options)
        study = optuna.create_study(directions=["minimize"] * len(f), sampler=chosen)
        started = time.perf_counter()
        for _ in range(budget):
            trial = study.ask()
            x = [_suggested(trial, problem, column) for column in range(len(problem.lower))]
            called = time.perf_counter()
            f, g = problem.all_values(x)
            calling += time.perf_counter() - called
            trial.set_user_attr("g", g.tolist())
            study.tell(trial, f.tolist())
            rows.append((f if (g <= 0).all() else f * np.nan).tolist())
    return {"f": rows, "seconds": time.perf_counter() - started - calling}


def jaxmode_run(algorithm: str, name: str, budget: int, seeds: int) -> list[dict[str, Any]]:
    """Like `optuna_run`, for several seeds. The time includes whatever has to be compiled."""
    found = []
    for seed in range(seeds):
        started = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):  # of the RE problems' huge values
            log = jaxmode.minimize(
                get(name), getattr(jaxmode, algorithm)(), budget, seed, log=True
            ).log
        assert log is not None
        f = np.where((log.g <= 0).all(1, keepdims=True), log.f, np.nan)
        found.append(
            {"f": f.tolist(), "seconds": time.perf_counter() - started - log.seconds.sum()}
        )
    return found


def long_front(name: str, budget: int) -> list[list[float]]:
    """Return the front of a long run of `adaptive`."""
    with warnings.catch_warnings(action="ignore"):
        return jaxmode.minimize(get(name), jaxmode.adaptive(20), budget).feasible_f.tolist()
