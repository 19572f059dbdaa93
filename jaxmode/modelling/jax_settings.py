"""The settings of JAX under which a run works."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

# Each flag with its context manager, and the value that jaxmode's own code needs.
_DEBUGGING_FLAGS: dict[str, tuple[Any, Any]] = {
    "jax_disable_jit": (jax.disable_jit, False),
    "jax_debug_nans": (jax.debug_nans, False),
    "jax_debug_infs": (jax.debug_infs, False),
    "jax_transfer_guard_host_to_device": (jax.transfer_guard_host_to_device, "allow"),
    "jax_transfer_guard_device_to_host": (jax.transfer_guard_device_to_host, "allow"),
    "jax_transfer_guard_device_to_device": (jax.transfer_guard_device_to_device, "allow"),
}
_suspended: contextvars.ContextVar[tuple] = contextvars.ContextVar("suspended flags", default=())


@contextlib.contextmanager
def precision(dtype: Any, calls_back: bool = False) -> Iterator[None]:
    """Work in `dtype`, whatever JAX's global flag says.

    That holds for this thread only, and callbacks run in others. So if a program `calls_back`,
    the global flag is on for the while.
    """
    double = np.dtype(dtype) == np.float64
    with contextlib.ExitStack() as stack:
        if double and calls_back:
            stack.callback(jax.config.update, "jax_enable_x64", jax.enable_x64.get_global())
            jax.config.update("jax_enable_x64", True)
        stack.enter_context(jax.enable_x64(double))
        yield


@contextlib.contextmanager
def without_debugging() -> Iterator[None]:
    """Suspend JAX's debugging flags, which would stop at jaxmode's code and not at the user's.

    A state marks what is empty or has failed with infinity and NaN, and the drivers move arrays
    between the host and the devices.
    """
    with contextlib.ExitStack() as stack:
        for name, (flag, needed) in _DEBUGGING_FLAGS.items():
            if (value := getattr(jax.config, name) or needed) != needed:
                stack.enter_context(flag(needed))
                token = _suspended.set((*_suspended.get(), (flag, value)))
                stack.callback(_suspended.reset, token)
        yield


@contextlib.contextmanager
def with_debugging() -> Iterator[None]:
    """Put the suspended flags back, around calls of the user's Python functions."""
    with contextlib.ExitStack() as stack:
        for flag, value in _suspended.get():
            stack.enter_context(flag(value))
        yield
