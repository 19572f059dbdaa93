"""`jax.jit` for functions whose arguments may hold a user's code.

A compilation is used again only if it is known to be of the same code. A problem's functions arrive
as `Program`s, which compare by their traces. A user's algorithm is traced anew at each call.
"""

import functools
import inspect
import threading
from collections.abc import Callable
from typing import Any

import jax

from jaxmode import checks
from jaxmode.algorithms.base import Algorithm
from jaxmode.algorithms.pytrees import is_built_in
from jaxmode.modelling.programs import Program

# Of the compilations that are kept for later calls, and of the arrays that they close over.
MOST_COMPILATIONS, MOST_CONSTANT_BYTES = 128, 50_000_000
_GUARD = threading.Lock()
# The jitted functions, the latest last, each with the programs that it holds.
_KEPT: dict[Any, tuple[Any, frozenset[Program]]] = {}


def holds_user_code(arguments: tuple) -> bool:
    """Tell whether any argument is a user's algorithm, or an evaluator."""
    return any(map(_is_own_algorithm, arguments)) or bool(_programs(arguments))


def _is_own_algorithm(item: Any) -> bool:
    return isinstance(item, Algorithm) and not is_built_in(type(item))


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function whose positional arguments are pytrees. Its keywords are static."""
    built_in = jax.jit(function, static_argnames=inspect.getfullargspec(function).kwonlyargs)

    @functools.wraps(function)
    def call(*arguments: Any, **settings: Any) -> Any:
        if not holds_user_code(arguments):
            return built_in(*arguments, **settings)
        if checks.is_traced(arguments) or None in _programs(arguments):
            return function(*arguments, **settings)
        return jit_of_leaves(function, arguments, settings)(*jax.tree.leaves(arguments))

    return call


def _programs(arguments: tuple) -> list[Any]:
    holders = (item for item in arguments if not isinstance(item, Algorithm))
    return [program for item in holders for program in getattr(item, "programs", ())]


def jit_of_leaves(
    function: Callable[..., Any], arguments: tuple, settings: dict[str, Any], **options: Any
) -> Any:
    """Return `jax.jit` of the function, with these `options`, for the leaves of the arguments."""
    structure, programs = jax.tree.structure(arguments), _programs(arguments)

    def of_leaves(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(structure, leaves), **settings)

    code: Any = of_leaves
    key: Any = function, structure, tuple(settings.items())
    if any(map(_is_own_algorithm, arguments)):
        code = Program(of_leaves, *jax.tree.leaves(arguments))
        if code.closes_over_tracers:
            return code
        key, programs = (code, tuple(settings.items())), [code]
    # JAX's caches refer weakly to the function, so dropping it from here frees all that they hold.
    made = jax.jit(functools.partial(code), **options), frozenset(programs)
    with _GUARD:
        _KEPT[key] = found = _KEPT.pop(key, made)
        if found is made:
            _drop_the_oldest()
    return found[0]


def _drop_the_oldest() -> None:
    (_, (_, kept)), *earlier = reversed(_KEPT.items())
    room = MOST_CONSTANT_BYTES
    for age, (key, (_, programs)) in enumerate(earlier, 1):
        needed = sum(program.constant_bytes for program in programs - kept)
        if needed > room or age >= MOST_COMPILATIONS:
            del _KEPT[key]
        else:
            kept, room = kept | programs, room - needed
