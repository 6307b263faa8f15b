"""One undo history for every kind of edit, within a memory budget."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

BUDGET = 256 << 20
_OVERHEAD = 1024  # What a change costs beside its arrays.


class Change(NamedTuple):
    undo: Callable[[], None]
    redo: Callable[[], None]
    nbytes: int = 0


class History:
    """The oldest steps go when the budget is spent. The newest always stays."""

    def __init__(self, budget: int = BUDGET) -> None:
        self._budget = budget
        self._done: deque[list[Change]] = deque()
        self._undone: list[list[Change]] = []
        self._open: list[Change] | None = None
        self.nbytes = 0

    @contextmanager
    def step(self) -> Iterator[None]:
        """Make all changes inside one step, also those of nested steps."""
        if self._open is not None:
            yield
            return
        self._open = []
        try:
            yield
        finally:
            self._close()
            self._open = None

    def record(self, change: Change) -> None:
        with self.step():
            assert self._open is not None
            self._open.append(change)

    def undo(self) -> bool:
        self._close()
        if not self._done:
            return False
        self._undone.append(self._done.pop())
        for change in reversed(self._undone[-1]):
            change.undo()
        return True

    def redo(self) -> bool:
        self._close()
        if not self._undone:
            return False
        self._done.append(self._undone.pop())
        for change in self._done[-1]:
            change.redo()
        return True

    def _close(self) -> None:
        if not self._open:
            return
        self.nbytes += _size(self._open) - sum(map(_size, self._undone))
        self._undone.clear()
        self._done.append(self._open)
        self._open = []
        while self.nbytes > self._budget and len(self._done) > 1:
            self.nbytes -= _size(self._done.popleft())


def _size(step: list[Change]) -> int:
    return sum(change.nbytes + _OVERHEAD for change in step)
