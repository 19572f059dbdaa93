"""What the generation step needs from an algorithm."""

import abc
import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmode import checks
from jaxmode import operators as op
from jaxmode.algorithms import hooks
from jaxmode.algorithms.pytrees import STATIC, declare, is_built_in
from jaxmode.operators.archive import Archive, archive_of, update_archive
from jaxmode.operators.box import legal
from jaxmode.operators.randomness import chance
from jaxmode.operators.variation import gaussian_mutation
from jaxmode.state import State

Memory = dict[str, Array]
_USER_UNITS = " x"
# As `archive`, this asks for the usual size even of an algorithm that keeps none by default.
USUAL_ARCHIVE: Any = "usual"
# The share of the trials that are mutations of their parents, after the problem has changed.
MUTATED_AFTER_CHANGE = 0.5


@dataclasses.dataclass(frozen=True)
class Algorithm(abc.ABC):
    """An algorithm's settings, as a pytree. For one of your own, subclass it and write `vary`.

    Annotated attributes of a subclass become keyword arguments, beside `name`, `population` and
    `archive`. Changing a float or an array needs no new compilation, but changing any other
    attribute does. With `archive=0`, the result is the front of the last population.
    """

    name: str = dataclasses.field(metadata=STATIC)
    population: int | None = dataclasses.field(metadata=STATIC)
    archive: int | None = dataclasses.field(metadata=STATIC)

    # Whether its trials are moved onto equalities, its budget is spent to the last evaluation and
    # no point is paid for twice. The published algorithms do none of this.
    refines_trials: ClassVar[bool] = False
    # Whether its generations differentiate the problem, so that `ask` and `tell` cannot run it.
    needs_gradients: ClassVar[bool] = False
    # Whether it refuses a problem with `center=`, whose bounds are infinite.
    needs_bounds: ClassVar[bool] = True
    needs_continuous_variables: ClassVar[bool] = False
    # Whether it looks for the candidates in flight in `memory["pending"]`, padded with NaN. If that
    # is there, trials may come back in any order, and generations later.
    heeds_pending: ClassVar[bool] = False
    # The share of a stochastic problem's budget, and of its time, that measures the front afresh.
    remeasuring: ClassVar[float] = 0.25
    max_population: ClassVar[int] = checks.MAX_POPULATION
    # Pairs of a key in stored files of formats 1 and 2, and its name today.
    earlier_memory_keys: ClassVar[tuple[tuple[str, str], ...]] = ()

    def __new__(cls, *_: Any, **__: Any) -> Self:
        declare(cls)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        if self.population is not None:
            checked = checks.whole_number("population", self.population, 1, self.max_population)
            vars(self)["population"] = checked
        if self.archive not in (None, USUAL_ARCHIVE):
            vars(self)["archive"] = checks.whole_number(
                "archive", self.archive, 0, checks.MAX_ARCHIVE
            )

    def replace(self, **changes: Any) -> Self:
        """Return the algorithm with other settings, which are checked as when it was made.

        >>> import jaxmode
        >>> jaxmode.mode_de().replace(scale=0.5).scale
        0.5
        """
        function = self.made_by() if is_built_in(type(self)) else None
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        taken = inspect.signature(function).parameters if function else fields
        names = ["name", *taken]
        changes = {checks.one_of("option", name, names): v for name, v in changes.items()}
        if function is None:
            return dataclasses.replace(self, **changes)
        name = changes.pop("name", self.name)
        kept = {option: getattr(self, option) for option in taken if hasattr(self, option)}
        return dataclasses.replace(function(**kept | changes), name=name)

    def initial_memory(self, key: Array, population: op.Points) -> Memory:
        """Return the arrays to carry between generations. The population is not evaluated yet."""
        return {}

    @abc.abstractmethod
    def vary(self, key: Array, state: State, box: op.Box) -> tuple[Array, Memory]:
        """Return one trial per parent, inside the box, and the memory."""

    def survive(self, state: State, trials: op.Points) -> tuple[op.Points, Memory]:
        """Return the next parents and the memory. By default: the best by rank and crowding."""
        pool = trials.join(state.population)
        return pool.take(op.survivors(pool, len(trials.x))), state.memory

    def cut_archive(self, front: op.Front, count: int) -> Array:
        """Mark the members that stay in the archive. By default: the least crowded."""
        return op.cut_by_crowding(front, count)

    # The rest serves the other layers, and is not public.

    def population_size(self, budget: int | None = None) -> int:
        """Return the number of parents, and of trials per generation."""
        return self.population or 100

    def made_by(self) -> Callable[..., Self] | None:
        """Return the public function that makes a built-in algorithm and checks its options."""
        return None

    @property
    def keeps_archive(self) -> bool:
        """Whether a result holds the whole run's best points, or else the last population's."""
        return self.archive != 0

    def archive_size(self, objectives: int, population: int | None = None) -> int:
        """Return the largest size of the front."""
        if not self.keeps_archive:
            return population or self.population_size()
        usual = {1: 100, 2: 100, 3: 150, 4: 400}.get(objectives, 800)
        return usual if self.archive in (None, USUAL_ARCHIVE) else self.archive

    def settings(self) -> dict[str, Any]:
        """Return the settings as plain values."""

        def plain(value: Any) -> Any:
            array = np.asarray(value)
            name = getattr(value, "__qualname__", type(value).__qualname__)
            return name if array.dtype == object else array.tolist()

        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        code = {} if is_built_in(type(self)) else {"code": type(self).__name__}
        return jax.tree.map(plain, values) | code

    def restored(self, state: State) -> Memory:
        """Return the memory of a stored state, which an earlier release may have written."""
        renamed = dict(self.earlier_memory_keys)
        return {renamed.get(name, name): value for name, value in state.memory.items()}

    def run_generation(
        self, state: State, evaluator: Any, ordinary: Callable[[State], State]
    ) -> State:
        """Run one generation. An `ordinary` one makes trials, evaluates them and selects."""
        return ordinary(state)

    def advance(self, state: State, trials: op.Points, box: op.Box) -> State:
        """Return the state with its next population, memory and archive."""
        population, memory = self.next_parents(state, trials, box)
        archive = self.next_archive(state.archive, trials, population)
        return state._replace(population=population, memory=memory, archive=archive)

    def next_parents(
        self, state: State, trials: op.Points, box: op.Box
    ) -> tuple[op.Points, Memory]:
        """Call `survive` with variables in the units of the box, as `vary` has them."""
        # Converting back would not give the same bits, so the user's units travel along.
        parents, trials = (
            p._replace(x=box.encode(p.x), aux={**(p.aux or {}), _USER_UNITS: p.x})
            if box.is_scaled
            else p
            for p in (state.population, trials)
        )
        state = in_box(state, box)._replace(population=parents)
        found = hooks.with_memory(self.survive, "population", parents, state.memory, state, trials)
        if not box.is_scaled:
            return found
        aux = dict(found[0].aux)
        return found[0]._replace(x=aux.pop(_USER_UNITS), aux=aux or None), found[1]

    def next_archive(self, archive: Archive, new: op.Points, population: op.Points) -> Archive:
        """Return the points that a result is to show."""
        if not self.keeps_archive:
            return archive_of(population, archive)
        return update_archive(archive, new, hooks.checked_cut(self.cut_archive))  # type: ignore[arg-type]

    def absorb(self, state: State, known: op.Points) -> tuple[op.Points, Memory]:
        """Like `survive`, for points that were evaluated before the run."""
        pool = state.population.join(known)
        return pool.take(op.survivors(pool, len(known.x))), state.memory

    def learn_from(self, state: State, forbidden: op.Points) -> State:
        """Return the state after it has seen earlier points from outside the problem's space."""
        return state

    def search_again(self, state: State, box: op.Box) -> State:
        """Return the state that goes on after its points' values have changed.

        Differences between converged parents are too small to follow the change, so some of the
        next trials are mutations of all sizes.
        """
        memory_key, choice_key, mutation_key = op.split(state.key, 3)
        own = in_box(state, box)
        mutants = gaussian_mutation(mutation_key, own.population.x, box)
        return state._replace(
            memory=self.memory_after_change(memory_key, own),
            trials=box.decode(legal(mutants, box)),
            queued=chance(choice_key, state.queued.shape, MUTATED_AFTER_CHANGE),
        )

    def memory_after_change(self, key: Array, state: State) -> Memory:
        """Return the memory without what it held of the old values. By default it starts anew."""
        parents = state.population
        f, g, violation = (jnp.full_like(values, jnp.inf) for values in parents[1:4])
        unevaluated = parents._replace(f=f, g=g, violation=violation)
        return hooks.first_memory(self.initial_memory, key, unevaluated)

    def needs_whole_generations(self) -> str | None:
        """Say why the algorithm cannot take its trials back in another order, if it cannot."""
        if self.heeds_pending or type(self).survive is Algorithm.survive:
            return None
        return "its selection takes the trials of one generation in the order of their parents"

    def trial_notes(self, memory: Memory) -> Memory:
        """Return views of the memory's entries for the latest trials, which are the last axis."""
        return {}

    def noise_groups(self, size: int) -> np.ndarray:
        """Return a number below `size` for each trial. Trials with equal numbers share a key."""
        return np.arange(size, dtype=np.int32)

    def noisy_candidates(self, state: State) -> op.Points:
        """Return the points, besides the archive's, among which a noisy front is measured."""
        return state.population


def in_box(state: State, box: op.Box) -> State:
    """Return the state with its variables in the units of the box."""
    population, archive = (p._replace(x=box.encode(p.x)) for p in (state.population, state.archive))
    return state._replace(population=population, archive=archive)  # type: ignore[arg-type]


def pending_room(count: int) -> int:
    """Return the rows of `memory["pending"]`, rounded up so that few sizes need a compilation."""
    return -(-count // 16) * 16


def checked_population(population: int, donors: int, strategy: str) -> int:
    """Check the `population` argument: a parent and its donors are all distinct."""
    why = f" for {strategy}"
    return checks.whole_number("population", population, donors + 1, checks.MAX_POPULATION, why)
