"""The rival of `moes`: evosax's OpenAI-ES with Adam, on five weighted sums at once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

SUMS, SAMPLES = 5, 26
POPULATION = SUMS * SAMPLES
WEIGHTS = {
    2: [[0.95, 0.05], [0.75, 0.25], [0.5, 0.5], [0.25, 0.75], [0.05, 0.95]],
    3: [[0.9, 0.05, 0.05], [0.05, 0.9, 0.05], [0.05, 0.05, 0.9], [1 / 3] * 3, [0.6, 0.2, 0.2]],
}


def solver(
    objective: Callable[[Any, Array], Array], units: np.ndarray, generations: int
) -> Callable[[Any, Array, float, float], Any]:
    """Return the function from first weights, a key, a rate and σ to the five last networks.

    All candidates of a generation share their noise, which suits this method best.
    """
    import optax
    from evosax.algorithms import Open_ES

    weights = (np.array(WEIGHTS[len(units)]) / units).astype(np.float32)

    @jax.jit
    @jax.numpy_rank_promotion("allow")  # evosax relies on it.
    @jax.numpy_dtype_promotion("standard")  # optax relies on it.
    def solve(first: Any, key: Array, rate: float, sigma: float) -> Any:
        strategy = Open_ES(SAMPLES, first, optimizer=optax.adam(rate), std_schedule=lambda _: sigma)
        settings = strategy.default_params

        def advance(state: Any, own: Array, key: Array, noise_key: Array) -> Any:
            candidates, state = strategy.ask(key, state, settings)
            f = jax.vmap(objective, (0, None))(candidates, noise_key)
            return strategy.tell(key, candidates, f @ own, state, settings)[0]

        def generation(states: Any, key: Array) -> tuple[Any, None]:
            keys = jax.random.split(key, SUMS + 1)
            return jax.vmap(advance, (0, 0, 0, None))(states, weights, keys[1:], keys[0]), None

        states = jax.vmap(lambda _: strategy.init(key, first, settings))(jnp.arange(SUMS))
        states = lax.scan(generation, states, jax.random.split(key, generations))[0]
        return jax.vmap(strategy.get_mean)(states)

    return solve
