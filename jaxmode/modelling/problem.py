"""The optimisation problem."""

import contextlib
import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmode import checks
from jaxmode.modelling import (
    adapters,
    bounds,
    candidates,
    jax_settings,
    labels,
    membership,
    snapshots,
)
from jaxmode.modelling.center import centered_variables, check_center
from jaxmode.modelling.evaluators import Evaluator, JaxEvaluator, PythonEvaluator, raw_keys
from jaxmode.modelling.functions import Functions
from jaxmode.modelling.jax_calls import JaxCalls
from jaxmode.modelling.kinds import Kind
from jaxmode.modelling.outputs import Objectives
from jaxmode.modelling.python_calls import Caller
from jaxmode.modelling.space import Space
from jaxmode.modelling.variables import Variables

NO_OBJECTIVE = "this problem has no objective; drive it with suggest, or with init, ask and tell"
_EVERYWHERE = (-np.inf, np.inf)


@dataclasses.dataclass(frozen=True)
class Definition:
    """The static part of a problem: a change to it needs a new compilation."""

    functions: Functions
    variables: Variables
    objectives: Objectives
    name: str | None


@jax.tree_util.register_pytree_node_class
class Problem:
    """What to optimise: a function, its variables and any constraints. It is also a pytree.

    Args:
        objective: Maps one candidate to a value per objective: a tuple, an array or a dict. None
            for a problem whose values you measure yourself.
        lower, upper: Vectors, one of which may be a scalar. Pytrees make candidates pytrees.
        center: Instead of bounds: a vector or a pytree of floats, such as a model's parameters.
            The search begins around it, and may go anywhere. Candidates have its structure and
            its dtypes.
        scale: With `center`: the size of the first random changes, by default 0.1. One number, or
            a pytree with a number or an array for each part of the center.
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
        data: A pytree that the functions get as a second argument. New data of the same shapes
            needs no new compilation.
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
        center: Any = None,
        scale: Any = None,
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
        self.center = self.scale = None
        if center is not None:
            if any(given is not None for given in (lower, upper, integer, categories, variables)):
                raise ValueError(
                    "center= describes a search without bounds, so it cannot go with lower, upper, "
                    "integer, categories or variables. To begin at a point within bounds, leave "
                    "center out and pass start= to minimize"
                )
            self.center, self.scale, described = centered_variables(center, scale, variable_names)
            self.lower, self.upper = (np.broadcast_to(v, len(self.center)) for v in _EVERYWHERE)
        elif scale is not None:
            raise ValueError("scale= is the size of steps around center=; give both, or neither")
        elif variables is None and (lower is None or upper is None):
            raise ValueError("a problem needs variables=, center=, or else both lower and upper")
        elif variables is None:
            self.lower, self.upper, described = bounds.bounded_variables(*by_bounds)
        elif any(argument is not None for argument in by_bounds):
            raise ValueError(
                "variables= takes the place of lower, upper, integer, categories and "
                "variable_names; give one or the others"
            )
        else:
            self.lower, self.upper, described = bounds.named_variables(variables)
        self.tolerance, self.data = _checked_tolerance(tolerance), data
        objectives = Objectives(None, _checked_maximize(maximize))
        if objective_names is not None:
            names = checks.distinct_names("objective_names", objective_names)
            checks.distinct_names("variable_names with objective_names", described.names + names)
            flags = _checked_maximize(labels.flags_by_name("maximize", maximize, names))
            objectives = Objectives(names, flags)
        name = None if name is None else str(name)
        self.definition = Definition(functions, described, objectives, name)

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
        return self.definition.functions.traceable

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
        rows, keys = self.at_rest(x.reshape(-1, x.shape[-1])), None
        if functions.stochastic:
            keys = raw_keys(
                jax.random.key(key) if isinstance(key, int | np.integer) else key, len(rows)
            )
        with contextlib.ExitStack() as stack:
            if not on_device:
                stack.enter_context(jax_settings.precision(x.dtype))
            evaluator = self.evaluator(rows, repairs=False)
            if not on_device:
                stack.enter_context(evaluator.precision())
            values = evaluator.values(rows, keys)
            f, g, h = values[:3] if on_device else map(np.array, values[:3])
            g = evaluator.space.all_constraints(g, h)
        return (f, g) if x.ndim == 2 else (f[0], g[0])

    def redefined(self, **changes: Any) -> "Problem":
        """Return the problem with other entries in its definition, or in its functions."""
        own = {name: changes.pop(name) for name in changes.keys() & vars(self.definition).keys()}
        own.setdefault("functions", dataclasses.replace(self.definition.functions, **changes))
        changed = copy.copy(self)
        changed.definition = dataclasses.replace(self.definition, **own)
        return changed

    def space(self, dtype: Any) -> Space:
        """Return the space, with bounds that lie inside the true ones once rounded to `dtype`."""
        numbers = self.lower, self.upper
        if isinstance(self.center, np.ndarray) and isinstance(self.scale, np.ndarray):
            check_center(self.center, self.scale, np.dtype(dtype))
        elif dtype == np.float32 and self.center is None and isinstance(self.lower, np.ndarray):
            numbers = bounds.in_float32(*numbers)

        def rounded(value: Any) -> Any:
            xp = jnp if isinstance(value, jax.Array) else np
            return None if value is None else xp.array(value, dtype)

        lower, upper, tolerance = map(rounded, (*numbers, self.tolerance))
        variables, noisy = self.definition.variables, self.definition.functions.stochastic
        center, scale = rounded(self.center), rounded(self.scale)
        return Space(lower, upper, tolerance, variables, noisy, center, scale)

    def precision(self, default: Any) -> np.dtype:
        """Return float32 for a center that has no more digits than that, and else the default."""
        layout = self.definition.variables.layout
        return np.dtype(np.float32 if layout and all(layout.dtypes) else default)

    def python_evaluator(self, dtype: Any) -> PythonEvaluator:
        """Return what calls the functions on the host, traceable or not."""
        functions, variables = self.definition.functions, self.definition.variables
        return PythonEvaluator(
            space=self.space(dtype),
            objectives=self.definition.objectives,
            caller=Caller(functions, variables, self.data, self.tolerance),
            first_fault=self.first_fault,
            has_repair=bool(functions.repair),
        )

    def evaluator(self, x: Any, evaluates: bool = True, repairs: bool = True) -> Evaluator:
        """Return the functions as they are now, for batches with the shape and dtype of `x`.

        Only what `evaluates` or what `repairs` the candidates is traced, if one of them will do.
        """
        definition, functions = self.definition, self.definition.functions
        if not (self.traceable and (evaluates or functions.repair or functions.equalities)):
            return self.python_evaluator(x.dtype)
        space, data = self.space(x.dtype), _new_views(self.data)
        calls: Any = JaxCalls(functions, definition.variables, definition.objectives.names)
        if not checks.is_traced((self, x)):
            taken = snapshots.take(calls, data, space.tolerance, x.shape[0], evaluates, repairs)
            calls = calls if any(p.closes_over_tracers for p in taken.programs) else taken
        evaluator = JaxEvaluator(space, data, calls, definition.objectives, bool(functions.repair))
        if not (repairs and functions.equalities):
            return evaluator
        is_snapshot = isinstance(calls, snapshots.Snapshot)
        jacobian = calls.jacobian_of_batch if is_snapshot else jax.eval_shape(evaluator.jacobian, x)
        is_free = bool(jacobian) and callable(functions.equalities)
        return dataclasses.replace(
            evaluator, has_jacobian=bool(jacobian), has_free_equalities=is_free
        )

    def first_fault(self, x: np.ndarray) -> tuple[int, str] | None:
        """Return the first of (N, D) rows that is not a point of the problem, and why not."""
        return next(self._faults(x), None)

    def allows(self, x: np.ndarray) -> np.ndarray:
        """Mark those of (N, D) rows that are points of the problem."""
        return ~np.isin(np.arange(len(x)), [row for row, _ in self._faults(x)])

    def _faults(self, x: np.ndarray) -> Iterator[tuple[int, str]]:
        lower, upper = np.asarray(self.lower), np.asarray(self.upper)
        return membership.faults(self.definition.variables, lower, upper, x)

    def at_rest(self, x: Any) -> Any:
        """Return (..., D) variables in which those that do not count hold their lowest values."""
        return self.definition.variables.at_rest(x, self.lower)

    def check_precision(self, dtype: Any) -> None:
        """Refuse named integers that `dtype` cannot tell apart."""
        limit, variables = 2.0 ** (np.finfo(dtype).nmant + 1), self.definition.variables
        size = np.maximum(np.abs(self.lower), np.abs(self.upper))
        for index in np.flatnonzero(variables.named & np.array(variables.integer) & (size > limit)):
            raise ValueError(
                f"{variables.names[index]} reaches {size[index]:g}, but {np.dtype(dtype)} holds "
                f"whole numbers only up to {limit:,.0f}; narrow it, or make it a Real"
            )

    def __repr__(self) -> str:
        return (
            f"Problem({self.name or 'unnamed'}, {len(self.definition.variables.names)} variables)"
        )

    def tree_flatten(self) -> tuple[tuple[Any, ...], Definition]:
        """Split the problem into its traced and its static part."""
        numbers = self.lower, self.upper, self.tolerance, self.data, self.center, self.scale
        return _new_views(numbers), self.definition

    @classmethod
    def tree_unflatten(cls, definition: Definition, leaves: Sequence[Any]) -> "Problem":
        """Rebuild a problem without checking it again."""
        problem = object.__new__(cls)
        problem.lower, problem.upper, problem.tolerance, problem.data = leaves[:4]
        problem.center, problem.scale = leaves[4:]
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


def _new_views(tree: Any) -> Any:
    # JAX remembers, by identity, the float32 form of a NumPy array that a live program holds,
    # and then hands it to float64 programs too. A new view has no such past.
    return jax.tree.map(lambda leaf: leaf.view() if isinstance(leaf, np.ndarray) else leaf, tree)
