"""MODE and MODE-DE (Qu and Suganthan 2010, Table 1)."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxmode import checks
from jaxmode import operators as op
from jaxmode.algorithms.base import Algorithm, Memory, checked_population
from jaxmode.algorithms.mode.authors import AuthorsSurvival
from jaxmode.state import State

# The number of donors r, and the base and the difference that they give with the parent x.
STRATEGIES: dict[str, tuple[int, Any]] = {
    "rand/1": (3, lambda x, best, r: (r[0], r[1] - r[2])),
    "best/1": (2, lambda x, best, r: (best, r[0] - r[1])),
    "current-to-best/2": (2, lambda x, best, r: (x, best - x + (r[0] - r[1]))),
    "best/2": (4, lambda x, best, r: (best, r[0] - r[1] + (r[2] - r[3]))),
    "rand/2": (5, lambda x, best, r: (r[0], r[1] - r[2] + (r[3] - r[4]))),
}
CUTS = {"once": op.cut_by_crowding, "stepwise": op.cut_by_crowding_stepwise}


@dataclasses.dataclass(frozen=True)
class Mode(Algorithm):
    """The paper's algorithm. Without a `window` it is MODE."""

    scale: Any
    crossover: Any
    period: Any
    window: Any
    strategy: str
    repair: str
    archive_donors: bool
    cut: str
    duel: bool

    needs_bounds = False

    def made_by(self) -> Callable[..., Any]:
        """Return `mode` or `mode_de`."""
        return mode if self.window is None else mode_de

    def vary(self, key: Array, state: State, box: op.Box) -> tuple[Array, Memory]:
        """Choose the donors (steps 2 and 3)."""
        parents, spent = state.population.x, state.evaluations

        def parents_only() -> Array:
            return self.trials(key, state, parents, box)

        def with_random_vectors() -> Array:
            # Drawing the period's vectors again is cheaper than carrying them in the state.
            period_key = op.fold_in(state.memory["diversity"], spent // period)
            vectors = op.random_vectors(period_key, box, len(parents))
            return self.trials(key, state, jnp.concatenate([parents, vectors]), box)

        if self.window is None:
            return parents_only(), state.memory
        period, window = (jnp.asarray(n).astype(jnp.int32) for n in (self.period, self.window))
        in_window = (spent >= period) & (spent % period < window)
        return lax.cond(in_window, with_random_vectors, parents_only), state.memory

    def trials(self, key: Array, state: State, pool: Array, box: op.Box) -> Array:
        """Mutate, cross and repair (step 4)."""
        best_key, donor_key, mutate_key, cross_key, move_key = op.split(key, 5)
        parents, (needed, strategy) = state.population.x, STRATEGIES[self.strategy]
        pool, usable = self.with_archive(pool, state)
        donors = op.donors(donor_key, pool, needed, len(parents), usable)
        best = op.draw_leaders(best_key, state.population) if "best" in self.strategy else None
        base, difference = strategy(parents, best, donors)
        mutants = op.mutate(mutate_key, base, difference, self.scale, box)
        trials = self.cross(cross_key, parents, mutants)
        trials = op.discrete_moves(move_key, trials, parents, donors[0], box)
        return op.clip(trials, box) if self.repair == "clip" else op.midpoint(trials, parents, box)

    def survive(self, state: State, trials: op.Points) -> tuple[op.Points, Memory]:
        """Keep the best of trials and parents (steps 5 and 6)."""
        pool = trials.join(state.population)
        present = op.duel(trials, state.population) if self.duel else None
        return pool.take(op.survivors(pool, len(trials.x), self.cut_front, present)), state.memory

    def cut_front(self, front: op.Front, count: Array | int) -> Array:
        """Cut by crowding distance."""
        return CUTS[self.cut](front, count)

    def cut_archive(self, front: op.Front, count: int) -> Array:
        """Cut as the last front is cut (step 6)."""
        return self.cut_front(front, count)

    def initial_memory(self, key: Array, population: op.Points) -> Memory:
        """Keep the key from which each period's random vectors follow."""
        return {"diversity": key}

    def cross(self, key: Array, parents: Array, mutants: Array) -> Array:
        """Return the trials of a binomial crossover."""
        return op.binomial_crossover(key, parents, mutants, self.crossover)

    def with_archive(self, pool: Array, state: State) -> tuple[Array, Array | None]:
        """Return the donors with the archive's slots, if those count, and which rows to use."""
        if not self.archive_donors:
            return pool, None
        usable = jnp.concatenate([jnp.ones(len(pool), bool), state.archive.valid])
        return jnp.concatenate([pool, state.archive.x]), usable


@dataclasses.dataclass(frozen=True)
class AuthorsMode(AuthorsSurvival, Mode):
    """The algorithm as its first author's programs of that year have it."""

    survival: str = "authors"


SURVIVALS = {"table-1": Mode, "authors": AuthorsMode}


def mode(
    scale: float = 0.9,
    crossover: float = 0.1,
    population: int = 100,
    archive: int | None = None,
    strategy: str = "rand/1",
    *,
    repair: str = "clip",
    archive_donors: bool = False,
    cut: str = "once",
    duel: bool = False,
    survival: str = "table-1",
) -> Mode:
    """Multi-objective differential evolution, as in Qu and Suganthan (2010).

    Args:
        scale: F, in [0, 2]. With rand/1 a mutant is `x1 + F (x2 - x3)`.
        crossover: CR, in [0, 1]: the share of its variables that a trial takes from the mutant.
            Choose it low if each variable can be improved on its own, and high if they act
            together.
        population: The number of parents, and of trials per generation.
        archive: The most points that the result holds. By default that is 100 for two objectives,
            150 for three, 400 for four, and 800 for more.
        strategy: "rand/1", "best/1", "current-to-best/2", "best/2" or "rand/2".
        repair: For a trial outside the box: "clip", or "midpoint" towards the parent.
        archive_donors: Whether the archive's members are donors too.
        cut: Whether to drop the most crowded points all at "once", or "stepwise", measuring the
            crowding again after each.
        duel: Whether each trial is first compared with its own parent, and a dominated one dropped.
        survival: "table-1" for the paper's selection rule, or "authors" for the one that its first
            author used in related code.

    >>> mode(scale=0.35, crossover=0.2).name
    'mode'
    """
    strategy = checks.one_of("strategy", strategy, STRATEGIES)
    survival = checks.one_of("survival", survival, SURVIVALS)
    if survival == "authors" and duel:
        raise ValueError('survival="authors" has no duels; leave out one of the two')
    if survival == "authors" and archive == 0:
        raise ValueError(
            'survival="authors" takes its parents from the archive; leave out archive=0'
        )
    return SURVIVALS[survival](
        name="mode",
        population=checked_population(population, STRATEGIES[strategy][0], strategy),
        archive=archive,
        scale=checks.number_within("scale", scale, 0, 2),
        crossover=checks.number_within("crossover", crossover, 0, 1),
        period=None,
        window=None,
        strategy=strategy,
        repair=checks.one_of("repair", repair, ("clip", "midpoint")),
        archive_donors=bool(archive_donors),
        cut=checks.one_of("cut", cut, CUTS),
        duel=bool(duel),
    )


def mode_de(
    scale: float = 0.9,
    crossover: float = 0.1,
    population: int = 100,
    archive: int | None = None,
    strategy: str = "rand/1",
    *,
    period: int | None = None,
    window: int | None = None,
    repair: str = "clip",
    archive_donors: bool = False,
    cut: str = "once",
    duel: bool = False,
    survival: str = "table-1",
) -> Mode:
    """MODE with diversity enhancement: random, unevaluated vectors join the donors at times.

    Takes the arguments of `mode`, and:

    Args:
        period: The number of evaluations after which new random vectors are drawn. By default it is
            50 times the population.
        window: For how many evaluations of each period they are used; by default a fifth.

    >>> algorithm = mode_de()
    >>> algorithm.period, algorithm.window
    (5000, 1000)
    """
    options: dict[str, Any] = {"repair": repair, "archive_donors": archive_donors, "cut": cut}
    plain = mode(
        scale, crossover, population, archive, strategy, duel=duel, survival=survival, **options
    )
    period = 50 * plain.population_size() if period is None else period
    window = period // 5 if window is None and checks.is_traced(period) else window
    if not checks.is_traced((period, window)):
        period = checks.whole_number("period", period, 1, checks.MAX_EVALUATIONS)
        window = checks.whole_number("window", period // 5 if window is None else window, 0, period)
    return dataclasses.replace(plain, name="mode-de", period=period, window=window)
