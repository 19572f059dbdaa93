"""MODE and MODE-DE (Qu and Suganthan 2010, Table 1)."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmode import checks
from jaxmode.algorithms.base import STATIC, Algorithm, checked_archive, checked_population
from jaxmode.operators import density, survival, variation
from jaxmode.operators.box import Box, clip, midpoint, random_vectors
from jaxmode.operators.discrete import discrete_moves
from jaxmode.operators.points import Points
from jaxmode.operators.randomness import fold_in, split
from jaxmode.state import State

CUTS = {"once": density.cut_by_crowding, "stepwise": density.cut_by_crowding_stepwise}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Mode(Algorithm):
    """The paper's algorithm. Without a `window` it is MODE."""

    scale: Any
    crossover: Any
    period: Any
    window: Any
    strategy: str = dataclasses.field(metadata=STATIC)
    repair: str = dataclasses.field(metadata=STATIC)
    archive_donors: bool = dataclasses.field(metadata=STATIC)
    cut: str = dataclasses.field(metadata=STATIC)
    duel: bool = dataclasses.field(metadata=STATIC)

    def initial_memory(self, key: Array, population: Points) -> dict[str, Array]:
        """Keep the key from which each period's random vectors follow."""
        return {"diversity": key}

    def vary(self, key: Array, state: State, box: Box) -> tuple[Array, dict[str, Array]]:
        """Make one trial per parent (steps 2 to 4)."""
        parents, spent = state.population.x, state.evaluations

        def parents_only() -> Array:
            return self._trials(key, state, parents, box)

        def with_random_vectors() -> Array:
            # Drawing the period's vectors again is cheaper than carrying them in the state.
            period_key = fold_in(state.memory["diversity"], spent // self.period)
            vectors = random_vectors(period_key, box, len(parents))
            return self._trials(key, state, jnp.concatenate([parents, vectors]), box)

        if self.window is None:
            return parents_only(), state.memory
        in_window = (spent >= self.period) & (spent % self.period < self.window)
        return lax.cond(in_window, with_random_vectors, parents_only), state.memory

    def _trials(self, key: Array, state: State, pool: Array, box: Box) -> Array:
        best_key, donor_key, mutate_key, cross_key, move_key = split(key, 5)
        parents = best = state.population.x
        usable = None
        if self.archive_donors:
            usable = jnp.concatenate([jnp.ones(len(pool), bool), state.archive.valid])
            pool = jnp.concatenate([pool, state.archive.x])
        if "best" in self.strategy:
            leaders = survival.leaders(state.population)
            best = parents[variation.draw_members(best_key, leaders, len(parents))]
        needed = variation.DONORS_NEEDED[self.strategy]
        donors = variation.donors(donor_key, pool, needed, len(parents), usable)
        scale = jnp.asarray(self.scale).astype(parents.dtype)
        mutants = variation.mutate(mutate_key, self.strategy, scale, parents, best, donors, box)
        trials = variation.binomial_crossover(cross_key, parents, mutants, self.crossover)
        trials = discrete_moves(move_key, trials, parents, donors[0], box)
        return clip(trials, box) if self.repair == "clip" else midpoint(trials, parents, box)

    def survive(self, state: State, trials: Points) -> tuple[Points, dict[str, Array]]:
        """Keep the best of trials and parents (steps 5 and 6)."""
        parents, size = state.population, len(trials.x)
        present = survival.duel(trials, parents) if self.duel else jnp.ones(2 * size, bool)
        pool = trials.join(parents)
        return pool.take(survival.survivors(pool, present, size, self.cut_front)), state.memory

    def cut_front(self, front: density.Front, count: Array | int) -> Array:
        """Cut by crowding distance."""
        return CUTS[self.cut](front, count)

    def cut_archive(self, front: density.Front, count: int) -> Array:
        """Cut as the last front is cut (step 6)."""
        return self.cut_front(front, count)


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
) -> Mode:
    """Multi-objective differential evolution, as in Qu and Suganthan (2010).

    Args:
        scale: F, in [0, 2]. With rand/1 a mutant is `x1 + F (x2 - x3)`.
        crossover: CR, in [0, 1]. Low suits separable problems, high suits coupled variables.
        population: The number of parents, and of trials per generation.
        archive: The largest size of the front: 100, 150, 400, 800 for 2, 3, 4, more objectives.
        strategy: "rand/1", "best/1", "current-to-best/2", "best/2" or "rand/2".
        repair: For a trial outside the box: "clip", or "midpoint" towards the parent.
        archive_donors: Whether the archive's members are donors too.
        cut: Cut by crowding "once", or "stepwise", one point at a time.
        duel: Whether a trial first meets its own parent, and the dominated one leaves.

    >>> mode(scale=0.35, crossover=0.2).name
    'mode'
    """
    strategy = checks.one_of("strategy", strategy, variation.DONORS_NEEDED)
    return Mode(
        name="mode",
        population=checked_population(population, variation.DONORS_NEEDED[strategy], strategy),
        archive=checked_archive(archive),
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
) -> Mode:
    """MODE with diversity enhancement: random, unevaluated vectors join the donors at times.

    Takes the arguments of `mode`, and:

    Args:
        period: Evaluations between fresh draws of the random vectors. 50 populations by default.
        window: For how many evaluations of each period they are donors. A fifth by default.

    >>> algorithm = mode_de()
    >>> algorithm.period, algorithm.window
    (5000, 1000)
    """
    options: dict[str, Any] = {"repair": repair, "archive_donors": archive_donors, "cut": cut}
    plain = mode(scale, crossover, population, archive, strategy, duel=duel, **options)
    period = 50 * plain.population_size() if period is None else period
    window = period // 5 if window is None and checks.is_traced(period) else window
    if not checks.is_traced((period, window)):
        period = checks.whole_number("period", period, 1, checks.MAX_EVALUATIONS)
        window = checks.whole_number("window", period // 5 if window is None else window, 0, period)
    return dataclasses.replace(plain, name="mode-de", period=period, window=window)
