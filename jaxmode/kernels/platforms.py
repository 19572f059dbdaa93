"""The choice between two sets of kernels, made while a program is traced.

A CPU pays for arithmetic, and an accelerator for launching kernels. Both sets are right on any
device, and select the same points.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
SETS = ("cpu", "accelerator")
# Up to so many points, an accelerator compares all pairs afresh rather than store or sort anything.
DENSE_LIMIT = 2048


@functools.cache
def _forced() -> Any:
    # JAX keeps traces apart that were made under different values of it.
    return jax.make_user_context()


def default_is_cpu() -> bool:
    """Tell whether JAX's default device is a CPU."""
    chosen = jax.config.jax_default_device or jax.default_backend()  # type: ignore[attr-defined]
    return getattr(chosen, "platform", chosen) == "cpu"


def for_cpu() -> bool:
    """Tell whether the CPU's kernels are in use."""
    forced = _forced().value if _forced.cache_info().currsize else None
    return default_is_cpu() if forced is None else forced == "cpu"


def using(kernels: str) -> contextlib.AbstractContextManager:
    """Return a context in which this thread traces one of the `SETS`, whatever its device."""
    return _forced()(kernels)


def is_dense(points: int) -> bool:
    """Tell whether so many points get the kernels of `dense`."""
    return points <= DENSE_LIMIT and not for_cpu()


def or_dense(dense: Callable[..., Any]) -> Callable[[Kernel], Kernel]:
    """Let `dense` stand in for a kernel whose first argument has the points along its last axis."""

    def choosing(kernel: Kernel) -> Kernel:
        @functools.wraps(kernel)
        def chosen(first: Any, *others: Any, **options: Any) -> Any:
            return (dense if is_dense(first.shape[-1]) else kernel)(first, *others, **options)

        return cast(Kernel, chosen)

    return choosing
