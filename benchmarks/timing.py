"""The one way in which every side is timed."""

import time
from collections.abc import Callable

from benchmarks.isolation import line_up

REPEATS = 3


def repeat(
    work: Callable[[], object], clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The seconds of each repeat after a warm-up. Processes that share work start each together."""
    seconds = []
    for _ in range(1 + REPEATS):
        line_up()
        start = clock()
        work()
        seconds.append(clock() - start)
    return seconds[1:]
