"""Calling an algorithm's hooks, with errors that name the hook at fault."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmode.algorithms.pytrees import is_built_in
from jaxmode.operators.density import Cut, Front


def _title(hook: Any) -> str:
    return f"{type(hook.__self__).__name__}.{hook.__name__}"


@contextlib.contextmanager
def _blaming(hook: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_built_in(type(hook.__self__)) or hasattr(error, "hook"):
            raise
        blamed = ValueError(f"{_title(hook)} raised {type(error).__name__}: {error}")
        blamed.hook = hook  # type: ignore[attr-defined]
        raise blamed from error


def _described(tree: Any) -> dict[str, str]:
    def kind(leaf: Any) -> str:
        is_number = hasattr(leaf, "dtype") or isinstance(leaf, (int, float))
        return f"{jnp.result_type(leaf)}{list(jnp.shape(leaf))}" if is_number else repr(leaf)

    leaves, _ = jax.tree.flatten_with_path(tree)
    return {jax.tree_util.keystr(path): kind(leaf) for path, leaf in leaves}


def _conforming(hook: Any, name: str, found: Any, like: Any) -> Any:
    got, wanted = _described(found), _described(like)
    for part in sorted(got.keys() | wanted.keys(), key=lambda part: part not in wanted):
        if got.get(part) != wanted.get(part):
            raise ValueError(
                f"{_title(hook)} returned {got.get(part, 'nothing')} as {name}{part}, but it must "
                f"be {wanted.get(part, 'left out')}; shapes and dtypes stay the same all run"
            )
    return jax.tree.map(lambda leaf, old: jnp.asarray(leaf, old.dtype), found, like)


def with_memory(hook: Callable, name: str, like: Any, memory: Any, *arguments: Any) -> Any:
    """Call `vary` or `survive`, which return something shaped `like` this, and the memory."""
    with _blaming(hook):
        found = hook(*arguments)
    if type(found) not in (tuple, list) or len(found) != 2:
        raise ValueError(f"{_title(hook)} must return a pair: ({name}, state.memory)")
    return _conforming(hook, name, found[0], like), _conforming(hook, "memory", found[1], memory)


def first_memory(hook: Callable, *arguments: Any) -> dict[str, Array]:
    """Call `initial_memory`."""
    with _blaming(hook):
        memory = hook(*arguments)
    if not isinstance(memory, dict) or not all(isinstance(name, str) for name in memory):
        raise ValueError(f"{_title(hook)} must return a dict of arrays by name, not {memory!r}")
    for name, value in memory.items():
        is_array = isinstance(value, (int, float)) or hasattr(value, "dtype")
        if not is_array or jnp.issubdtype(jnp.result_type(value), jax.dtypes.prng_key):
            raise ValueError(
                f"{_title(hook)} returned a {type(value).__name__} as memory[{name!r}], but each "
                "entry must be one array of numbers"
            )
    return {name: jnp.asarray(value, jnp.result_type(value)) for name, value in memory.items()}


def checked_cut(hook: Cut) -> Cut:
    """Return `cut_archive`, held to the members of the front and to its room."""
    if is_built_in(type(hook.__self__)):  # type: ignore[attr-defined]
        return hook

    def cut(front: Front, count: Array | int) -> Array:
        with _blaming(hook):
            found = hook(front, count)
        kept = _conforming(hook, "the mask", found, front.member) & front.member
        return kept & (jnp.cumsum(kept, dtype=jnp.int32) <= count)

    return cut
