"""A function's trace at one moment, which equals another exactly if it computes the same."""

import dataclasses
import functools
import hashlib
import itertools
import re
import types
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core

_ADDRESS = re.compile(r"0x[0-9a-fA-F]+")
# Rules for derivatives, which a trace holds as closures, and names that only label a profile.
_WITHOUT_EFFECT = {"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees", "rule", "name"}
_TRACES = itertools.count()


@functools.cache
def _cache_context() -> Any:
    return jax.make_user_context()


class Program:
    """Traces a function of arrays, past every cache of earlier traces, and can be called like it.

    Attributes:
        text: A digest of the operations and constants.
        callbacks: The Python functions that the program calls as it runs.
        operations: The names of its primitives.
        closes_over_tracers: Whether it depends on an enclosing `jit` or `vmap`, so cannot be kept.
        may_be_stale: Whether it holds a copy of an array that JAX may have made some time ago.
    """

    def __init__(self, function: Callable[..., Any], *shapes: Any) -> None:
        # JAX remembers the trace of each jitted function and loop body, with the globals of then.
        with _cache_context()(next(_TRACES)):
            trace = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)
            self._jaxpr, self.outputs = trace(*shapes)
        self.callbacks: list[Any] = []
        self.operations: set[str] = set()
        self.closes_over_tracers = self.may_be_stale = False
        self._digests: dict[int, str] = {}
        self.text = self._digest(self._jaxpr)
        self._identity = (
            self.text,
            jax.tree.structure(self.outputs),
            _essence(tuple(self.callbacks)),
        )

    def __call__(self, *arguments: Any) -> Any:
        """Run the trace."""
        leaves = core.jaxpr_as_fun(self._jaxpr)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.outputs), leaves)

    def __hash__(self) -> int:
        return hash(self.text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self._identity == other._identity

    def _digest(self, jaxpr: Any) -> str:
        if id(jaxpr) not in self._digests:
            words = "\0".join(self._words(jaxpr))
            self._digests[id(jaxpr)] = hashlib.sha256(words.encode()).hexdigest()
        return self._digests[id(jaxpr)]

    def _words(self, program: Any) -> Iterator[str]:
        constants = getattr(program, "consts", [])
        for index, constant in enumerate(constants):
            yield self._word(constant)
            if isinstance(constant, np.ndarray):
                self._forget(constant)
                constants[index] = constant.copy()  # The user may write to the array later.
        jaxpr = getattr(program, "jaxpr", program)
        numbers: dict[Any, int] = {}

        def name(variable: Any) -> str:
            if isinstance(variable, core.Literal):
                self._forget(variable.val)
                return self._word(np.asarray(variable.val)) + str(variable.aval)
            return f"{numbers.setdefault(variable, len(numbers))}{variable.aval}"

        yield from map(name, [*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            self.operations.add(equation.primitive.name)
            yield equation.primitive.name
            yield from map(name, [*equation.invars, *equation.outvars])
            for parameter, value in sorted(equation.params.items()):
                if parameter == "callback":
                    self.callbacks.append(value)
                elif parameter not in _WITHOUT_EFFECT:
                    yield f"{parameter}={self._word(value)}"
        yield from map(name, jaxpr.outvars)

    def _forget(self, constant: Any) -> None:
        """Make JAX convert the user's NumPy array anew when it next meets it.

        JAX hands one converted copy to every trace for as long as that copy lives, even after the
        array has changed or in another precision. A weak reference ends that when the copy dies.
        """
        for reference in weakref.getweakrefs(constant):
            if type(reference.__callback__).__module__ == "nanobind":
                reference.__callback__(reference)
                self.may_be_stale |= constant.dtype.itemsize < 8

    def _word(self, value: Any) -> str:
        if isinstance(value, (core.Jaxpr, core.ClosedJaxpr)):
            return self._digest(value)
        if isinstance(value, (tuple, list)):
            return f"({','.join(map(self._word, value))})"
        if isinstance(value, jax.core.Tracer):
            self.closes_over_tracers = True
        elif isinstance(value, (np.ndarray, jax.Array)):
            if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
                value = jax.random.key_data(value)
            content = hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
            return f"{value.dtype}{value.shape}{content}"
        return _ADDRESS.sub("", repr(value))


class _Same:
    """Equal only for one object, which it keeps alive."""

    def __init__(self, item: Any) -> None:
        self.item = item

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.item is other.item


def _essence(value: Any, depth: int = 0) -> Any:
    """Return what a callback is made of, since each trace may define it anew."""
    if value is None or isinstance(value, (str, bytes, int, float, complex)):
        return repr(value)
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _ADDRESS.sub("", repr(value))
    parts: Any = None
    if isinstance(value, types.FunctionType):
        cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
        # Equinox's checks hold the call stack, for their message.
        in_equinox = (value.__module__ or "").startswith("equinox.")
        held = tuple(_held(cell) for name, cell in cells if not (in_equinox and name == "stack"))
        own = _Same(value.__code__), _Same(value.__globals__)
        parts = [*own, held, value.__defaults__, *(value.__kwdefaults__ or {}).values()]
    elif isinstance(value, types.MethodType):
        parts = [_Same(value.__self__), value.__func__]
    elif isinstance(value, functools.partial):
        parts = [value.func, value.args, *value.keywords.items()]
    elif isinstance(value, tuple) or _is_text(value):
        parts = value
    elif dataclasses.is_dataclass(value) and type(value).__module__.startswith("jax."):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, _Same):
        return value
    if parts is None or depth > 12:
        return _Same(value)
    return tuple(_essence(part, depth + 1) for part in parts)


def _is_text(items: Any) -> bool:
    # Any other list goes by identity, since a callback may write to it.
    return isinstance(items, list) and bool(items) and all(isinstance(i, str) for i in items)


def _held(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None
