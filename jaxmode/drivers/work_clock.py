"""How much of their time a run's workers spend in calls."""

import time


class WorkClock:
    """Adds up the calls' seconds, from `start` to the end of the latest call."""

    def __init__(self) -> None:
        self.started: float | None = None
        self.elapsed = self.busy = 0.0

    def start(self) -> None:
        """Mark the end of the start-up, in which processes launch and programs compile."""
        if self.started is None:
            self.started = time.perf_counter()

    def add(self, seconds: float) -> None:
        """Count a call that has just ended."""
        if self.started is not None:
            self.elapsed = time.perf_counter() - self.started
            self.busy += min(seconds, self.elapsed)

    def idle_share(self, workers: int) -> float | None:
        """Return the share of the time that several workers did not spend in calls."""
        if workers < 2 or not self.elapsed:
            return None
        return max(1 - self.busy / (workers * self.elapsed), 0.0)
