"""A function's trace at one moment, which equals another only if it computes the same.

JAX compiles in whatever a function reads, and then knows the function by its identity. Going by the
trace instead, a changed global is seen, and an unchanged function compiles nothing.
"""

import dataclasses
import enum
import functools
import hashlib
import re
import types
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxmode.kernels import trace_caches

_ADDRESS = re.compile(r"0x[0-9a-fA-F]+")
# Rules for transformations, which show once they are applied, and names that label a profile.
_WITHOUT_EFFECT = {"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees", "rule", "name"}
_PLAIN_VALUES = (int, float, complex, str, bytes, slice, enum.Enum, np.generic, np.dtype)


class Program:
    """Traces a function of arrays, past every cache of earlier traces, and can be called like it.

    Attributes:
        digest: Of the operations and constants.
        outputs: Their shapes.
        callbacks: The Python functions that the program calls as it runs.
        operations: The names of its primitives.
        constant_bytes: The size of the arrays that it closes over.
        closes_over_tracers: Whether it depends on an enclosing `jit` or `vmap`, so cannot be kept.
    """

    def __init__(self, function: Callable[..., Any], *shapes: Any) -> None:
        self._trace(function, shapes)
        if self._may_be_outdated:
            self._trace(function, shapes)
        hidden = None
        if self._has_opaque_parameter and not self.closes_over_tracers:
            hidden = self._see_through_by_lowering(shapes)
        callbacks = _essence(tuple(self.callbacks))
        self._identity = self.digest, jax.tree.structure(self.outputs), callbacks, hidden

    def __call__(self, *arguments: Any) -> Any:
        """Run the trace."""
        leaves = core.jaxpr_as_fun(self._jaxpr)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.outputs), leaves)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self._identity == other._identity

    def _trace(self, function: Callable[..., Any], shapes: tuple) -> None:
        # JAX remembers the trace of each jitted function and loop body, with the globals of then.
        with trace_caches.bypassed():
            trace = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)
            self._jaxpr, self.outputs = trace(*shapes)
        self.callbacks: list[Any] = []
        self.operations: set[str] = set()
        self.constant_bytes = 0
        self.closes_over_tracers = self._has_opaque_parameter = self._may_be_outdated = False
        self._digests: dict[int, str] = {}
        self.digest = self._digest_of(self._jaxpr)
        # The user may write to these arrays later.
        copies = [np.array(c) if isinstance(c, np.ndarray) else c for c in self._jaxpr.consts]
        self._jaxpr = core.ClosedJaxpr(self._jaxpr.jaxpr, copies)

    def _see_through_by_lowering(self, shapes: tuple) -> object:
        """Take the digest from the lowered program, in which no Python function is left.

        Return something unique if that calls back to Python in ways that the trace did not show.
        """
        with trace_caches.bypassed():
            lowered = jax.jit(core.jaxpr_as_fun(self._jaxpr)).lower(*jax.tree.leaves(shapes))
        text = lowered.as_text()
        self.digest = hashlib.sha256((self.digest + text).encode()).hexdigest()
        return object() if text.count("_callback(") > len(self.callbacks) else None

    def _digest_of(self, jaxpr: Any) -> str:
        if id(jaxpr) not in self._digests:
            words = "\0".join(self._words(jaxpr))
            self._digests[id(jaxpr)] = hashlib.sha256(words.encode()).hexdigest()
        return self._digests[id(jaxpr)]

    def _words(self, program: Any) -> Iterator[str]:
        yield from map(self._word, getattr(program, "consts", []))
        jaxpr = getattr(program, "jaxpr", program)
        numbers: dict[Any, int] = {}

        def name(variable: Any) -> str:
            if isinstance(variable, core.Literal):
                return self._word(variable.val) + str(variable.aval)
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

    def _word(self, value: Any) -> str:
        if value is None or isinstance(value, _PLAIN_VALUES):
            return repr(value)
        if isinstance(value, (core.Jaxpr, core.ClosedJaxpr)):
            return self._digest_of(value)
        if isinstance(value, (tuple, list)):
            return f"({','.join(map(self._word, value))})"
        if isinstance(value, frozenset):
            return f"({','.join(sorted(map(self._word, value)))})"
        if isinstance(value, jax.core.Tracer):
            self.closes_over_tracers = True
            return "tracer"
        if isinstance(value, (np.ndarray, jax.Array)):
            return self._array_word(value)
        if _repr_tells_all(value):
            return _ADDRESS.sub("", repr(value))
        self._has_opaque_parameter = True
        return "opaque"

    def _array_word(self, array: Any) -> str:
        if isinstance(array, np.ndarray) and _forget_conversion(array):
            self._may_be_outdated |= array.dtype.itemsize < 8
        if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            array = jax.random.key_data(array)
        array = np.asarray(array)
        self.constant_bytes += array.nbytes
        content = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        return f"{array.dtype}{array.shape}{hashlib.sha256(content.data).hexdigest()}"


def _forget_conversion(constant: np.ndarray) -> bool:
    """Make JAX convert the user's NumPy array anew when it next meets it. Tell whether it had to.

    JAX hands one converted copy to every trace for as long as that copy lives, even after the array
    has changed, and even in another precision. Its cache drops the copy when a weak reference says
    that it has died. The only public remedy, `jax.clear_caches()`, would follow every run and make
    the user's own functions compile again. If the cache goes or changes, this does nothing.
    """
    references = weakref.getweakrefs(constant)
    of_cache = [each for each in references if type(each.__callback__).__module__ == "nanobind"]
    for reference in of_cache:
        reference.__callback__(reference)
    return bool(of_cache)


def _repr_tells_all(value: Any) -> bool:
    """Tell whether a primitive's parameter is JAX's own, with nothing of a user's inside."""
    is_code = isinstance(value, (type, types.FunctionType))
    package = str((value if is_code else type(value)).__module__).partition(".")[0]
    if package not in ("jax", "jaxlib"):
        return False
    if is_code:
        return not getattr(value, "__closure__", None)
    return not re.search(r"0x|function|CustomNode", repr(value), re.IGNORECASE)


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
        package = (value.__module__ or "").partition(".")[0]
        # Equinox's checks hold the call stack, for their message.
        held = [_held(cell) for name, cell in cells if (package, name) != ("equinox", "stack")]
        if package == "jax":  # Its wrappers hold their settings in new dicts and lists.
            held = [tuple(part.items()) if isinstance(part, dict) else part for part in held]
            held = [tuple(part) if isinstance(part, list) else part for part in held]
        own = _Same(value.__code__), _Same(value.__globals__)
        parts = [*own, tuple(held), value.__defaults__, *(value.__kwdefaults__ or {}).values()]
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
