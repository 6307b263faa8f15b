"""A thread pool for one run, which can be cancelled."""

import math
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")
_NICENESS = 10
_BAND_VOXELS = 80_000


class Cancelled(Exception):
    """The run was cancelled from another thread."""


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def split(length: int, parts: int) -> list[tuple[int, int]]:
    """Cut range(length) into at most `parts` nearly equal spans."""
    parts = max(1, min(parts, length))
    return list(pairwise(length * part // parts for part in range(parts + 1)))


def lower_priority() -> None:
    """Lower this thread's priority, for as long as it lasts."""
    if sys.platform == "linux":  # Elsewhere this would slow the whole process.
        os.nice(_NICENESS)


class Workers:
    """A pool of threads that can be cancelled from outside."""

    def __init__(self, count: int | None = None, behind_window: bool = False) -> None:
        """Make `count` threads, of low priority if they work `behind_window`."""
        self.count = count or core_count()
        self.stop = np.zeros(1, np.bool_)  # An array, so that kernels can watch it.
        self._caller_works = not behind_window
        self._executor = ThreadPoolExecutor(
            self.count, "napari-isf", lower_priority if behind_window else None
        )

    def cancel(self) -> None:
        self.stop[0] = True

    def check(self) -> None:
        if self.stop[0]:
            raise Cancelled

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        """Apply `function` to each item, and return the results in order."""
        results: list[Any] = [None] * len(items)
        waiting = list(reversed(range(len(items))))

        def work() -> None:
            while not self.stop[0]:
                try:
                    index = waiting.pop()
                except IndexError:
                    return
                results[index] = function(items[index])

        extra = min(self.count, len(items)) - self._caller_works
        helpers = [self._executor.submit(work) for _ in range(extra)]
        try:
            if self._caller_works:  # It saves waking a thread, which small images feel.
                work()
                helpers = [helper for helper in helpers if not helper.cancel()]
            for helper in helpers:
                helper.result()
        except BaseException:
            self.cancel()
            raise
        self.check()
        return results


def bands(shape: Sequence[int], whole_axis: int = 2) -> list[tuple[slice, ...]]:
    """Cut a volume into pieces that fit the cache, keeping one axis whole."""
    first, second = (axis for axis in range(3) if axis != whole_axis)
    parts = math.ceil(math.prod(shape) / _BAND_VOXELS)
    pieces = []
    for outer in split(shape[first], parts):
        for inner in split(shape[second], parts // shape[first]):
            piece = {first: slice(*outer), second: slice(*inner)}
            pieces.append(tuple(piece.get(axis, slice(None)) for axis in range(3)))
    return pieces
