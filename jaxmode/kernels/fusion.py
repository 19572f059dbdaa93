"""Control over how XLA compiles the operators."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

Tree = TypeVar("Tree")

_DISABLED_CPU_PASSES = (
    # Splits a long reduction in two, and stores its whole N² input in between.
    "tree_reduction_rewriter",
    # In jax 0.10, removes the barriers of `materialise` before fusion sees them.
    "cse_barrier_expander",
    # Hands slices of each small kernel to other threads, which costs more than it saves.
    "cpu-parallel-task-assigner",
    # In jax 0.12, makes the whole loop one function, without the kernels' vector code.
    "small-while-loop-hoisting",
)
CPU_OPTIONS = {
    "xla_disable_hlo_passes": ",".join(_DISABLED_CPU_PASSES),
    "xla_cpu_prefer_vector_width": 512,
    # The library kernels start threads of their own, and seeds already fill the cores.
    "xla_cpu_experimental_ynn_fusion_type": "",
}


def materialise(tree: Tree) -> Tree:
    """Return `tree` unchanged, but computed once and stored before anything reads it.

    XLA otherwise fuses a cheap producer into an N² consumer and recomputes it N times. On an
    accelerator, that is cheaper than a further launch.
    """
    return lax.platform_dependent(tree, cpu=lax.optimization_barrier, default=lambda same: same)


def clamp(values: Array, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> Array:
    """Return `jnp.clip`'s result for bounds that are not NaN, in a quarter of its instructions."""
    if lower is not None:
        values = jnp.where(values < lower, lower, values)
    return values if upper is None else jnp.where(values > upper, upper, values)


def when(condition: Array, change: Callable[[Tree], Tree], tree: Tree) -> Tree:
    """Return `change(tree)` if the condition holds, and else `tree`.

    Under `vmap`, `lax.cond` would always do the work. This skips it if no lane needs it.
    Work that does not depend on `tree` is done in any case, since XLA moves it out of the loop.
    """

    def once(carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
        # Without the barrier, the parts that `change` only reads would not count as depending.
        return ~carry[0], change(materialise(carry)[1])

    return lax.while_loop(lambda carry: carry[0], once, (condition, tree))[1]


def default_is_cpu() -> bool:
    """Tell whether JAX's default device is a CPU."""
    chosen = jax.config.jax_default_device or jax.default_backend()  # type: ignore[attr-defined]
    return getattr(chosen, "platform", chosen) == "cpu"


def compiler_options() -> dict[str, Any]:
    """Return the `compiler_options` of `jax.jit` that make `step` fastest on the default device."""
    return dict(CPU_OPTIONS) if default_is_cpu() else {}


def compile_for(lowered: Any, cpu: bool) -> Any:
    """Compile with the options that suit a CPU, or with none for another device."""
    try:
        return lowered.compile(CPU_OPTIONS if cpu else None)
    except jax.errors.JaxRuntimeError as error:
        # XLA's options are not a stable interface, and these only add speed.
        if "compile option" not in str(error):
            raise
        return lowered.compile()
