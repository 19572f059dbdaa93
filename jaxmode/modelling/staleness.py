"""Whether stored values are still those that a problem's functions give."""

import warnings

import jax
import numpy as np

from jaxmode.modelling.problem import Problem
from jaxmode.state import State


def agreeing_rows(stored: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Tell which rows of values are equal, but for the rounding of another compilation."""
    if now.shape != stored.shape:
        return np.zeros(len(stored), bool)
    slack = np.finfo(stored.dtype).eps ** 0.5
    typical = np.abs(np.where(np.isfinite(stored), stored, 0)).mean(0)
    return np.isclose(now, stored, slack, slack * typical, equal_nan=True).all(1)


def warn_if_stale(problem: Problem, state: State) -> None:
    """Evaluate a NumPy state's front again, unless that would be noisy or call Python."""
    functions, archive = problem.definition.functions, state.archive
    rows = np.flatnonzero(archive.valid)
    if not (len(rows) and functions.objective and problem.traceable) or functions.stochastic:
        return
    try:
        now = _values(problem, np.asarray(archive.x)[rows], len(state.trials))
    except Exception:  # The problem may only name the columns, with a stand-in for its data.
        return
    stored = np.hstack([archive.f, archive.g])[rows]
    if now is not None and (stale := (~agreeing_rows(stored, now)).sum()):
        warnings.warn(
            f"{stale} of the front's {len(rows)} points have stale values: this problem gives "
            "them others. After its data or functions change, call jaxmode.reevaluate before "
            "the next step. Or pass the problem that the state last stepped with",
            RuntimeWarning,
            stacklevel=3,
        )


def _values(problem: Problem, x: np.ndarray, size: int) -> np.ndarray | None:
    """Return f and g as a state stores them, evaluated in batches of the population's size."""
    batches = np.resize(x, (-(-len(x) // size), size, x.shape[1]))
    with jax.enable_x64(x.dtype == np.float64):
        evaluator = problem.evaluator(batches[0], repairs=False)
        if evaluator.calls_back:
            return None
        found = jax.device_get([evaluator.values(batch, None) for batch in batches])
    f, g, h, _, seen = jax.tree.map(lambda *parts: np.concatenate(parts)[: len(x)], *found)
    f = np.where(evaluator.objectives.maximized(f.shape[1], seen), -f, f)
    return np.hstack([f, evaluator.space.all_constraints(g, h)])
