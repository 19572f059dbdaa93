"""Calling traceable functions on a batch of candidates."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.extend.core import jaxpr_as_fun

from jaxmode.modelling import extras
from jaxmode.modelling.functions import Functions
from jaxmode.modelling.outputs import Labels, Names, OutputError, Values
from jaxmode.modelling.parse_values import parse_returned
from jaxmode.modelling.variables import Variables
from jaxmode.state import KEY_KIND

_UNTRACEABLE = (
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
)


@dataclasses.dataclass(frozen=True)
class JaxCalls:
    """The functions of (N, D) variables. `keys` is the raw data of a key per row, or None."""

    functions: Functions
    variables: Variables
    objective_names: Names

    def values(self, x: Array, data: Any, keys: Array | None, tolerance: Any) -> Values:
        """Evaluate the candidates. Those that a screen stops get objectives of +inf."""
        functions = self.functions
        if not functions.screen:
            found, seen = self._call(True, functions.separate(), x, data, keys)
        else:
            found, seen = self._call(False, functions.separate(), x, data, keys)
            g, h = (found.get(name, x[:, :0]) for name in ("constraints", "equalities"))
            passes = (g <= 0).all(1) & (jnp.abs(h) <= tolerance.reshape(1, -1)).all(1)
            own, own_labels = self._where(passes, x, data, keys)
            found |= own
            seen = dataclasses.replace(
                own_labels, constraints=seen.constraints, equalities=seen.equalities
            )
        g, h = (found.get(name, x[:, :0]) for name in ("constraints", "equalities"))
        return Values(found["objective"], g, h, found.get("aux"), seen)

    def _where(self, passes: Array, x: Array, data: Any, keys: Any) -> tuple[dict, Labels]:
        """Call the objective with a passing candidate in place of each other one."""

        def objective(x: Array, data: Any, keys: Any) -> tuple[dict, Labels]:
            return self._call(True, {}, x, data, keys)

        program, shapes = jax.make_jaxpr(objective, return_shape=True)(x, data, keys)
        run = jaxpr_as_fun(program)

        # Under a plain vmap, as over seeds, a cond would run both of its branches.
        @sequential_vmap
        def if_any(some: Array, leaves: list[Array]) -> list[Array]:
            nothing = [jnp.zeros(s.shape, s.dtype) for s in jax.tree.leaves(shapes)]
            return lax.cond(some, lambda: run(*leaves), lambda: nothing)

        stand_ins = jnp.where(passes[:, None], x, x[passes.argmax()])
        leaves = if_any(passes.any(), jax.tree.leaves((stand_ins, data, keys)))
        found, seen = jax.tree.unflatten(jax.tree.structure(shapes), leaves)

        def masked(leaf: Array, fill: float) -> Array:
            fill = fill if jnp.issubdtype(leaf.dtype, jnp.floating) else 0
            mask = passes.reshape(-1, *[1] * (leaf.ndim - 1))
            return jnp.where(mask, leaf, jnp.asarray(fill, leaf.dtype))

        aux = jax.tree.map(lambda leaf: masked(leaf, jnp.nan), found.get("aux"))
        return {"objective": masked(found["objective"], jnp.inf), "aux": aux}, seen

    def _call(
        self, objective: bool, others: dict[str, Any], x: Array, data: Any, keys: Any
    ) -> tuple[dict[str, Any], Labels]:
        functions = self.functions
        rows = len(x) if functions.vectorized else None

        def evaluate(x: Array, raw_key: Any) -> tuple[dict[str, Any], Labels]:
            key = None if raw_key is None else jax.random.wrap_key_data(raw_key, impl=KEY_KIND)

            def call(function: Any) -> Any:
                return functions.call(function, self.variables.traced(x), data, key)

            raw = functions.parts_of(call(functions.objective)) if objective else {}
            raw |= {name: call(function) for name, function in others.items()}
            seen, found = Labels(self.objective_names), {}
            if "aux" in raw:
                found["aux"], structure = _extra_outputs(raw.pop("aux"), rows)
                seen = dataclasses.replace(seen, aux=structure)
            for name, value in raw.items():
                seen = seen.seeing(name, value)
                found[name] = parse_returned(name, value, getattr(seen, name), rows, x.dtype, jnp)
            return found, seen

        if functions.vectorized:
            return _explained(evaluate, x, None if keys is None else keys[0])
        return _explained(jax.vmap(evaluate), x, keys)

    def repaired(self, x: Array, data: Any) -> Array:
        """Return the candidates as the user's repair leaves them."""

        def repair(x: Array) -> Array:
            candidate = self.functions.call_repair(self.variables.traced(x), data)
            return self.variables.untraced("repair", candidate, x)

        return _explained(repair if self.functions.vectorized else jax.vmap(repair), x)

    def jacobian(self, x: Array, data: Any, keys: Array | None) -> tuple[Array, Array] | None:
        """Return the (N, E) equalities and their (N, E, D) derivatives, if JAX can give them."""
        own = self.functions.equalities
        others = {} if own is True else {"equalities": own}

        def equalities(x: Array) -> Array:
            return self._call(own is True, others, x, data, keys)[0]["equalities"]

        def backward(x: Array) -> tuple[Array, Array]:
            h, pull = jax.vjp(equalities, x)
            units = jnp.eye(h.shape[1], dtype=x.dtype)
            return h, jax.vmap(lambda e: pull(jnp.broadcast_to(e, h.shape))[0], 0, 1)(units)

        def forward(x: Array) -> tuple[Array, Array]:
            h, push = jax.linearize(equalities, x)
            units = jnp.eye(x.shape[1], dtype=x.dtype)
            return h, jax.vmap(lambda e: push(jnp.broadcast_to(e, x.shape)), 0, 2)(units)

        for mode in (backward, forward):
            try:
                program = jax.make_jaxpr(mode)(x)
            except (ValueError, TypeError, NotImplementedError):
                continue
            # A function with effects, such as printing, is called once per evaluation only.
            if program.effects:
                return None
            h, slopes = jaxpr_as_fun(program)(x)
            return h, slopes
        return None


def _extra_outputs(aux: Any, rows: int | None) -> tuple[dict[str, Array], extras.Structure]:
    leaves, structure = extras.named_leaves(aux)
    for name, leaf in leaves.items():
        try:
            array = jnp.asarray(leaf)
        except (TypeError, ValueError):
            raise OutputError(
                f"the extra output {name} is a {type(leaf).__name__}; a traceable function can "
                "return only numbers and arrays"
            ) from None
        if rows is not None and array.shape[:1] != (rows,):
            raise OutputError(f"the extra output {name} needs a row for each candidate")
        leaves[name] = array.astype(array.dtype)  # not weakly typed, so that it fits a state
    return leaves, structure


def _explained(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (TypeError, ValueError, IndexError) as error:
        causes = (error, error.__cause__)
        if not (any(isinstance(c, _UNTRACEABLE) for c in causes) or "are immutable" in str(error)):
            raise
        raise ValueError(
            "JAX cannot trace this problem's function: it calls NumPy or math, branches on a "
            "value, or writes to an array. Use jax.numpy and jnp.where, or pass traceable=False "
            f"to Problem. JAX said: {str(error).splitlines()[0]}"
        ) from error
