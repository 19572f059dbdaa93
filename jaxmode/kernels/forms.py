"""One name for a kernel's two forms: its definition in JAX, and its C++ for CPUs."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmode.kernels import loading, trace_caches

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def with_native_form(
    plain: Kernel, in_place: Callable[[int], dict[int, int]] = lambda results: {}
) -> Kernel:
    """Let programs for a CPU call the C++ function of the same name instead.

    Positional arguments are arrays, or pytrees of them; one without axes is a count. Keyword-only
    arguments are static integers. `in_place` maps the number of results to `input_output_aliases`.
    """
    static = inspect.getfullargspec(plain).kwonlyargs
    # Tracing it once gives both the other devices' program and the shapes of the results.
    traced_once = jax.jit(plain, static_argnames=static)

    @functools.wraps(plain)
    def kernel(*arrays: Any, **settings: int) -> Any:
        arrays = jax.tree.map(lambda a: a if jnp.ndim(a) else jnp.asarray(a, jnp.int32), arrays)
        definition = functools.partial(traced_once, **settings)
        library = loading.in_use()
        if library is None:
            return definition(*arrays)
        shapes, structure = jax.tree.flatten(traced_once.eval_shape(*arrays, **settings))
        call = jax.ffi.ffi_call(
            library.targets[plain.__name__],
            shapes,
            vmap_method="broadcast_all",
            input_output_aliases=in_place(len(shapes)),
        )

        def native(*arrays: Any) -> Any:
            attributes: Any = {name: np.int32(v) for name, v in settings.items()}
            return jax.tree.unflatten(structure, call(*jax.tree.leaves(arrays), **attributes))

        if any(jnp.issubdtype(shape.dtype, jnp.inexact) for shape in shapes):
            native = _with_derivatives_of(definition, native)
        else:
            arrays = lax.stop_gradient(arrays)
        return lax.platform_dependent(*arrays, cpu=native, default=definition)

    return cast(Kernel, trace_caches.always_used(jax.jit(kernel, static_argnames=static)))


def _with_derivatives_of(definition: Callable[..., Any], native: Callable[..., Any]) -> Any:
    function = jax.custom_jvp(native)
    function.defjvp(functools.partial(jax.jvp, definition))
    return function
