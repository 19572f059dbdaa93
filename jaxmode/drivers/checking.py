"""`check_algorithm`: the faults of a user's algorithm that no single call of a hook shows."""

import functools
import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmode import generation
from jaxmode.algorithms.base import Algorithm, in_box
from jaxmode.drivers.driver import raw_key
from jaxmode.drivers.state_files import load_state, save_state
from jaxmode.modelling import jax_settings
from jaxmode.modelling.problem import Problem
from jaxmode.modelling.suitability import check_arguments, evaluator_for
from jaxmode.state import State

GENERATIONS = 12


def _objectives(x: Any) -> tuple:
    distance = ((x[1:] - 2) ** 2).sum()
    return (x[0] + distance, (1 - x[0]) ** 2 + distance), x[1] - 2.5


def check_algorithm(algorithm: Algorithm, problem: Problem | None = None) -> None:
    """Run an algorithm briefly, and raise a `ValueError` that names the hook if it is at fault.

    It checks that the hooks are pure, keep their shapes and dtypes in both precisions, make finite
    trials inside the box and keep only evaluated points, and that a resumed run gives the same
    result. The default `problem` has two objectives and a constraint.
    """
    problem = problem or Problem(_objectives, [0, -3, 1, 1.5], [1, 3, 9, 2], constraints=True)
    check_arguments(problem, algorithm)
    for dtype in (np.dtype(np.float32), np.dtype(np.float64)):
        with jax_settings.precision(dtype), jax_settings.without_debugging():
            _check_run(problem, algorithm, dtype)


def _check_run(problem: Problem, algorithm: Algorithm, dtype: np.dtype) -> None:
    title, box = type(algorithm).__name__, problem.space(dtype).box()
    state = generation.init(problem, algorithm, jax.random.key(0), dtype=dtype)
    evaluator = evaluator_for(problem, algorithm, state.trials)
    generation.propose(evaluator, algorithm, state)
    _check_purity(algorithm, state, box)
    vary = jax.jit(lambda state: algorithm.vary(raw_key(state).key, in_box(state, box), box)[0])
    step: Any = functools.partial(generation.run_generation, evaluator, algorithm)
    step = jax.jit(step) if problem.traceable else step
    for _ in range(GENERATIONS):
        trials = np.asarray(vary(state))
        slack = 4 * np.finfo(dtype).eps * np.maximum(np.abs(box.lower), np.abs(box.upper))
        if not ((trials >= box.lower - slack) & (trials <= box.upper + slack)).all():
            cause = "NaN" if np.isnan(trials).any() else "trials outside the box"
            raise ValueError(f"{title}.vary made {cause}; guard divisions, and end with a repair")
        state = step(state)
        _check_parents(title, problem, state)
    with tempfile.TemporaryDirectory() as folder:
        save_state(path := Path(folder, "state.npz"), problem, algorithm, state)
        loaded = load_state(path, problem, algorithm)
    one, other = (raw_key(step(s)) for s in (state, loaded))
    if _bytes(one) != _bytes(other):
        raise ValueError(f"{title} goes on differently from a file; keep all it learns in memory")


def _bytes(tree: Any) -> bytes:
    return b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(tree))


def _check_purity(algorithm: Algorithm, state: State, box: Any) -> None:
    """Trace each hook twice. Whatever it draws or counts outside JAX then shows."""
    state = in_box(raw_key(state), box)
    calls = {
        "initial_memory": lambda s: algorithm.initial_memory(s.key, s.population),
        "vary": lambda s: algorithm.vary(s.key, s, box),
        "survive": lambda s: algorithm.survive(s, s.population._replace(f=s.population.f[::-1])),
    }
    for name, call in calls.items():
        # JAX would take a second trace of the same function from its cache.
        traces = [jax.make_jaxpr(lambda s, f=call: f(s))(state) for _ in range(2)]
        first, second = ((str(trace), _bytes(trace.consts)) for trace in traces)
        if first != second or "callback" in first[0].replace("debug_callback", ""):
            raise ValueError(
                f"{type(algorithm).__name__}.{name} is not pure, so a compiled run would repeat "
                "its first answer. Draw random numbers from the key, and count in the memory"
            )


def _check_parents(title: str, problem: Problem, state: State) -> None:
    if problem.definition.functions.stochastic or not problem.traceable:
        return
    x, stored = np.asarray(state.population.x), np.asarray(state.population.f)
    f = problem.evaluate(x)
    f = np.where(problem.definition.objectives.maximized(f.shape[1], state.labels), -f, f)
    finite = np.isfinite(stored).all(1)
    if not np.allclose(
        f[finite], stored[finite], 1e-3, 1e-3 * np.abs(stored[finite]).max(initial=0)
    ):
        raise ValueError(
            f"{title}.survive returned points whose objectives are not those of their variables; "
            "choose whole points, with `join` and `take`"
        )
