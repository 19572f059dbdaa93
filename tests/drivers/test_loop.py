import math
import time
from types import SimpleNamespace

from jaxmode.drivers.loop import MOST_STRIDE_SECONDS, Loop

PACE_PER_BATCH = 2**-10


def stride_seconds(batches, deadline=math.inf):
    driver = SimpleNamespace(batch_count=batches, longest_stride=2**20)
    loop = Loop(None, driver, None, None, None, deadline, None, 1)
    pace = PACE_PER_BATCH * batches
    return loop._next_stride(2**20, pace) * pace


def test_a_batch_gets_as_many_generations_per_turn_as_a_prompt_stop_allows():
    assert stride_seconds(4) == 4 * stride_seconds(1)
    assert MOST_STRIDE_SECONDS / 2 < stride_seconds(100) <= MOST_STRIDE_SECONDS


def test_a_stride_ends_by_the_deadline_but_has_a_generation():
    assert stride_seconds(100, time.monotonic() + 0.5) <= 0.5
    assert stride_seconds(100, time.monotonic() - 1) == 100 * PACE_PER_BATCH
