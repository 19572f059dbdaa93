"""What the host does to an algorithm's trials before it pays for them."""

import contextlib
import functools

import numpy as np

from jaxmode.algorithms.surrogate.algorithm import DESIGN
from jaxmode.drivers import deduplicate
from jaxmode.drivers.driver import row
from jaxmode.drivers.free_constraints import FreeConstraints
from jaxmode.drivers.job import Job
from jaxmode.drivers.log import digests
from jaxmode.drivers.packing import Packed
from jaxmode.drivers.screening import Screen
from jaxmode.modelling import repair
from jaxmode.modelling.python_calls import EvaluationError


class Preparation:
    """Makes one run's trials meet the equalities, repairs them, and replaces the useless ones."""

    def __init__(self, job: Job, run: int) -> None:
        self.job, self.evaluator, self.key = job, job.evaluator_of(run), job.key_data([run])[0]
        self.problem = job.problem
        if job.instances is not None:
            self.problem = job.problem.with_data(row(job.instances, run))
        self.screen = None
        if job.spends_all and job.problem.definition.functions.screen:
            self.screen = Screen(FreeConstraints(self.problem, job.dtype), self.key)

    @functools.cached_property
    def first_equality_model(self) -> repair.EqualityModel:
        """The fit of a Python function's equalities, from before any evaluation."""
        if self.job.spends_all and "equalities" in self.problem.definition.functions.separate():
            alone = FreeConstraints(self.problem.redefined(constraints=None), self.job.dtype)
            with contextlib.suppress(EvaluationError):  # An evaluation will report it.
                return alone.equality_model(self.key)
        return None

    def ready(
        self, x: np.ndarray, number: int, held: Packed | None, seen: set[bytes]
    ) -> np.ndarray:
        """Return the candidates from `number` on. They are fewer if the space is used up."""
        job, evaluator, model = self.job, self.evaluator, None
        if job.projects:
            model = held.unpacked().equality_model if held else self.first_equality_model
        given = max(len(job.start) - number, 0)
        exempt = np.int32(given) if job.algorithm.refines_trials else None
        x = np.array(repair.repaired(evaluator, x, model, exempt))
        if job.avoids_repeats and len(set(digests(x)) - seen) < len(x):
            key = held.unpacked().key if held else self.key
            x = deduplicate.without_repeats(evaluator, x, model, key, seen)
        if self.screen is None or len(x) <= given:
            return x

        repaired = functools.partial(repair.repaired_rows, evaluator, model)
        front, key = x[:0], self.key
        if held is not None:
            state = held.unpacked()
            archive, key = state.archive, state.key
            front = archive.x[archive.valid & (archive.violation == 0)]
        is_early = number < DESIGN and job.known is None
        x[given:] = self.screen.passing(x[given:], front, is_early, key, repaired, seen)
        return x
