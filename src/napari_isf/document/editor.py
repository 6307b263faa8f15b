"""The one owner of a document's edits."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from psygnal import Signal

from .history import Command, Outcome, Snapshot
from .labelling import Labelling

# Runs a function on a worker. Later, on the editor's thread, it passes on the future.
StartWorker = Callable[[Callable[[], Any], Callable[[Future], object]], Future]


class _Waiting(NamedTuple):
    command: Command
    then: Callable[[Outcome], object] | None


class Editor:
    """Applies commands one after another, in the order that they were submitted.

    `shown` runs ahead of the queue, so that the user need not wait for a worker: it
    is the committed work, with what each waiting command predicts. Commands only
    ever get committed work, so the result does not depend on any worker's speed.
    """

    changed = Signal(Snapshot, Snapshot)  # `shown`, before and after.
    said = Signal(str)
    failed = Signal(Exception)

    def __init__(self, labelling: Labelling, start_worker: StartWorker) -> None:
        self.shown = self.committed = self._announced = Snapshot(labelling)
        self._start_worker = start_worker
        self._queue: deque[_Waiting] = deque()
        self._running: Future | None = None  # That of the first in the queue.
        self._reports: deque[Callable[[], object]] = deque()
        self._is_reporting = self._is_closed = False

    @property
    def waiting(self) -> list[Command]:
        """The commands that are not committed yet, in order."""
        return [entry.command for entry in self._queue]

    def submit(
        self, command: Command, then: Callable[[Outcome], object] | None = None
    ) -> None:
        """Queue a command, and call `then` if and when it is committed."""
        if self._is_closed:
            raise ValueError("That work is closed. Open it again to go on.")
        if len(self._queue) > 1 and command.replaces(self._queue[-1].command):
            self._queue.pop()
        self._queue.append(_Waiting(command, then))
        if self._running is None:
            self._advance()
        else:
            self._predict(command)
        self._report()

    def read(self, reader: Callable[[Snapshot], object]) -> None:
        """Pass on the work with every command so far in it, and no later one."""
        self.submit(Command(), lambda outcome: reader(outcome.snapshot))

    def close(self) -> None:
        """Take no more commands. Those that wait are still done."""
        self._is_closed = True
        self.changed.disconnect()

    def finish(self) -> None:
        """Block until no command waits."""
        while self._running is not None:
            self._receive(self._running)

    def _receive(self, future: Future) -> None:
        if future is self._running:
            self._commit(future.result)
            self._running = None
            self._advance()
            self._report()

    def _advance(self) -> None:
        while self._queue and self._running is None:
            command = self._queue[0].command
            work = partial(command.apply, self.committed)
            if command.is_slow:
                self._running = self._start_worker(work, self._receive)
            else:
                self._commit(work)
        self.shown = self.committed
        for command in self.waiting:
            self._predict(command)

    def _commit(self, result: Callable[[], Outcome]) -> None:
        """The only place where the work changes."""
        then = self._queue.popleft().then
        try:
            outcome = result()
        except Exception as error:
            self._reports.append(partial(self.failed.emit, error))
            return
        self.committed = outcome.snapshot
        if outcome.message:
            self._reports.append(partial(self.said.emit, outcome.message))
        if then is not None:
            self._reports.append(partial(then, outcome))

    def _predict(self, command: Command) -> None:
        with suppress(Exception):  # If it fails in its turn too, that is reported.
            self.shown = command.predict(self.shown)

    def _report(self) -> None:
        """Emit the pending signals in order, even if a listener submits or fails."""
        if self._is_reporting:
            return
        self._is_reporting = True
        try:
            while self._announced is not self.shown or self._reports:
                before, self._announced = self._announced, self.shown
                try:
                    if before is not self.shown:
                        self.changed.emit(before, self.shown)
                    else:
                        self._reports.popleft()()
                except Exception as error:
                    self.failed.emit(error)
        finally:
            self._is_reporting = False
