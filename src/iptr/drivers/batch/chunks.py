"""Cuts a batch into chunks of about equal time. No answer depends on where the cuts fall."""

from collections.abc import Iterator
from math import ceil

from .job import Chunk, Outcome

SECONDS = 0.1  # for a chunk: long beside the cost of handing it out, and little to lose at Ctrl-C
GROWTH = 100  # the most that a chunk may exceed the largest that has finished, whose problems may have been easy
BYTES = 4e6  # of a chunk's data, which may be copied or sent; Dask warns of a task above 1e7
MOST, FEWEST_SECONDS = 4096, 5e-3  # problems, whose answers a worker holds; and the shortest chunk worth handing out


class Chunks:
    """Lazy, so that each chunk's size follows from the times of those that have finished."""

    def __init__(self, whole: Chunk, workers: int) -> None:
        self._whole, self._workers, self._largest, self._each = whole, workers, 0, SECONDS
        item = sum(getattr(entry, "nbytes", 0) for entry in whole.batch) / max(1, whole.count)
        self._most = min(MOST, BYTES / (1 + item))

    def __iter__(self) -> Iterator[Chunk]:
        first, count = 0, self._whole.count
        while first < count:
            share = max((count - first) / self._workers, FEWEST_SECONDS / self._each)  # so that all end together
            size = min(self._most, GROWTH * self._largest, SECONDS / self._each, share)
            stop = min(count, first + max(1, ceil(size)))
            yield self._whole.part(first, stop)
            first = stop

    def finished(self, chunk: Chunk, outcome: Outcome) -> None:
        self._largest, self._each = max(self._largest, chunk.count), max(outcome.seconds / chunk.count, 1e-9)
