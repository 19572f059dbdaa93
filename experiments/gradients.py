"""`adaptive(gradients=True)` beside Adam on weighted sums, and beside `adaptive` without them."""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxmode
from experiments import common
from jaxmode import problems
from jaxmode.files.tables import Table
from jaxmode.results import indicators

SUMS, STEPS, RATES = 30, 1000, (0.1, 0.03, 0.01, 0.003)
BUDGET, SEEDS = 50_000, 31


def quadratics(variables: int) -> jaxmode.Problem:
    """Return two bowls with other centres, whose curvatures span a factor of 100."""
    random = np.random.default_rng(variables)
    centres, curvatures = (
        random.uniform(-2, 2, (2, variables)),
        100 ** random.random((2, variables)),
    )
    return jaxmode.Problem(
        lambda x: (curvatures * (x[None] - centres) ** 2).mean(1), -3, np.full(variables, 3)
    )


def regressions(variables: int) -> jaxmode.Problem:
    """Return the logistic losses of one linear model on two data sets."""
    random = np.random.default_rng(variables)
    rows = random.normal(size=(2, 400, variables)) / np.sqrt(variables)
    rows[1] = 0.8 * rows[0] + 0.2 * rows[1]
    labels = np.sign(np.einsum("snd,sd->sn", rows, random.normal(size=(2, variables))))
    return jaxmode.Problem(
        lambda x: jax.nn.softplus(-labels * (rows @ x)).mean(1) + 0.01 * (x**2).mean(),
        -5,
        np.full(variables, 5),
    )


def network(width: int) -> jaxmode.Problem:
    """Return the squared errors of one network with two hidden layers on two related targets."""
    inputs = np.random.default_rng(width).uniform(-1, 1, (128, 4))
    first = np.sin(3 * inputs[:, 0]) + inputs[:, 1] * inputs[:, 2]
    targets = np.stack([first, first / 2 + np.cos(2 * inputs[:, 3]) - inputs[:, 1]])
    shapes = [((4, width), (width,)), ((width, width), (width,)), ((width,), (1,))]
    upper = [[np.full(shape, 2.0) for shape in layer] for layer in shapes]

    def losses(layers: Any) -> Any:
        hidden: Any = inputs
        for weights, bias in layers[:-1]:
            hidden = jnp.tanh(hidden @ weights + bias[None])
        return (((hidden @ layers[-1][0] + layers[-1][1])[None] - targets) ** 2).mean(1)

    return jaxmode.Problem(losses, jax.tree.map(np.negative, upper), upper)


def concave(variables: int) -> jaxmode.Problem:
    """Return a quarter circle, on which each variable's best value depends on the first."""
    phases = np.linspace(0, 2 * np.pi, variables - 1)

    def objectives(x: Any) -> tuple:
        radius = 1 + 10 * ((x[1:] - 0.5 - 0.3 * jnp.sin(2 * x[0] + phases)) ** 2).mean()
        return radius * jnp.cos(x[0] * np.pi / 2), radius * jnp.sin(x[0] * np.pi / 2)

    return jaxmode.Problem(objectives, 0, np.ones(variables))


SMOOTH: dict[str, Callable[[], jaxmode.Problem]] = {
    "quadratics 300": lambda: quadratics(300),
    "quadratics 3,000": lambda: quadratics(3000),
    "regressions 1,000": lambda: regressions(1000),
    "network 385": lambda: network(16),
    "network 2,641": lambda: network(48),
}


def adam(problem: jaxmode.Problem, steps: int) -> Callable[[float], np.ndarray]:
    """Return Adam on weighted sums from near the box's middle, as a function of its rate."""
    import optax

    lower, upper, share = problem.lower, problem.upper, np.linspace(0, 1, SUMS)
    slopes = jax.grad(lambda x: (np.column_stack([share, 1 - share]) * problem.evaluate(x)).sum())
    noise = np.random.default_rng(0).uniform(-0.05, 0.05, (SUMS, len(lower)))

    @jax.jit
    def run(rate: float) -> Any:
        optimiser, x = optax.adam(rate), (lower + upper) / 2 + noise * (upper - lower)

        def step(_: Any, carry: Any) -> Any:
            with jax.numpy_dtype_promotion("standard"):  # Optax raises floats to integer powers.
                change, memory = optimiser.update(slopes(carry[0]), carry[1])
            return jnp.clip(carry[0] + change, lower[None], upper[None]), memory

        return problem.evaluate(jax.lax.fori_loop(0, steps, step, (x, optimiser.init(x)))[0])

    return lambda rate: np.asarray(run(rate))


def timed(run: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Return what a call gives, and its seconds."""
    started = time.perf_counter()
    return run(*arguments), time.perf_counter() - started


def race(name: str, steps: int) -> dict[str, Any]:
    """Time Adam at its best rate, and the least of some budgets that reaches its hypervolume."""
    problem = SMOOTH[name]()
    with jax.enable_x64(True):
        run = adam(problem, steps)
        first_of_adam = timed(run, RATES[0])[1]
        runs = {rate: timed(run, rate) for rate in RATES}
    pooled = np.vstack([f for f, _ in runs.values()])
    volume = functools.partial(
        indicators.relative_volumes, frame=pooled[jaxmode.nondominated(pooled)]
    )
    rate = max(runs, key=lambda rate: volume([runs[rate][0]])[0])
    target, seconds = volume([runs[rate][0]])[0], np.median([s for _, s in runs.values()])
    ours = functools.partial(jaxmode.minimize, problem, jaxmode.adaptive(40, gradients=True))
    first = timed(ours, 40)[1]
    for share in 2 ** np.arange(-5, 1.1, 0.5):
        result, own = timed(ours, budget := int(share * 3 * SUMS * steps))
        if (reached := volume([result.f])[0]) >= target:
            break
    return {
        "problem and variables": name,
        "Adam's rate": rate,
        "Adam's seconds": f"{seconds:.2f}",
        "evaluations": budget,
        "share of Adam's hypervolume": f"{reached / target:.3f}",
        "time over Adam's": f"{own / seconds:.2f}",
        "with compilation": f"{(own + first) / first_of_adam:.1f}",
    }


def with_and_without(
    name: str, problem: jaxmode.Problem, front: np.ndarray, budget: int, seeds: int
) -> dict[str, Any]:
    """Return the median shares of the true front's hypervolume."""
    row: dict[str, Any] = {"problem": name, "evaluations": budget}
    for label, gradients in (("with gradients", True), ("without", False)):
        results = jaxmode.sweep(problem, jaxmode.adaptive(gradients=gradients), budget, seeds)
        *volumes, whole = indicators.relative_volumes([*(r.f for r in results), front], front)
        row[label] = f"{np.median(volumes) / whole:.3f}"
    return row


def main() -> None:
    """Write both tables."""
    arguments = common.parse(__doc__, cache=False)
    angles = np.linspace(0, np.pi / 2, 5000)
    cases = [
        ("concave 1,000", concave(1000), np.column_stack([np.cos(angles), np.sin(angles)]), BUDGET)
    ]
    for budget in (20_000, BUDGET):
        cases.append(("ZDT4", problems.get("ZDT4"), problems.front("ZDT4"), budget))
    names, steps = (list(SMOOTH)[:1], 100) if arguments.quick else (list(SMOOTH), STEPS)
    races = [race(name, steps) for name in names]
    shares = [with_and_without(*case, SEEDS) for case in ([] if arguments.quick else cases)]
    common.write_page(
        arguments.out / "gradients.md",
        "adaptive with gradients",
        f"Made by `python -m experiments.gradients`, on {common.machine()}.",
        f"Optax's Adam takes {steps:,} steps on {SUMS} weighted sums at once, compiled, at the "
        f"best of {len(RATES)} rates; the search for\nthat rate is not timed. Its steps are worth "
        f"{3 * SUMS * steps:,} evaluations. jaxmode runs one seed at rising budgets, until it has\n"
        "Adam's hypervolume or has spent twice as much. Both use float64.",
        Table("Beside Adam", races),
        *[Table(f"Share of the true hypervolume, median of {SEEDS} seeds", shares)] * bool(shares),
    )


if __name__ == "__main__":
    main()
