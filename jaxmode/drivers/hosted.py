"""The engine for plain Python functions: compiled `ask` and `tell` around calls on the host."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import jax
import numpy as np

from jaxmode import generation
from jaxmode.drivers import memory
from jaxmode.drivers.job import KEY_KIND, Job, raw_key, row, typed_key
from jaxmode.modelling.evaluation import Evaluator
from jaxmode.state import State


class HostedEngine:
    """Runs one generation at a time, seed after seed."""

    longest_stride = batch_count = 1

    def __init__(
        self,
        job: Job,
        states: State | None,
        evaluator: Evaluator,
        interruptible: Callable[[], AbstractContextManager],
    ) -> None:
        self.job, self.evaluator, self.interruptible = job, evaluator, interruptible
        runs = range(len(job.seeds))
        rows = 3 * job.population + job.algorithm.archive_size(2) + len(job.start)
        memory.require(
            (3 * len(runs) + 4) * rows * len(job.problem.lower) * job.dtype.itemsize,
            memory.host_bytes(),
            "seeds, population, archive or the number of variables",
        )
        if states is None:
            core = job.problem.outline(job.dtype)
            keys = (jax.random.wrap_key_data(data, impl=KEY_KIND) for data in job.key_data(runs))
            self.spent = 0
            self.states = [
                generation.blank(core, job.algorithm, key, job.start, job.population)
                for key in keys
            ]
        else:
            self.spent = int(states.evaluations.max())
            self.states = [typed_key(row(states, run)) for run in runs]

    def advance(self, generations: int, running: np.ndarray) -> None:
        """Run the generations for the running seeds, and evaluate nothing for the others."""
        states, algorithm = list(self.states), self.job.algorithm
        for run in np.tile(np.flatnonzero(running), generations):
            problem = self.job.problem_of(run)
            state, x = generation.ask(problem, algorithm, states[run])
            with self.interruptible():
                values = self.evaluator(problem, np.asarray(x))
            states[run] = generation.tell(problem, algorithm, state, *values)
        self.states, self.spent = states, self.spent + generations * self.job.population

    def fetch(self, part: Callable[[State], Any]) -> Any:
        """Return a part of the states."""
        return jax.tree.map(lambda *rows: np.stack(rows), *(part(raw_key(s)) for s in self.states))
