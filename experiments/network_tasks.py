"""Networks with noisy scores. All objectives are minimised, and all weights are float32."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Layers = list[dict[str, Array]]


class Task(NamedTuple):
    """A noisy function of a network's layers, and how its fronts are scored."""

    objective: Callable[[Layers, Array], Array]
    sizes: tuple[int, ...]  # of the layers, with the input first
    reference: tuple[float, ...]  # of the hypervolume
    ideal: tuple[float, ...]  # with the reference, it gives weighted sums their units
    budget: int

    def first_layers(self, seed: int) -> Layers:
        """Return LeCun's normal weights and zero biases, as Flax's `Dense` begins."""
        random = np.random.default_rng(seed)
        return [
            {
                "weights": jnp.asarray(random.normal(0, rows**-0.5, (rows, columns)), np.float32),
                "bias": jnp.zeros(columns, np.float32),
            }
            for rows, columns in itertools.pairwise(self.sizes)
        ]


def forward(layers: Layers, inputs: Array) -> Array:
    """Apply a network with tanh between its layers to a batch of rows."""
    for layer in layers[:-1]:
        inputs = jnp.tanh(inputs @ layer["weights"] + layer["bias"][None])
    return inputs @ layers[-1]["weights"] + layers[-1]["bias"][None]


def pendulum(layers: Layers, key: Array) -> Array:
    """Swing a pendulum up in gusts, with little torque: four episodes of 80 steps."""
    start_key, gust_key = jax.random.split(key)
    angle, speed = jax.random.uniform(start_key, (2, 4), np.float32, -1, 1)

    def step(state: tuple[Array, Array], gust: Array) -> tuple[tuple[Array, Array], Array]:
        angle, speed = state
        seen = jnp.stack([jnp.cos(angle), jnp.sin(angle), speed / 4], 1)
        torque = 2 * jnp.tanh(forward(layers, seen)[:, 0])
        speed = jnp.clip(speed + (15 * jnp.sin(angle) + 3 * torque + gust) * 0.05, -8, 8)
        angle += 0.05 * speed
        return (angle, speed), jnp.stack([-jnp.cos(angle), torque**2])

    gusts = 0.5 * jax.random.normal(gust_key, (80, 4), np.float32)
    return lax.scan(step, (np.pi * angle, speed), gusts)[1].mean((0, 2))


def _episodes(name: str, steps: int, layers: Layers, key: Array) -> tuple[Array, Array]:
    """Return the mean reward, and the mean square of each action, in two episodes of gymnax."""
    import gymnax

    world, settings = gymnax.make(name)

    def step(carry: Any, _: None) -> tuple[Any, tuple[Array, Array]]:
        actions = jnp.tanh(forward(layers, carry[0]))
        advance = jax.vmap(lambda state, action: world.step_env(key, state, action, settings))
        seen, states, rewards, *_ = advance(carry[1], actions)
        return (seen, states), (rewards, actions**2)

    first = jax.vmap(lambda own: world.reset_env(own, settings))(jax.random.split(key, 2))
    rewards, efforts = lax.scan(step, first, length=steps)[1]
    return rewards.mean(), efforts.mean((0, 1))


def reacher(layers: Layers, key: Array) -> Array:
    """Bring the tip of gymnax's arm to a goal, with little torque in each of its two joints."""
    reward, efforts = _episodes("Reacher-misc", 100, layers, key)
    return jnp.concatenate([-reward[None], efforts])


def swimmer(layers: Layers, key: Array) -> Array:
    """Swim past gymnax's urchins to a goal, with little thrust."""
    reward, efforts = _episodes("Swimmer-misc", 100, layers, key)
    return jnp.stack([-reward, efforts.mean()])


def teachers(layers: Layers, key: Array) -> Array:
    """Agree with each of three teachers on 32 fresh inputs. The errors are counted."""
    shared, own = np.split(np.random.default_rng(0).normal(size=(4, 96)).astype(np.float32), [1])
    inputs = jax.random.normal(key, (32, 96), np.float32)
    wanted = inputs @ (shared + own).T + 4 * inputs[:, :1] * inputs[:, 1:4] > 0
    return ((forward(layers, inputs) > 0) != wanted).mean(0, dtype=np.float32)


@functools.cache
def _digits() -> tuple[np.ndarray, np.ndarray]:
    from sklearn import datasets

    images, labels = datasets.load_digits(return_X_y=True)
    return ((images - images.mean(0)) / 8).astype(np.float32), labels.astype(np.int32)


def digits(layers: Layers, key: Array) -> Array:
    """Read 32 of scikit-learn's digits: the losses on even and on odd ones, and the activity."""
    images, labels = _digits()
    rows = jnp.concatenate(
        [
            jax.random.choice(own, np.flatnonzero(labels % 2 == parity), (16,))
            for parity, own in enumerate(jax.random.split(key))
        ]
    )
    shown, wanted = jnp.asarray(images)[rows], jnp.asarray(labels)[rows]
    right = jnp.take_along_axis(jax.nn.softmax(forward(layers, shown)), wanted[:, None], 1)
    activity = (jnp.tanh(forward(layers[:1], shown)) ** 2).mean()
    return jnp.append(1 - right.reshape(2, -1).mean(1), activity)


TUNED_ON = {
    "pendulum": Task(pendulum, (3, 24, 24, 1), (0.6, 2.5), (-0.7, 0), 40_000),
    "reacher": Task(reacher, (8, 24, 2), (0, 0.5, 0.5), (-0.6, 0, 0), 60_000),
    "teachers": Task(teachers, (96, 200, 1), (0.5, 0.5, 0.5), (0, 0, 0), 40_000),
}
KEPT_ASIDE = {
    "swimmer": Task(swimmer, (16, 32, 32, 2), (-0.3, 0.5), (-0.9, 0), 40_000),
    "digits": Task(digits, (64, 64, 10), (1, 1, 1), (0, 0, 0), 40_000),
}
TASKS = TUNED_ON | KEPT_ASIDE
