"""The optimisation problem."""

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmode import checks
from jaxmode.modelling import adapters, calling, evaluation
from jaxmode.modelling.variables import (
    Variables,
    check_bounds,
    define_variables,
    distinct_names,
    flags,
)
from jaxmode.operators.box import Box


@dataclasses.dataclass(frozen=True)
class Definition:
    """The static part of a problem: a change to it needs a new compilation."""

    functions: calling.Functions
    variables: Variables
    maximize: tuple[bool, ...] | bool
    objective_names: tuple[str, ...] | None
    traceable: bool
    name: str | None


@jax.tree_util.register_pytree_node_class
class Problem:
    """Objectives to optimise over a box. A pytree: bounds and `data` are traced, the rest static.

    Args:
        objective: Maps one candidate to M values. None for a problem driven by `ask` and `tell`.
        lower, upper: Vectors, one of which may be a scalar. Pytrees make candidates pytrees.
        constraints: Maps a candidate to values that are all <= 0 where it is feasible. True if the
            objective returns `(f, g)`.
        integer: A bool per variable.
        maximize: A bool per objective, or one for all.
        traceable: False for any Python function, which is then called with NumPy arrays.
        equalities: Like `constraints`, for values that must be within `tolerance` of 0. True if
            the objective returns `(f, h)`, or `(f, g, h)`.
        categories: Labels by variable name or index. Such a variable runs from 0 to their number
            less one, and its values have no order.
        vectorized: True if the functions take a batch, with a row per candidate.
        data: A pytree passed to the functions as a second argument. New data does not recompile.
        variable_names, objective_names, name: Shown in results, files and plots.

    >>> problem = Problem(lambda x: (x[0], (x[0] - 1) ** 2), lower=[0], upper=[1])
    >>> problem.evaluate([[0.5]]).tolist()
    [[0.5, 0.25]]
    """

    def __init__(
        self,
        objective: Callable[..., Any] | None,
        lower: Any,
        upper: Any,
        constraints: Callable[..., Any] | bool | None = None,
        integer: Any = None,
        maximize: Sequence[bool] | bool | None = None,
        traceable: bool = True,
        *,
        equalities: Callable[..., Any] | bool | None = None,
        tolerance: float = 1e-4,
        categories: Mapping[int | str, Sequence[Any]] | None = None,
        vectorized: bool = False,
        data: Any = None,
        variable_names: Sequence[str] | None = None,
        objective_names: Sequence[str] | None = None,
        name: str | None = None,
    ) -> None:
        if not (objective is None or callable(objective)):
            raise ValueError(
                f"objective = {objective!r} must be one function that returns M values"
            )
        for argument, value in (("constraints", constraints), ("equalities", equalities)):
            if not (value is None or isinstance(value, bool) or callable(value)):
                raise ValueError(
                    f"{argument} must be one function that returns all values, or True"
                )
        self.lower, self.upper, variables = define_variables(
            lower, upper, integer, categories, variable_names
        )
        self.tolerance = checks.number_within("tolerance", tolerance, 0, np.inf)
        self.data = data
        if objective_names is not None:
            objective_names = distinct_names("objective_names", objective_names)
            distinct_names("variable_names with objective_names", variables.names + objective_names)
        self.definition = Definition(
            calling.Functions(objective, constraints or None, equalities or None, bool(vectorized)),
            variables,
            flags("maximize", maximize, "objective") if np.ndim(maximize) else bool(maximize),  # type: ignore[arg-type]
            objective_names,
            bool(traceable) and objective is not None,
            None if name is None else str(name),
        )

    @classmethod
    def from_pymoo(cls, problem: Any) -> "Problem":
        """Wrap a pymoo problem, with its constraints and variable types."""
        return cls(**adapters.pymoo_arguments(problem))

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
        """Return (..., D) variables as the objective sees them: a pytree, if the bounds are."""
        return self.definition.variables.candidate(x)

    def evaluate(self, x: Any) -> Any:
        """Map (N, D) variables to (N, M) objectives.

        JAX arrays give JAX arrays. Other input gives NumPy, in float64 unless it is float32.
        """
        return self._evaluate(x)[0]

    def evaluate_constraints(self, x: Any) -> Any:
        """Map (N, D) variables to (N, K) constraints; an equality appears as |h| - tolerance."""
        _, g, h = self._evaluate(x)
        return self.all_constraints(g, h)

    def _evaluate(self, x: Any) -> tuple:
        on_device = isinstance(x, jax.Array)
        if not on_device and getattr(x, "dtype", None) != np.float32:
            x = checks.numbers_of("x", x)
        if x.ndim != 2 or x.shape[1] != len(self.lower):
            raise ValueError(f"x has shape {x.shape}, but needs (N, {len(self.lower)})")
        if not self.traceable:
            return evaluation.Evaluator()(self, np.asarray(x))
        if on_device:
            return traced_values(self, x.astype(jnp.result_type(x, 1.0)))
        with jax.enable_x64(x.dtype == np.float64):
            return tuple(np.array(part) for part in traced_values(self, x))

    def all_constraints(self, g: Any, h: Any) -> Any:
        """Append the equalities to the constraints."""
        xp = jnp if isinstance(g, jax.Array) else np
        return xp.concatenate([g, abs(h) - xp.asarray(self.tolerance, h.dtype)], 1)

    def maximized(self, objectives: int) -> tuple[bool, ...]:
        """Return a bool per objective, once their number is known."""
        checks.whole_number("the number of objectives", objectives, 1, checks.MAX_OBJECTIVES)
        for argument in ("maximize", "objective_names"):
            value = getattr(self.definition, argument)
            if isinstance(value, tuple) and len(value) != objectives:
                raise ValueError(
                    f"{argument} has {len(value)} entries, but there are {objectives} objectives"
                )
        return flags("maximize", self.definition.maximize, "objective", objectives)

    def objective_names(self, objectives: int) -> tuple[str, ...]:
        """Return a name per objective, once their number is known."""
        return self.definition.objective_names or tuple(f"f{m + 1}" for m in range(objectives))

    def in_precision(self, dtype: Any) -> "Problem":
        """Return the problem with bounds that, rounded to `dtype`, lie inside the true ones."""
        if dtype != np.float32 or not isinstance(self.lower, np.ndarray):
            return self
        check_bounds(self.lower, self.upper, "float32")
        lower, upper = self.lower.astype(dtype), self.upper.astype(dtype)
        inner_lower = np.where(lower < self.lower, np.nextafter(lower, upper), lower)
        inner_upper = np.where(upper > self.upper, np.nextafter(upper, inner_lower), upper)
        changed = copy.copy(self)
        changed.lower, changed.upper = inner_lower, inner_upper
        return changed

    def outline(self, dtype: Any) -> "Problem":
        """Drop the functions and data, so that problems alike in the rest compile once."""
        outline = self.in_precision(dtype).with_data(None)
        nothing = calling.Functions(None, None, None, vectorized=False)
        outline.definition = dataclasses.replace(
            self.definition, functions=nothing, objective_names=None, traceable=False, name=None
        )
        return outline

    def box(self, dtype: Any) -> Box:
        """Return the search space in the form that the operators take."""
        variables = self.definition.variables
        categorical = np.zeros((1, len(variables.names)), bool)
        categorical[0, [index for index, _ in variables.categories]] = True
        lower, upper = (
            jnp.asarray(bound).astype(dtype)[None] for bound in (self.lower, self.upper)
        )
        return Box(lower, upper, np.array([variables.integer]), categorical)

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


@jax.jit
def traced_values(problem: Problem, x: jax.Array) -> tuple:
    """Return the objectives, constraints and equalities of (N, D) variables."""
    functions = problem.definition.functions
    return calling.trace(functions, problem.candidate(x), problem.data, len(x), x.dtype)
