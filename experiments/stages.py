"""The time that each stage of a generation takes, and each benchmark's objective."""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxmode
from experiments.timing import POPULATION, VARIABLES, our_problem
from jaxmode import problems
from jaxmode.drivers.planning import plan
from jaxmode.drivers.scan import ScanDriver
from jaxmode.files.tables import Table
from jaxmode.kernels import random_bits
from jaxmode.operators.archive import update_archive
from jaxmode.operators.points import evaluated
from jaxmode.state import KEY_KIND

LANES, CALLS = 15, 100


def microseconds(stage: Callable[..., Any], *arguments: Any) -> float:
    """Time a stage on one core, per seed, in a compiled loop over a batch of seeds."""

    def loop(*arguments: Any) -> Any:
        def turn(_: jax.Array, carried: tuple) -> tuple:
            # Passing the input through a barrier keeps the compiler from hoisting the work.
            return lax.optimization_barrier((carried[0], jax.vmap(stage)(*carried[0])))

        shapes = jax.eval_shape(jax.vmap(stage), *arguments)
        nothing = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes)
        return lax.fori_loop(0, CALLS, turn, (arguments, nothing))

    compiled, times = jax.jit(loop, compiler_options=jaxmode.compiler_options()), []
    for _ in range(6):
        started = time.perf_counter()
        jax.block_until_ready(compiled(*arguments))
        times.append(time.perf_counter() - started)
    return 1e6 * float(np.median(times[1:])) / (CALLS * LANES)


def stage_row(objectives: int) -> dict[str, Any]:
    """Time the stages on the states of a run that is well under way."""
    problem, algorithm = our_problem(objectives), jaxmode.mode_de()
    driver = ScanDriver(plan(problem, algorithm, 10**6, 30, None, {}), None)
    driver.advance(320, np.ones(30, bool))
    states = jax.tree.map(lambda leaf: jnp.asarray(leaf[:LANES]), driver.fetch(lambda state: state))
    spent = jnp.int32(driver.spent)

    def bits(key_data: jax.Array) -> jax.Array:
        key = jax.random.split(jax.random.wrap_key_data(key_data, impl=KEY_KIND))[1]
        return random_bits.bits(random_bits.stream_of(key), (POPULATION, VARIABLES + 4))

    def variation(state: jaxmode.State) -> jax.Array:
        return jaxmode.ask(problem, algorithm, state._replace(evaluations=spent))[1]

    x = jax.jit(jax.vmap(variation))(states)
    trials = jax.jit(jax.vmap(lambda x: evaluated(x, *problem.all_values(x))))(x)
    row = {
        "variation": microseconds(variation, states),
        "of which random bits": microseconds(bits, states.key),
        "objective": microseconds(problem.evaluate, x),
        "ranking": microseconds(algorithm.survive, states, trials),
        "archive": microseconds(
            lambda a, t: update_archive(a, t, algorithm.cut_archive), states.archive, trials
        ),
    }
    return {"objectives": objectives, **row, "floor": row["variation"] + row["objective"]}


def tables(quick: bool) -> list[Table]:
    """Return the stages' table and the objectives'."""
    costs = []
    with jax.enable_x64(True):
        rows = [stage_row(objectives) for objectives in ((2,) if quick else (2, 3, 5))]
        for name in problems.names("cec2007")[: 1 if quick else None]:
            problem = problems.get(name)
            x = np.random.default_rng(0).uniform(
                problem.lower, problem.upper, (LANES, POPULATION, len(problem.lower))
            )
            costs.append(
                {
                    "problem": name,
                    "µs": microseconds(problem.evaluate, jnp.asarray(x)),
                }
            )
    return [
        Table(
            "Each stage alone, one core: µs per generation and seed; floor = variation + objective",
            rows,
        ),
        Table("The CEC 2007 objectives on one core: µs per 100 candidates", costs),
    ]
