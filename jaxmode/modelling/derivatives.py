"""The gradients of a problem's functions, for an algorithm that follows them."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode.modelling import mending
from jaxmode.modelling.problem import Problem, raw_keys
from jaxmode.modelling.programs import Program

# The texts of traces that JAX has differentiated, and that hold no custom derivative.
_WITHOUT_RULES: set[str] = set()


def linearised(problem: Problem, key: Array, u: Array) -> tuple[tuple, Callable[..., Array]]:
    """Evaluate (N, D) points of the box, with all objectives minimised.

    Return (f, g, h), and a function from weights for those to the gradients of the weighted sums.
    A repair moves the points at which all is taken, and is not differentiated.
    """
    functions, box = problem.definition.functions, problem.box(u.dtype)
    x = box.decode(u)
    x = mending.repaired(problem, x) if functions.repair else x
    keys = raw_keys(key, len(x)) if functions.stochastic else None

    def values(x: Array) -> tuple[Array, Array, Array]:
        f, g, h, _, seen = problem.batched().values(x, problem.data, keys, problem.tolerance)
        return jnp.where(np.array([problem.labelled(seen).maximized(f.shape[1])]), -f, f), g, h

    found, pull = jax.vjp(values, x)
    if not box.is_scaled:
        return found, lambda *weights: pull(weights)[0]
    # The box is even in the logarithm of some variables.
    stretch = jax.jvp(box.encode, (x,), (jnp.ones_like(x),))[1]
    return found, lambda *weights: jnp.where(stretch > 0, pull(weights)[0] / stretch, 0)


def check_kind(problem: Problem) -> None:
    """Refuse a problem whose functions may not be called wherever gradients lead, or not by JAX."""
    if not problem.traceable or problem.definition.functions.screen:
        cause = "screen=True" if problem.traceable else "a problem that is not traceable"
        raise ValueError(f"gradients=True cannot go with {cause}; leave it out")


def differentiable(problem: Problem, rows: int, dtype: Any) -> Problem:
    """Refuse a problem that has no gradients. Make its snapshot cover their custom rules too."""
    check_kind(problem)
    snapshot = problem.definition.functions.snapshot
    if snapshot is not None and snapshot.values.text in _WITHOUT_RULES:
        return problem

    def gradients(u: Array) -> Array:
        values, pull = linearised(problem, jax.random.key(0), u)
        return pull(*values)

    try:
        program = Program(gradients, jax.ShapeDtypeStruct((rows, len(problem.lower)), dtype))
    except (ValueError, TypeError, NotImplementedError) as error:
        raise ValueError(
            "gradients=True needs functions on which jax.grad works; change them, or leave it "
            f"out. JAX said: {str(error).splitlines()[0]}"
        ) from error
    if snapshot is None:
        return problem
    if any(operation.startswith("custom_") for operation in snapshot.values.operations):
        return problem.redefined(snapshot=dataclasses.replace(snapshot, gradients=program))
    _WITHOUT_RULES.add(snapshot.values.text)
    return problem
