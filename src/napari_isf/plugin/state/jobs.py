"""Work off the GUI thread, with results and errors brought back to it."""

import itertools
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from napari.qt.threading import create_worker
from qtpy.QtCore import QObject, Qt, QThreadPool, QTimer, Signal

from ..._utils.threads import Cancelled, Workers

_TURN_MILLISECONDS = 10
_REST_MILLISECONDS = 120
_STREAMS = 8  # A paused run holds one of Qt's threads, of which there may be only two.


_Key = tuple[str, object]  # A job's name and its owner.
_Receiver = Callable[[Future], object]


class Jobs(QObject):
    """Runs jobs of one name and owner in turn, and reports only the newest."""

    _finished = Signal(object)

    def __init__(self, on_error: Callable[[BaseException], None]) -> None:
        super().__init__()
        self._on_error = on_error
        self._executors: dict[_Key, ThreadPoolExecutor] = {}
        self._unfinished = Counter[_Key]()
        self._newest: dict[_Key, tuple[Future, _Receiver]] = {}
        self._numbers = itertools.count()
        self._waiting: deque[tuple[Callable[[], object], object]] = deque()
        self._turn = QTimer(self, singleShot=True, interval=_TURN_MILLISECONDS)
        self._turn.timeout.connect(self._take_turn)
        self._resting: dict[_Key, Callable[[], object]] = {}
        self._rest = QTimer(self, singleShot=True, interval=_REST_MILLISECONDS)
        self._rest.timeout.connect(self._end_rest)
        self._finished.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    @property
    def is_idle(self) -> bool:
        return not (self._newest or self._waiting or self._resting)

    def is_running(self, name: str, owner: object = None) -> bool:
        return (name, owner) in self._newest

    def start(
        self,
        name: str,
        work: Callable[[], Any],
        done: Callable[[Any], object],
        failed: Callable[[BaseException], object] | None = None,
        owner: object = None,
    ) -> None:
        def receive(future: Future) -> None:
            try:
                done(future.result())
            except Exception as error:
                (failed or self._on_error)(error)

        self.drop(name, owner)
        self._submit((name, owner), work, receive)

    def start_alone(self, work: Callable[[], Any], receive: _Receiver) -> Future:
        """A job that no other replaces."""
        return self._submit((f"job {next(self._numbers)}", None), work, receive)

    def later(self, action: Callable[[], object], owner: object = None) -> None:
        """Run an action on the GUI thread, after the window has had a turn."""
        self._waiting.append((action, owner))
        if not self._turn.isActive():
            self._turn.start()

    def at_rest(
        self, name: str, action: Callable[[], object], owner: object = None
    ) -> None:
        """Run the newest action of a name `later`, once a gesture has paused."""
        self._resting[name, owner] = action
        self._rest.start()

    def drop(self, name: str, owner: object = None) -> None:
        self._resting.pop((name, owner), None)
        if job := self._newest.pop((name, owner), None):
            job[0].cancel()

    def drop_all_of(self, owner: object) -> None:
        for name in [
            name for name, other in self._newest | self._resting if other is owner
        ]:
            self.drop(name, owner)
        self._waiting = deque(job for job in self._waiting if job[1] is not owner)

    def wait(self, name: str, owner: object = None) -> None:
        self.drop(name, owner)
        if executor := self._executors.pop((name, owner), None):
            executor.shutdown()

    def close(self) -> None:
        """Report nothing more. What has begun, such as a save, still ends."""
        self._newest.clear()
        self._waiting.clear()
        self._resting.clear()
        while self._executors:
            self._executors.popitem()[1].shutdown(wait=False)

    def _submit(self, key: _Key, work: Callable[[], Any], receive: _Receiver) -> Future:
        if key not in self._executors:
            self._executors[key] = ThreadPoolExecutor(1, f"napari-isf {key[0]}")
        future = self._executors[key].submit(work)
        self._newest[key] = future, receive
        self._unfinished[key] += 1
        future.add_done_callback(lambda done: self._finished.emit((key, done)))
        return future

    def _deliver(self, job: tuple[_Key, Future]) -> None:
        key, future = job
        self._unfinished -= Counter([key])
        if not self._unfinished[key] and (idle := self._executors.pop(key, None)):
            idle.shutdown(wait=False)
        if key in self._newest and self._newest[key][0] is future:
            self._newest.pop(key)[1](future)

    def _end_rest(self) -> None:
        for (_, owner), action in self._resting.items():
            self.later(action, owner)
        self._resting = {}

    def _take_turn(self) -> None:
        """Run waiting actions for one short turn, so slow ones do not share a stall."""
        end = time.perf_counter() + _TURN_MILLISECONDS / 1000
        for _ in range(len(self._waiting)):
            if self._waiting and time.perf_counter() < end:
                try:
                    self._waiting.popleft()[0]()
                except Exception as error:
                    self._on_error(error)
        if self._waiting:
            self._turn.start()


class Stream(QObject):
    """A napari generator worker that can pause, step, and stop inside an iteration.

    napari's own pause and quit act only between yields, and a step would race them.
    """

    def __init__(
        self,
        work: Callable[[Workers], Iterator[Any]],
        on_item: Callable[[Any], None],
        on_end: Callable[[BaseException | None], None],
        steps: float = float("inf"),
    ) -> None:
        super().__init__()
        self._work, self._on_item, self._on_end = work, on_item, on_end
        self._workers = Workers(behind_window=True)
        self._turn = threading.Condition()
        self._steps = steps
        self._is_over = False
        self._error: Exception | None = None
        pool = QThreadPool.globalInstance()
        pool.setMaxThreadCount(max(_STREAMS, pool.maxThreadCount()))

        # napari keeps each worker until it closes, so its function must let go of us.
        items = [self._items()]

        def supervoxels() -> Iterator[Any]:
            yield from items.pop()

        self._worker = create_worker(supervoxels, _start_thread=False)
        self._worker.yielded.connect(self._receive)
        self._worker.finished.connect(self._end)
        self._worker.start()

    @property
    def is_paused(self) -> bool:
        return self._steps != float("inf")

    def allow(self, steps: float) -> None:
        """Go on for this many items, counting the one in progress; 0 pauses."""
        with self._turn:
            self._steps = steps
            self._turn.notify()

    def step(self) -> None:
        with self._turn:
            self.allow(max(self._steps, 0) + 1 if self.is_paused else 1)

    def cancel(self) -> None:
        self._is_over = True
        self._workers.cancel()
        self.allow(0)

    def _items(self) -> Iterator[Any]:
        try:
            for item in self._work(self._workers):
                yield item
                self._wait_for_turn()
        except Cancelled:
            pass
        except Exception as error:  # napari would swallow a RuntimeError.
            self._error = error

    def _wait_for_turn(self) -> None:
        with self._turn:
            self._steps -= 1
            while self._steps <= 0 and not self._workers.stop[0]:
                if (
                    self._worker.abort_requested
                    or not threading.main_thread().is_alive()
                ):
                    raise Cancelled
                self._turn.wait(0.1)
        self._workers.check()

    def _receive(self, item: Any) -> None:
        if not self._is_over:
            self._on_item(item)

    def _end(self) -> None:
        if not self._is_over:
            self._is_over = True
            self._on_end(self._error)
