"""A generation's two halves, `ask` and `tell`, compiled apart from the user's functions.

They serve every problem of the same shapes, in this process and in later ones.
"""

import functools
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import generation
from jaxmode.algorithms.adaptive.gradient_phases import GradientPhases
from jaxmode.algorithms.base import Algorithm
from jaxmode.drivers import traces
from jaxmode.drivers.job import Job, raw_key, typed_key
from jaxmode.drivers.packing import Packed, packed
from jaxmode.kernels.fusion import default_is_cpu, materialise, tuned_compilation
from jaxmode.modelling.outputs import Labels, Values
from jaxmode.modelling.problem import Problem, traced_values
from jaxmode.state import State

pack = functools.partial(packed, xp=jnp)
# Traced once, and not again for each new function.
_unpack = jax.jit(functools.partial(Packed.unpacked, xp=jnp))


def can_split(job: Job) -> bool:
    """Tell whether the job runs on a CPU, and its functions play no part in making trials."""
    functions = job.problem.definition.functions
    involved = functions.equalities or functions.repair or isinstance(job.algorithm, GradientPhases)
    return not involved and default_is_cpu()


def _for_each_seed(function: Callable[..., Any], states: Packed, spent: Array, *more: Any) -> Any:
    """Call a function of one state, batched as in the compiled engine so that it rounds alike."""

    def one_seed(state: State, *more: Any) -> Any:
        return function(typed_key(state._replace(evaluations=spent)), *more)

    return materialise(jax.vmap(one_seed)(_unpack(states), *more))


def ask_part(problem: Problem, algorithm: Algorithm, states: Packed, spent: Array) -> tuple:
    """Make the trials."""

    def ask(state: State) -> State:
        return raw_key(generation.ask(problem, algorithm, state)[0])

    return pack(_for_each_seed(ask, states, spent)).vectors


def evaluate_part(
    problem: Problem, instances: Any, start: Array, states: Packed, spent: Array
) -> list[Array]:
    """Return the trials, with any start points among them, and the leaves of their values."""

    def evaluate(state: State, data: Any, start: Array) -> tuple[Array, Values]:
        own = problem if instances is None else problem.with_data(data)
        x = materialise(generation.with_start(state._replace(start=start), state.trials))
        return x, traced_values(own, x, generation.evaluation_keys(own, state))

    return jax.tree.leaves(_for_each_seed(evaluate, states, spent, instances, start))


def tell_part(
    problem: Problem, algorithm: Algorithm, states: Packed, spent: Array, x: Array, values: Values
) -> tuple:
    """Finish the generation."""

    def tell(state: State, x: Array, values: Values) -> State:
        return raw_key(generation.take_values(problem, algorithm, state._replace(trials=x), values))

    return pack(_for_each_seed(tell, states, spent, x, values)).vectors


def compiling(pool: ThreadPoolExecutor, part: Callable[..., Any], *arguments: Any) -> Future:
    """Trace a part, and leave its compilation to another thread."""
    lowered = traces.traced(part, *arguments, keep=part is not evaluate_part).lower()
    return pool.submit(tuned_compilation, lowered)


def core_of(job: Job, labels: Labels | None, f: Any) -> tuple[Problem, Algorithm]:
    """Return the first arguments of both halves, on the device, for objectives shaped like `f`."""
    core = generation.signed_outline(job.problem.labelled(labels), f), job.algorithm
    return jax.tree.map(lambda leaf: jax.device_put(np.asarray(leaf)), core)


class Held:
    """One run's state, with a raw key."""

    def __init__(self, state: State) -> None:
        self.state, self.labels, self.start = state, state.labels, state.start
        self.objectives = state.population.f.shape[-1]

    @functools.cached_property
    def packed(self) -> Packed:
        """The state without its labels and start points, which the halves do not see."""
        none: Any = np.asarray(self.start)[..., :0, :]
        return packed(self.state._replace(labels=None, start=none))


class Advanced(Held):
    """What the halves make of a state. The host waits for it only when it reads `state`."""

    def __init__(self, earlier: Held, vectors: Iterable[Array], labels: Labels | None) -> None:
        self.packed = Packed(tuple(vectors), earlier.packed.structure, earlier.packed.layout)
        self.labels, self.start, self.objectives = labels, earlier.start, earlier.objectives

    @functools.cached_property
    def state(self) -> State:  # type: ignore[override]
        """The state, as NumPy arrays."""
        return self.packed.unpacked()._replace(labels=self.labels, start=self.start)


class Halves:
    """`generation.ask` and `take_values` after `spent` evaluations, by halves if they suit."""

    def __init__(self, job: Job) -> None:
        self.job, self.suit = job, can_split(job)
        self.programs: dict[Any, Callable[..., list[Array]]] = {}

    def ask(self, problem: Problem, held: Held, spent: int) -> Held:
        """Return the state with its trials."""
        if not (self.suit and held.objectives):
            state, _ = generation.ask(problem, self.job.algorithm, typed_key(held.state))
            return Held(raw_key(state))
        held = self._run(ask_part, held, held.labels, spent)
        if spent >= len(held.start):
            return held
        given = held.state._replace(start=jnp.asarray(held.start))
        return Held(held.state._replace(trials=generation.with_start(given, given.trials)))

    def tell(self, problem: Problem, held: Held, spent: int, x: Any, values: Values) -> Held:
        """Finish the generation of a state that has its columns, with `x` as its trials."""
        if not self.suit:
            state = typed_key(held.state._replace(trials=x))
            return Held(raw_key(generation.take_values(problem, self.job.algorithm, state, values)))
        tables = (table[None] for table in (x, *values[:3]))
        return self._run(tell_part, held, values.labels, spent, *tables)

    def _run(self, part: Any, held: Held, labels: Labels | None, spent: int, *tables: Any) -> Held:
        key = part, labels, held.packed.layout, *(table.shape for table in tables)
        if key not in self.programs:
            self._compile(held, labels, tables)
        vectors = self.programs[key](*held.packed.vectors, np.int32(spent), *tables)
        return Advanced(held, vectors, labels)

    def _compile(self, held: Held, labels: Labels | None, tables: tuple[Any, ...]) -> None:
        """Compile `ask`, and beside it `tell` if there are `tables` of trials and values."""
        core, layout = core_of(self.job, labels, held.state.population.f), held.packed.layout
        # A batch of one has the same vectors.
        batch = packed(jax.tree.map(lambda leaf: leaf[None], held.packed.unpacked()))
        arguments, futures = (*core, batch, np.int32(0)), {}
        with ThreadPoolExecutor(2) as pool:
            if tables:
                x, f, g, h = tables
                key = tell_part, labels, layout, *(table.shape for table in tables)
                futures[key] = compiling(pool, tell_part, *arguments, x, bare(f, g, h))
            futures[ask_part, labels, layout] = compiling(pool, ask_part, *arguments)
        for key, future in futures.items():
            self.programs[key] = functools.partial(future.result(), *jax.tree.leaves(core))


def bare(f: Any, g: Any, h: Any, aux: Any = None) -> Values:
    """Return values without labels, as `tell_part` takes them."""
    return Values(f, g, h, aux, None)  # type: ignore[arg-type]
