"""What a generation calls a problem's functions through, whether JAX compiles them or not."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmode import checks
from jaxmode.modelling import compiling, jax_settings, python_calls
from jaxmode.modelling.outputs import Labels, Objectives, OutputError, Values
from jaxmode.modelling.programs import Program
from jaxmode.modelling.snapshots import Snapshot
from jaxmode.modelling.space import Space

STATIC = {"static": True}
_SHARDING = {"shard_map", "sharding_constraint", "reshard"}


class Evaluator(abc.ABC):
    """A problem in one precision. `keys` is the raw data of a key per candidate, or None."""

    space: Space
    objectives: Objectives
    has_repair: bool
    has_jacobian = False  # whether JAX can differentiate the equalities
    has_free_equalities = False  # whether those derivatives cost no call of the objective
    calls_back = False  # whether compiled code calls Python, which is how it can raise

    @abc.abstractmethod
    def values(self, x: Any, keys: Any, seen: Labels | None = None) -> Values:
        """Evaluate (N, D) candidates. Labelled values keep the order `seen` before."""

    @abc.abstractmethod
    def first_values(
        self, x: Any, keys: Any, count: Any, batch: int, seen: Labels | None
    ) -> tuple[Any, Values]:
        """Bring the first `count` of any number of points into the space, and evaluate them.

        Return all the rows; the later ones hold anything. `batch` is the size of a generation.
        """

    @abc.abstractmethod
    def repaired(self, x: Any) -> Any:
        """Return (N, D) candidates as the user's repair leaves them."""

    @abc.abstractmethod
    def with_data(self, data: Any) -> Self:
        """Return the evaluator of another instance of the problem."""

    def precision(self) -> Any:
        """Return the context in which to use it."""
        return jax_settings.precision(self.space.dtype, self.calls_back)


@dataclasses.dataclass(frozen=True)
class PythonEvaluator(Evaluator):
    """Calls the functions on the host, one after the other."""

    space: Space
    objectives: Objectives
    caller: python_calls.Caller
    first_fault: Callable[[np.ndarray], tuple[int, str] | None]
    has_repair: bool

    def values(self, x: Any, keys: Any, seen: Labels | None = None) -> Values:
        """Evaluate the candidates, and raise if a function does."""
        if checks.is_traced(x):
            raise ValueError(
                "a problem that is not traceable cannot step under jit; use ask and tell"
            )
        reader = python_calls.Reader(self.caller, seen or Labels(self.objectives.names))
        x, keys = np.asarray(x), None if keys is None else np.asarray(keys)
        with jax.enable_x64(x.dtype == np.float64), jax_settings.with_debugging():
            return python_calls.evaluate(self.caller, reader, x, keys)

    def first_values(
        self, x: Any, keys: Any, count: Any, batch: int, seen: Labels | None
    ) -> tuple[Any, Values]:
        """Call the functions for those points alone."""
        if checks.is_traced(x):
            raise ValueError("a problem that is not traceable cannot be evaluated under jit")
        rows = np.minimum(np.arange(len(x)), int(count) - 1)
        x = np.clip(np.asarray(x)[: int(count)], self.space.lower, self.space.upper)
        x = self.repaired(x) if self.has_repair else x
        return jax.tree.map(lambda column: column[rows], (x, self.values(x, keys, seen)))

    def repaired(self, x: Any) -> Any:
        """Repair the candidates, and refuse any that leaves the problem's space."""
        if checks.is_traced(x):
            raise ValueError("a repair that is not traceable cannot run under jit or vmap")
        found = self.space.at_rest(self.caller.repaired(np.asarray(x)))
        check_repaired(self.first_fault(found))
        return np.clip(found, self.space.lower, self.space.upper)

    def with_data(self, data: Any) -> Self:
        """Return the evaluator of another instance of the problem."""
        return dataclasses.replace(self, caller=dataclasses.replace(self.caller, data=data))


def check_repaired(fault: tuple[int, str] | None) -> None:
    """Refuse a repair whose candidates have a fault."""
    if fault:
        raise OutputError(f"repair returned a candidate in which {fault[1]}; keep it in range")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class JaxEvaluator(Evaluator):
    """A pytree. Its `calls` are a `Snapshot`, or under a user's own `jit` the live `JaxCalls`."""

    space: Space
    data: Any
    calls: Any = dataclasses.field(metadata=STATIC)
    objectives: Objectives = dataclasses.field(metadata=STATIC)
    has_repair: bool = dataclasses.field(metadata=STATIC)
    has_jacobian: bool = dataclasses.field(default=False, metadata=STATIC)
    has_free_equalities: bool = dataclasses.field(default=False, metadata=STATIC)

    @property
    def programs(self) -> list[Any]:
        """The traces by which its compilations go, or [None] if none may be kept."""
        return self.calls.programs if isinstance(self.calls, Snapshot) else [None]

    @property
    def calls_back(self) -> bool:  # type: ignore[override]
        """Whether any trace calls Python."""
        return any(program and program.callbacks for program in self.programs)

    @property
    def has_own_mesh(self) -> bool:
        """Whether any trace spreads its work over devices."""
        return any(program and program.operations & _SHARDING for program in self.programs)

    @property
    def shapes(self) -> Values:
        """The shapes and labels of a snapshot's values."""
        return self.calls.values.outputs

    def values(self, x: Any, keys: Any, seen: Labels | None = None) -> Values:
        """Evaluate the candidates."""
        return _values(self, x, keys)

    def first_values(
        self, x: Any, keys: Any, count: Any, batch: int, seen: Labels | None
    ) -> tuple[Any, Values]:
        """Evaluate a batch at a time, and skip the batches that lie beyond those points."""
        return _first_values(self, x, keys, count, batch=batch)

    def repaired(self, x: Any) -> Any:
        """Repair the candidates, and clip them to the bounds."""
        return _repaired(self, x)

    def with_data(self, data: Any) -> Self:
        """Return the evaluator of another instance of the problem."""
        return dataclasses.replace(self, data=data)

    def jacobian(self, x: Array) -> tuple[Array, Array]:
        """Return the (N, E) equalities and their (N, E, D) derivatives."""
        keys = jnp.zeros((len(x), 2), jnp.uint32) if self.space.noisy else None
        return self.calls.jacobian(x, self.data, keys)

    def linearised(self, key: Array, u: Array) -> tuple[tuple, Callable[..., Array]]:
        """Evaluate (N, D) points of the box, with all objectives minimised.

        Return (f, g, h), and a function from weights for those to the weighted sums' gradients.
        A repair moves the points at which all is taken, and is not differentiated.
        """
        box = self.space.box()
        x = self.repaired(box.decode(u)) if self.has_repair else box.decode(u)
        keys = raw_keys(key, len(x)) if self.space.noisy else None

        def values(x: Array) -> tuple[Array, Array, Array]:
            f, g, h, _, seen = self.values(x, keys)
            return jnp.where(np.array([self.objectives.maximized(f.shape[1], seen)]), -f, f), g, h

        found, pull = jax.vjp(values, x)
        if not box.is_scaled:
            return found, lambda *weights: pull(weights)[0]
        # The box is even in the logarithm of some variables.
        stretch = jax.jvp(box.encode, (x,), (jnp.ones_like(x),))[1]
        return found, lambda *weights: jnp.where(stretch > 0, pull(weights)[0] / stretch, 0)

    def differentiable(self, rows: int) -> Self:
        """Refuse functions without gradients, and make the snapshot cover their custom rules."""

        def gradients(evaluator: JaxEvaluator, u: Array) -> Array:
            values, pull = evaluator.linearised(jax.random.key(0), u)
            return pull(*values)

        if not isinstance(self.calls, Snapshot):
            return self
        u = jax.ShapeDtypeStruct((rows, len(self.space.lower)), self.space.dtype)
        try:
            program = Program(gradients, self, u)
        except (ValueError, TypeError, NotImplementedError) as error:
            raise ValueError(
                "gradients=True needs functions on which jax.grad works; change them, or leave it "
                f"out. JAX said: {str(error).splitlines()[0]}"
            ) from error
        return dataclasses.replace(self, calls=dataclasses.replace(self.calls, gradients=program))


@compiling.jit
def _values(evaluator: JaxEvaluator, x: Array, keys: Array | None) -> Values:
    return evaluator.calls.values(x, evaluator.data, keys, evaluator.space.tolerance)


@compiling.jit
def _first_values(
    evaluator: JaxEvaluator, x: Array, keys: Array | None, count: Array, *, batch: int
) -> tuple[Array, Values]:
    def evaluated(first: Array) -> tuple[Array, Values]:
        rows = jnp.minimum(first + jnp.arange(batch, dtype=jnp.int32), count - 1)
        own = jnp.clip(x[rows], *evaluator.space.bounds_as_rows())
        own = evaluator.repaired(own) if evaluator.has_repair else own
        return own, evaluator.values(own, None if keys is None else keys[rows])

    def if_needed(first: Array) -> tuple[Array, Values]:
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluated, first))
        return lax.cond(first < count, evaluated, lambda _: nothing, first)

    batches = lax.map(if_needed, jnp.arange(0, len(x), batch, dtype=jnp.int32))
    return jax.tree.map(lambda parts: lax.collapse(parts, 0, 2)[: len(x)], batches)


@compiling.jit
def _repaired(evaluator: JaxEvaluator, x: Array) -> Array:
    space = evaluator.space
    repaired = evaluator.calls.repaired(x, evaluator.data)
    return space.at_rest(jnp.clip(repaired, *space.bounds_as_rows()))


def raw_keys(key: Array, count: int) -> Array:
    """Return the raw data of `count` keys for the functions, from a key of any kind."""
    return jax.random.bits(key, (count, 2), np.uint32)
