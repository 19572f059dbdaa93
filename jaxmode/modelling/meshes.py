"""A state that lies on a mesh: each device evaluates its own rows, and all of them select alike."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import NamedSharding, PartitionSpec

from jaxmode.state import State

Function = TypeVar("Function", bound=Callable[..., Any])
Tree = TypeVar("Tree")


def _automatic_mesh(state: State) -> Any:
    """Return the mesh over which the compiler may split the state's points, if there is one."""
    mesh = jax.typeof(state.population.x).sharding.mesh
    return mesh if mesh.auto_axes and not mesh.manual_axes and mesh.size > 1 else None


def gathered(tree: Tree, state: State) -> Tree:
    """Return the arrays whole on each of the state's devices, so that sums round as on one."""
    if (mesh := _automatic_mesh(state)) is None:
        return tree
    # Without the barriers, the constraint would also bind the arrays that come before and after.
    everywhere = NamedSharding(mesh, PartitionSpec())
    whole = lax.with_sharding_constraint(lax.optimization_barrier(tree), everywhere)
    return lax.optimization_barrier(whole)


def sharded_like(new: State, old: State) -> State:
    """Return the new state with its parents and trials split as the old parents were."""
    if _automatic_mesh(old) is None:
        return new
    whole = gathered((new.population.x, new.trials), old)
    # Along automatic axes, only the compiler knows the split. It passes it on through an
    # elementwise operation, which the barrier keeps from being simplified away first.
    always = lax.optimization_barrier(jnp.array(True))
    x, trials = (jnp.where(always, points, old.population.x) for points in whole)
    return new._replace(population=new.population._replace(x=x), trials=trials)


def with_automatic_axes(function: Function) -> Function:
    """Let a function of (problem, algorithm, state, ...) take a state split along explicit axes.

    Those would ask for a sharding at every gather and sort. The state comes back split as it was.
    """

    @functools.wraps(function)
    def call(problem: Any, algorithm: Any, state: Any, *more: Any, **named: Any) -> Any:
        leaves = jax.tree.leaves_with_path(state) if isinstance(state, State) else []
        arrays = {path: jax.typeof(leaf) for path, leaf in leaves if isinstance(leaf, jax.Array)}
        split = {path: own.sharding for path, own in arrays.items() if any(own.sharding.spec)}
        if not split:
            return function(problem, algorithm, state, *more, **named)

        def run(problem: Any, state: State, more: tuple, named: dict) -> Any:
            return function(problem, algorithm, state, *more, **named)

        def split_again(path: Any, leaf: Any) -> Any:
            return jax.sharding.reshard(leaf, split[path].spec) if path in split else leaf

        with jax.sharding.use_abstract_mesh(next(iter(split.values())).mesh):
            automatic = jax.sharding.auto_axes(run, out_sharding=PartitionSpec())
            found = automatic(problem, state, more, named)
            if isinstance(found, State):
                return jax.tree.map_with_path(split_again, found)
            state = jax.tree.map_with_path(split_again, found[0])
            return state, state.trials

    return call  # type: ignore[return-value]
