"""The default algorithm on problems as people have them: equalities, orders and noise."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

import jaxmode
from experiments import common
from jaxmode.drivers.defaults import SMALL_BUDGET
from jaxmode.files.tables import Table
from jaxmode.results import indicators

# Just too many for the default to fit a model, so that a quick run takes the full one's algorithm.
QUICK_BUDGET = SMALL_BUDGET + 1_000


def share_of(fronts: list[np.ndarray], best: np.ndarray) -> list[float]:
    """Return each front's share of the best one's hypervolume."""
    *volumes, whole = indicators.relative_volumes([*fronts, best], best)
    return [volume / whole for volume in volumes]


def portfolio(assets: int, equalities: int, traceable: bool) -> tuple[jaxmode.Problem, np.ndarray]:
    """Return risk against return under linear equalities, and 200 points of the exact front."""
    random = np.random.default_rng([assets, equalities])
    loadings, gain = random.normal(size=(assets, 5)), random.uniform(0.02, 0.2, assets)
    risk = 0.01 * loadings @ loadings.T + np.diag(gain**2)
    rows = np.vstack([np.ones(assets), random.random((equalities - 1, assets))])
    sums = rows @ random.dirichlet(np.ones(assets))

    def objectives(w: Any) -> tuple:
        return w @ risk @ w, -gain @ w

    def least_risk(*more: Any) -> np.ndarray:
        return optimize.minimize(
            lambda w: (1e3 * w @ risk @ w, 2e3 * risk @ w),
            np.full(assets, 1 / assets),
            method="SLSQP",
            jac=True,
            bounds=[(0, 1)] * assets,
            constraints=[optimize.LinearConstraint(rows, sums, sums), *more],
            options={"ftol": 1e-12, "maxiter": 500},
        ).x

    most = -optimize.linprog(-gain, A_eq=rows, b_eq=sums, bounds=(0, 1)).fun
    levels = np.linspace(gain @ least_risk(), most - 1e-9, 200)
    front = [objectives(least_risk(optimize.LinearConstraint(gain, level))) for level in levels]
    problem = jaxmode.Problem(
        objectives, np.zeros(assets), 1, equalities=lambda w: rows @ w - sums, traceable=traceable
    )
    return problem, np.array(front)


def sphere(size: int) -> tuple[jaxmode.Problem, np.ndarray]:
    """Return the distances from a point on the unit sphere to two others, and the exact front."""
    a, b = np.linalg.qr(np.random.default_rng(size).normal(size=(size, 2)))[0].T

    def objectives(x: Any) -> tuple:
        return ((x - a) ** 2).sum(), ((x - b) ** 2).sum()

    arc = [a * np.cos(t) + b * np.sin(t) for t in np.linspace(0, np.pi / 2, 200)]
    problem = jaxmode.Problem(objectives, -np.ones(size), 1, equalities=lambda x: x @ x - 1)
    return problem, np.array([objectives(x) for x in arc])


def equalities_table(quick: bool) -> Table:
    """Measure the share of the exact front's hypervolume."""
    cases: dict[str, Callable[[], Any]] = {
        f"{assets} weights, {count} linear, {'' if traced else 'not '}traceable": (
            lambda case=(assets, count, traced): portfolio(*case)  # type: ignore[misc]
        )
        for assets, count in ((20, 1), (20, 5), (20, 12), (50, 10))
        for traced in (False, True)
    }
    cases |= {f"sphere in {n} variables": lambda n=n: sphere(n) for n in (3, 10, 30)}
    rows = []
    for name, make in list(cases.items())[: 1 if quick else None]:
        problem, front = make()
        results = jaxmode.sweep(
            problem, None, QUICK_BUDGET if quick else 50_000, 1 if quick else 3, log=False
        )
        shares = share_of([result.feasible_f for result in results], front)
        rows.append(
            {"problem": name, "median": f"{np.median(shares):.4f}", "worst": f"{min(shares):.4f}"}
        )
    return Table(
        "Equalities: share of the exact front's hypervolume, 50,000 evaluations, 3 seeds", rows
    )


def tour_lengths(seed: int) -> Callable[[Any], Any]:
    """Return the two lengths of a tour of 30 cities, which lie differently on two maps."""
    places = np.random.default_rng(seed).random((2, 30, 2))
    distance = np.linalg.norm(places[:, :, None] - places[:, None], axis=3)
    return lambda tour: distance[:, tour, np.roll(tour, 1)].sum(1)


def flow_shop(seed: int) -> Callable[[Any], Any]:
    """Return the makespan and the total tardiness of 20 jobs on 5 machines."""
    random = np.random.default_rng(seed)
    times, due = random.integers(1, 100, (5, 20)), random.uniform(300, 1100, 20)

    def objectives(order: np.ndarray) -> tuple:
        done = np.zeros(20)
        for machine in times[:, order]:
            busy = machine.cumsum()
            done = busy + np.maximum.accumulate(done - busy + machine)
        return done[-1], np.maximum(done - due[order], 0).sum()

    return objectives


def pymoo_order_front(function: Any, size: int, budget: int, seed: int) -> np.ndarray:
    """Run pymoo's NSGA-II with order crossover and inversion."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.operators.crossover.ox import OrderCrossover
    from pymoo.operators.mutation.inversion import InversionMutation
    from pymoo.operators.sampling.rnd import PermutationRandomSampling
    from pymoo.optimize import minimize
    from pymoo.problems.functional import ElementwiseProblem

    class Ordering(ElementwiseProblem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any]) -> None:
            out["F"] = list(function(x))

    algorithm = NSGA2(
        sampling=PermutationRandomSampling(),
        crossover=OrderCrossover(),
        mutation=InversionMutation(),
    )
    problem = Ordering(n_var=size, n_obj=2, xl=0, xu=size - 1, vtype=int)
    return minimize(problem, algorithm, ("n_eval", budget), seed=seed).F


def orders_table(quick: bool) -> Table:
    """Compare with pymoo on travelling salesmen and a flow shop."""
    budget, seeds, rows = QUICK_BUDGET if quick else 20_000, range(1 if quick else 3), []
    cases = {
        "30 cities, first maps": (tour_lengths(0), 30),
        "30 cities, second maps": (tour_lengths(1), 30),
    }
    cases["flow shop of 20 jobs"] = flow_shop(0), 20
    for name, (function, size) in list(cases.items())[: 1 if quick else None]:
        problem = jaxmode.Problem(
            lambda v, function=function: function(v["order"]),
            variables={"order": jaxmode.Permutation(size)},
            traceable=False,
        )
        ours = [result.f for result in jaxmode.sweep(problem, None, budget, seeds)]
        theirs = [pymoo_order_front(function, size, budget, seed) for seed in seeds]
        pooled = np.concatenate(ours + theirs)
        best = pooled[jaxmode.nondominated(pooled)]
        shares = (f"{np.median(share_of(fronts, best)):.3f}" for fronts in (ours, theirs))
        rows.append({"problem": name, "jaxmode": next(shares), "pymoo's NSGA-II": next(shares)})
    return Table(
        "Orders: median share of the pooled front's hypervolume, 20,000 evaluations, 3 seeds", rows
    )


def noise_table(quick: bool) -> Table:
    """Measure how far the reported values are from the true ones, and how good those are."""

    def true(x: Any) -> Any:
        return jnp.stack([(x**2).sum(-1), ((x - 1) ** 2).sum(-1)], -1) / x.shape[-1]

    def noisy(x: Any, key: Any) -> Any:
        return true(x) + 0.2 * jax.random.normal(key, (2,), x.dtype)

    problem, rows = jaxmode.Problem(noisy, [-1] * 5, 2, stochastic=True), []
    front = np.asarray(true(np.linspace(0, 1, 200)[:, None]))
    for budget in (QUICK_BUDGET,) if quick else (1000, 10_000, 50_000):
        results = jaxmode.sweep(problem, None, budget, 2 if quick else 16)
        truths = [np.asarray(true(result.x)) for result in results]
        error = (
            np.concatenate([r.f - truth for r, truth in zip(results, truths, strict=True)]) / 0.2
        )
        rows.append(
            {
                "evaluations": budget,
                "points": float(np.median([len(truth) for truth in truths])),
                "mean error / σ": f"{error.mean():.3f}",
                "mean absolute error / σ": f"{np.abs(error).mean():.3f}",
                "true hypervolume": f"{np.median(share_of(truths, front)):.3f}",
            }
        )
    return Table("Noise of σ = 0.2 on a front of size 1, 5 variables, 16 seeds", rows)


TABLES = {"equalities": equalities_table, "orders": orders_table, "noise": noise_table}


def main() -> None:
    """Write the tables."""
    arguments = common.parse(__doc__, tuple(TABLES))
    common.write_page(
        arguments.out / "own_problems.md",
        "Equalities, orders and noise",
        "Made by `python -m experiments.own_problems`, with no algorithm named. Hypervolumes are\n"
        "scaled to the front that they are shares of, with the reference at 1.1.",
        *(TABLES[name](arguments.quick) for name in arguments.only),
    )


if __name__ == "__main__":
    main()
