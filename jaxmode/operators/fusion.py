"""Control over where XLA fuses."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax

Tree = TypeVar("Tree")


def materialise(tree: Tree) -> Tree:
    """Return `tree` unchanged, but computed once and stored before anything reads it.

    XLA otherwise fuses a cheap producer into an N² consumer and recomputes it N times.
    """
    return lax.platform_dependent(tree, cpu=_through_conditional, default=lax.optimization_barrier)


def _through_conditional(tree: Tree) -> Tree:
    # The CPU compiler of jax 0.10 drops barriers before it fuses, but never fuses across a
    # conditional. A GPU would wait for the host to pick the branch, so it keeps the barrier.
    always = lax.optimization_barrier(jnp.array(True))
    return lax.cond(always, lambda: tree, lambda: jax.tree.map(jnp.zeros_like, tree))
