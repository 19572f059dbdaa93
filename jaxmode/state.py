"""The state of a run."""

import sys
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.operators.archive import Archive
from jaxmode.operators.empty_fields import hide_when_empty
from jaxmode.operators.points import Points

KEY_KIND = "threefry2x32"


class State(NamedTuple):
    """Everything a run needs to go on: a pytree whose shapes and dtypes never change.

    Maximised objectives are stored with their sign reversed, so that lower is always better.
    """

    population: Points
    archive: Archive
    evaluations: Array  # () int32
    key: Array
    failures: Array  # () int32: evaluations that gave NaN or -inf
    trials: Array  # (NP, D) the candidates of the latest `ask`
    asked: Array  # () bool: whether `trials` await their values
    start: Any  # (S, D) the user's points, which take the first S evaluations
    memory: dict[str, Array]  # what the algorithm carries between generations
    equality_model: dict[str, Array] | None = None  # a fit of equalities without derivatives
    labels: Any = None  # static: the names that the problem's values have shown
    budget: Any = None  # () int32: the evaluations that the search may spend; 0 if unknown
    queued: Any = None  # (NP,) bool: the `trials` that the next generation evaluates as they are

    @property
    def start_count(self) -> Array | int:
        """The number of start points. Rows of +inf may follow them."""
        return len(self.start) and (self.start[:, 0] < np.inf).sum(dtype=np.int32)


hide_when_empty(State, "start", like="trials", axis=-2)


def _labels(state: State) -> Any:
    labels: Any = tuple.__getitem__(state, State._fields.index("labels"))
    # Flax reads a state field by field, so this is when it must hear of them. It is slow to import.
    if labels is not None and "flax.serialization" in sys.modules:
        labels.register_with_flax()
    return labels


State.labels = property(_labels)


def first_trials(population: Points, evaluations: Any) -> Any:
    """Return `queued` for states that `reevaluate` has not seen: the parents not yet evaluated."""
    return (evaluations == 0)[..., None] & (population.violation == np.inf)


def ready_for_step(state: State) -> State:
    """Return a driver's NumPy state, or a batch of them, as `init` would have made it."""
    if (state.evaluations >= (state.start[..., 0] < np.inf).sum(-1)).all():
        state = state._replace(start=None)
    with jax.enable_x64(state.trials.dtype == np.float64 or jax.enable_x64.value):
        state = jax.tree.map(jnp.asarray, state)
    if state.key.dtype != np.uint32 or state.key.shape[-1] != 2:
        return state
    return state._replace(key=jax.random.wrap_key_data(state.key, impl=KEY_KIND))
