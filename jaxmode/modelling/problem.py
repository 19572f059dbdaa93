"""The optimisation problem."""

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmode import checks
from jaxmode.modelling import adapters, bounds, candidates, hosting, labels, snapshots, space
from jaxmode.modelling.calling import Functions
from jaxmode.modelling.kinds import Kind
from jaxmode.modelling.outputs import Labels, Values
from jaxmode.modelling.tracing import Batched
from jaxmode.modelling.variables import Variables
from jaxmode.operators.box import Box

NO_OBJECTIVE = "this problem has no objective; drive it with suggest, or with init, ask and tell"


@dataclasses.dataclass(frozen=True)
class Definition:
    """The static part of a problem: a change to it needs a new compilation."""

    functions: Functions
    variables: Variables
    # Pairs of a name and a flag, until the objectives' names are known.
    maximize: tuple[bool, ...] | bool | frozenset[tuple[str, bool]]
    objective_names: tuple[str, ...] | None
    traceable: bool
    name: str | None


@jax.tree_util.register_pytree_node_class
class Problem:
    """Objectives, and the variables to choose. A pytree whose bounds and `data` are traced.

    Args:
        objective: Maps one candidate to a value per objective: a tuple, an array or a dict. None
            for a problem whose values you measure yourself.
        lower, upper: Vectors, one of which may be a scalar. Pytrees make candidates pytrees.
        constraints: Maps a candidate to values that are all <= 0 where it is feasible. True if the
            objective returns `(f, g)`.
        integer: A bool per variable.
        maximize: A bool per objective, one for all, or a dict by name.
        traceable: False for any Python function, which is then called for each candidate.
        variables: Instead of bounds: a `Real`, `Integer`, `Choice`, `Binary`, `Shares` or
            `Permutation` by name. A candidate is then a dict with these keys.
        equalities: Like `constraints`, for values that must be within `tolerance` of 0. True if
            the objective returns `(f, h)`, or `(f, g, h)`.
        tolerance: One for all equalities, or one each.
        categories: With bounds: labels by variable name or index. Such a variable runs from 0 to
            their number less one, and its values have no order.
        vectorized: True if the functions take a batch, with a row per candidate.
        stochastic: True if the values are noisy. The objective and constraints then get `key=`:
            a JAX key, or a NumPy generator if they are not traceable.
        has_aux: True if the objective returns `(values, extra outputs)`.
        repair: Maps a candidate to the one that is evaluated and kept in its place.
        screen: True to call the constraints first, and the objective only where they hold.
        data: A pytree passed to the functions as a second argument. New data does not recompile.
        variable_names, objective_names, name: Shown in results, files and plots.

    >>> problem = Problem(lambda x: (x[0], (x[0] - 1) ** 2), lower=[0], upper=[1])
    >>> problem.evaluate([[0.5]]).tolist()
    [[0.5, 0.25]]
    """

    def __init__(
        self,
        objective: Callable[..., Any] | None,
        lower: Any = None,
        upper: Any = None,
        constraints: Callable[..., Any] | bool | None = None,
        integer: Any = None,
        maximize: Sequence[bool] | Mapping[str, bool] | bool | None = None,
        traceable: bool = True,
        *,
        variables: Mapping[str, Kind] | None = None,
        equalities: Callable[..., Any] | bool | None = None,
        tolerance: float | Sequence[float] = 1e-4,
        categories: Mapping[int | str, Sequence[Any]] | None = None,
        vectorized: bool = False,
        stochastic: bool = False,
        has_aux: bool = False,
        repair: Callable[..., Any] | None = None,
        screen: bool = False,
        data: Any = None,
        variable_names: Sequence[str] | None = None,
        objective_names: Sequence[str] | None = None,
        name: str | None = None,
    ) -> None:
        traceable = bool(traceable) and objective is not None
        functions = Functions(
            objective,
            None if constraints is False else constraints,
            None if equalities is False else equalities,
            repair,
            *map(bool, (vectorized, stochastic, has_aux, screen, traceable)),
        )
        functions.check()
        by_bounds = (lower, upper, integer, categories, variable_names)
        if variables is None and (lower is None or upper is None):
            raise ValueError("a problem needs variables=, or else both lower and upper")
        if variables is None:
            self.lower, self.upper, described = bounds.bounded_variables(*by_bounds)
        elif any(argument is not None for argument in by_bounds):
            raise ValueError(
                "variables= takes the place of lower, upper, integer, categories and "
                "variable_names; give one or the others"
            )
        else:
            self.lower, self.upper, described = bounds.named_variables(variables)
        self.tolerance, self.data = _checked_tolerance(tolerance), data
        name = None if name is None else str(name)
        self.definition = Definition(
            functions, described, _checked_maximize(maximize), None, traceable, name
        )
        if objective_names is not None:
            names = checks.distinct_names("objective_names", objective_names)
            checks.distinct_names("variable_names with objective_names", described.names + names)
            flags = _checked_maximize(labels.flags_by_name("maximize", maximize, names))
            self.definition = self.redefined(objective_names=names, maximize=flags).definition

    @classmethod
    def from_pymoo(cls, problem: Any, *, permutation: bool | None = None) -> "Problem":
        """Wrap a pymoo problem, with its constraints, variable types and extra outputs.

        pymoo's problems do not say whether their variables are an order, so `permutation` does.
        """
        arguments, blocks = adapters.pymoo_arguments(problem, permutation)
        wrapped = cls(**arguments)
        variables = dataclasses.replace(wrapped.definition.variables, blocks=blocks)
        return wrapped.redefined(variables=variables)

    @classmethod
    def from_pygmo(cls, problem: Any) -> "Problem":
        """Wrap a pygmo problem or user-defined problem, with its constraints and integers."""
        return cls(**adapters.pygmo_arguments(problem))

    @property
    def name(self) -> str | None:
        """The name given, if any."""
        return self.definition.name

    @property
    def traceable(self) -> bool:
        """Whether JAX compiles the functions."""
        return self.definition.traceable

    def with_data(self, data: Any) -> "Problem":
        """Return the same problem with other data."""
        changed = copy.copy(self)
        changed.data = data
        return changed

    def candidate(self, x: Any) -> Any:
        """Return (..., D) numbers as candidates: a dict of named variables, or a pytree."""
        variables = self.definition.variables
        return variables.traced(x) if checks.is_traced(x) else variables.candidate(x)

    def evaluate(self, x: Any, key: Any = None) -> Any:
        """Return the (N, M) objectives of several candidates, or the (M,) objectives of one.

        Candidates are rows of numbers, a table, or in the form that the objective takes. JAX arrays
        give JAX arrays. Other input gives NumPy, in float64 unless it is float32. A stochastic
        problem needs a `key`: a JAX key or a seed.
        """
        return self.all_values(x, key)[0]

    def evaluate_constraints(self, x: Any, key: Any = None) -> Any:
        """Like `evaluate`, for the constraints; an equality appears as abs(h) - tolerance."""
        return self.all_values(x, key)[1]

    # The rest serves the other layers, and is not public.

    def all_values(self, given: Any, key: Any = None) -> tuple[Any, Any]:
        """Return the objectives and the constraints."""
        functions, variables = self.definition.functions, self.definition.variables
        if functions.objective is None:
            raise ValueError(NO_OBJECTIVE)
        if functions.stochastic and key is None:
            raise ValueError("this problem is stochastic, so pass key=, a JAX key or a seed")
        leaves = jax.tree.leaves(given)
        x, on_device = given, isinstance(given, jax.Array) and given.shape[1:] == self.lower.shape
        if on_device:
            x = x.astype(jnp.result_type(x, 1.0))
        elif on_device := checks.is_traced(given):
            x = variables.untraced("x", given, jnp.zeros(len(variables.names)))
        else:
            single = {getattr(leaf, "dtype", None) for leaf in leaves} == {np.dtype(np.float32)}
            x = candidates.rows_of("x", variables, given).astype(np.float32 if single else float)
        rows, keys = x.reshape(-1, x.shape[-1]), None
        if functions.stochastic:
            keys = raw_keys(
                jax.random.key(key) if isinstance(key, int | np.integer) else key, len(rows)
            )
        if not self.traceable:
            values = self.hosted_values(np.asarray(rows), keys)
        elif on_device:
            values = traced_values(self.snapshot(len(rows), x.dtype), rows, keys)
        else:
            with snapshots.precision(x.dtype):
                now = self.snapshot(len(rows), x.dtype)
            with now.precision(x.dtype):
                values = jax.tree.map(np.array, traced_values(now, rows, keys))
        f, g = values.f, self.all_constraints(values.g, values.h)
        return (f, g) if x.ndim == 2 else (f[0], g[0])

    def redefined(self, **changes: Any) -> "Problem":
        """Return the problem with other entries in its definition, or in its functions."""
        own = {name: changes.pop(name) for name in changes.keys() & vars(self.definition).keys()}
        own.setdefault("functions", dataclasses.replace(self.definition.functions, **changes))
        changed = copy.copy(self)
        changed.definition = dataclasses.replace(self.definition, **own)
        return changed

    def snapshot(self, rows: int, dtype: Any, searching: bool = False) -> "Problem":
        """Return the problem with its traceable functions as they are now, for `rows` at a time."""
        if not self.traceable or self.definition.functions.unchanging or checks.is_traced(self):
            return self
        live = self.redefined(snapshot=None).batched()
        taken = snapshots.take(live, self.data, self.tolerance, rows, dtype, searching)
        if any(program.closes_over_tracers for program in taken.programs):
            return self
        return self.redefined(snapshot=taken)

    def batched(self) -> Any:
        """Return the traceable functions of a batch: a `Batched`, or the snapshot of one."""
        definition = self.definition
        return definition.functions.snapshot or Batched(
            definition.functions, definition.variables, definition.objective_names
        )

    @property
    def is_steady(self) -> bool:
        """Whether a compilation may be kept: JAX would remember a function as it first was."""
        functions = self.definition.functions
        return functions.objective is None or functions.unchanging or bool(functions.snapshot)

    @property
    def calls_back(self) -> bool:
        """Whether the snapshot calls Python as it runs, which is how a compiled function raises."""
        snapshot = self.definition.functions.snapshot
        return snapshot is not None and any(program.callbacks for program in snapshot.programs)

    def precision(self, dtype: Any) -> Any:
        """Return the context in which to run this problem in `dtype`."""
        return snapshots.precision(dtype, self.calls_back)

    def caller(self) -> hosting.Caller:
        """Return what calls the functions on the host."""
        functions = dataclasses.replace(self.definition.functions, snapshot=None)
        return hosting.Caller(functions, self.definition.variables, self.data, self.tolerance)

    def hosted_values(self, x: np.ndarray, keys: Any, seen: Labels | None = None) -> Values:
        """Evaluate (N, D) candidates on the host."""
        keys = None if keys is None else np.asarray(keys)
        return hosting.evaluate(self.caller(), seen or self.declared_labels(), x, keys)

    def declared_labels(self) -> Labels:
        """Return the labels that are known before any evaluation."""
        return Labels(self.definition.objective_names)

    def labelled(self, seen: Labels | None) -> "Problem":
        """Return the problem with the objectives' names that its values have shown."""
        if seen is None or not seen.objective or self.definition.objective_names:
            return self
        by_name = isinstance(self.definition.maximize, frozenset)
        return self._with_names(seen.objective) if seen.are_names or by_name else self

    def _with_names(self, given: Sequence[str]) -> "Problem":
        names, maximize = checks.distinct_names("objective_names", given), self.definition.maximize
        if isinstance(maximize, frozenset):
            maximize = tuple(labels.flags_by_name("maximize", dict(maximize), names))
        return self.redefined(objective_names=names, maximize=maximize)

    def all_constraints(self, g: Any, h: Any) -> Any:
        """Append the equalities to the constraints."""
        xp = jnp if isinstance(g, jax.Array) else np
        tolerance = xp.asarray(self.tolerance, h.dtype)
        if tolerance.ndim and h.shape[1] != len(tolerance):
            raise ValueError(f"tolerance has {len(tolerance)} entries for {h.shape[1]} equalities")
        return xp.concatenate([g, abs(h) - tolerance], 1)

    def maximized(self, objectives: int) -> tuple[bool, ...]:
        """Return a bool per objective, once their number is known."""
        checks.whole_number("the number of objectives", objectives, 1, checks.MAX_OBJECTIVES)
        maximize = self.definition.maximize
        for argument in ("maximize", "objective_names"):
            value = getattr(self.definition, argument)
            if isinstance(value, tuple) and len(value) != objectives:
                raise ValueError(
                    f"{argument} has {len(value)} entries, but there are {objectives} objectives"
                )
        if isinstance(maximize, frozenset):
            names = self.objective_names(objectives)
            maximize = tuple(labels.flags_by_name("maximize", dict(maximize), names))
        return checks.flags("maximize", maximize, "objective", objectives)

    def objective_names(self, objectives: int) -> tuple[str, ...]:
        """Return a name per objective, once their number is known."""
        return self.definition.objective_names or tuple(f"f{m + 1}" for m in range(objectives))

    def first_fault(self, x: np.ndarray) -> tuple[int, str] | None:
        """Return the first of (N, D) rows that is not a point of the problem, and why not."""
        lower, upper = np.asarray(self.lower), np.asarray(self.upper)
        return candidates.first_fault(self.definition.variables, lower, upper, x)

    def in_precision(self, dtype: Any) -> "Problem":
        """Return the problem with bounds that, rounded to `dtype`, lie inside the true ones."""
        if dtype != np.float32 or not isinstance(self.lower, np.ndarray):
            return self
        changed = copy.copy(self)
        changed.lower, changed.upper = bounds.in_float32(self.lower, self.upper)
        return changed

    def check_precision(self, dtype: Any) -> None:
        """Refuse named integers that `dtype` cannot tell apart."""
        limit, variables = 2.0 ** (np.finfo(dtype).nmant + 1), self.definition.variables
        size = np.maximum(np.abs(self.lower), np.abs(self.upper))
        for index in np.flatnonzero(variables.named & np.array(variables.integer) & (size > limit)):
            raise ValueError(
                f"{variables.names[index]} reaches {size[index]:g}, but {np.dtype(dtype)} holds "
                f"whole numbers only up to {limit:,.0f}; narrow it, or make it a Real"
            )

    def outline(self, dtype: Any) -> "Problem":
        """Drop the functions and data, so that problems alike in the rest compile once."""
        nothing = Functions(stochastic=self.definition.functions.stochastic)
        outline = self.in_precision(dtype).with_data(None)
        return outline.redefined(
            functions=nothing, objective_names=None, traceable=False, name=None
        )

    def box(self, dtype: Any) -> Box:
        """Return the search space in the form that the operators take."""
        lower, upper = (
            jnp.asarray(bound).astype(dtype)[None] for bound in (self.lower, self.upper)
        )
        noisy = self.definition.functions.stochastic
        return space.search_box(self.definition.variables, lower, upper, noisy)

    def __repr__(self) -> str:
        return (
            f"Problem({self.name or 'unnamed'}, {len(self.definition.variables.names)} variables)"
        )

    def tree_flatten(self) -> tuple[tuple[Any, ...], Definition]:
        """Split the problem into its traced and its static part."""
        # JAX remembers, by identity, the float32 form of a NumPy array that a live program holds,
        # and then hands it to float64 programs too. A new view has no such past.
        leaves = jax.tree.map(
            lambda leaf: leaf.view() if isinstance(leaf, np.ndarray) else leaf,
            (self.lower, self.upper, self.tolerance, self.data),
        )
        return leaves, self.definition

    @classmethod
    def tree_unflatten(cls, definition: Definition, leaves: Sequence[Any]) -> "Problem":
        """Rebuild a problem without checking it again."""
        problem = object.__new__(cls)
        problem.lower, problem.upper, problem.tolerance, problem.data = leaves
        problem.definition = definition
        return problem


def _checked_tolerance(tolerance: Any) -> Any:
    if checks.is_traced(tolerance) or np.ndim(tolerance) == 0:
        return checks.number_within("tolerance", tolerance, 0, np.inf)
    return np.array([checks.number_within("tolerance", each, 0, np.inf) for each in tolerance])


def _checked_maximize(maximize: Any) -> Any:
    if isinstance(maximize, Mapping):
        flags = checks.flags("maximize", list(maximize.values()), "objective")
        return frozenset(zip(maximize, flags, strict=True))
    return checks.flags("maximize", maximize, "objective") if np.ndim(maximize) else bool(maximize)


def raw_keys(key: jax.Array, count: int) -> jax.Array:
    """Return the raw data of `count` keys for the functions, from a key of any kind."""
    return jax.random.bits(key, (count, 2), np.uint32)


def _values(problem: Problem, x: jax.Array, keys: jax.Array | None) -> Values:
    return problem.batched().values(x, problem.data, keys, problem.tolerance)


_compiled_values = jax.jit(_values)


def traced_values(problem: Problem, x: Any, keys: Any = None) -> Values:
    """Return the values of (N, D) variables under a traceable problem."""
    return (_compiled_values if problem.is_steady else _values)(problem, x, keys)
