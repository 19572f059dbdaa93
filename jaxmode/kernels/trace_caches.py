"""Going past the traces that JAX keeps of jitted functions and loop bodies."""

import contextlib
import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax

_NUMBERS = itertools.count()
# JAX keeps traces apart that were made under different values of it.
_number = jax.make_user_context()


def bypassed() -> contextlib.AbstractContextManager:
    """Return a context in which every function is traced anew, with its globals as they are now."""
    return _number(next(_NUMBERS))


def always_used(jitted: Callable[..., Any]) -> Callable[..., Any]:
    """Exempt one of jaxmode's jitted functions, which never change and take long to trace."""

    @functools.wraps(jitted)
    def call(*arguments: Any, **settings: Any) -> Any:
        with _number(None):
            return jitted(*arguments, **settings)

    return call
