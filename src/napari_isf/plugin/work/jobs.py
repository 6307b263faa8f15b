"""Work off the GUI thread, with results and errors brought back to it."""

import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from napari.qt.threading import create_worker
from qtpy.QtCore import QObject, Qt, QThreadPool, QTimer, Signal

from ...support.threads import Cancelled, Workers

_TURN_MILLISECONDS = 10
_STREAMS = 8  # A paused run holds one of Qt's threads, of which there may be only two.


class Jobs(QObject):
    """Jobs of one name run one after another, and only the newest is reported."""

    _finished = Signal(object)

    def __init__(self, on_error: Callable[[BaseException], None]) -> None:
        super().__init__()
        self._on_error = on_error
        self._executors: dict[str, ThreadPoolExecutor] = {}
        self._newest: dict[str, Future] = {}
        self._numbers = itertools.count()
        self._waiting: deque[tuple[str, Future, Any, Any]] = deque()
        self._turn = QTimer(self, singleShot=True, interval=_TURN_MILLISECONDS)
        self._turn.timeout.connect(self._take_turn)
        self._finished.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    @property
    def is_idle(self) -> bool:
        return not self._newest

    def is_running(self, name: str) -> bool:
        return name in self._newest

    def start(
        self,
        name: str,
        work: Callable[[], Any],
        done: Callable[[Any], object],
        failed: Callable[[BaseException], object] | None = None,
    ) -> None:
        self.drop(name)
        executor = self._executors.setdefault(
            name, ThreadPoolExecutor(1, f"napari-isf {name}")
        )
        future = self._newest[name] = executor.submit(work)
        future.add_done_callback(
            lambda _: self._finished.emit((name, future, done, failed))
        )

    def later(self, action: Callable[[], object]) -> None:
        """On the GUI thread, once the window has had a turn to draw and take input."""
        name, future = f"later {next(self._numbers)}", Future[None]()
        future.set_result(None)
        self._newest[name] = future
        job = name, future, lambda _: action(), None
        self._waiting.append(job)
        if not self._turn.isActive():
            self._turn.start()

    def _take_turn(self) -> None:
        """Slow actions, such as adding a layer, do not share one stall."""
        end = time.perf_counter() + _TURN_MILLISECONDS / 1000
        for _ in range(len(self._waiting)):
            if self._waiting and time.perf_counter() < end:
                self._deliver(self._waiting.popleft())
        if self._waiting:
            self._turn.start()

    def drop(self, name: str) -> None:
        if future := self._newest.pop(name, None):
            future.cancel()

    def wait(self, name: str) -> None:
        self.drop(name)
        if executor := self._executors.pop(name, None):
            executor.shutdown()

    def close(self) -> None:
        """Report nothing more. What has begun, such as a save, still ends."""
        self._newest.clear()
        self._waiting.clear()
        while self._executors:
            self._executors.popitem()[1].shutdown(wait=False)

    def _deliver(self, job: tuple[str, Future, Any, Any]) -> None:
        name, future, done, failed = job
        if self._newest.get(name) is not future:
            return
        del self._newest[name]
        try:
            done(future.result())
        except Exception as error:
            (failed or self._on_error)(error)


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
        self._on_item, self._on_end = on_item, on_end
        self._workers = Workers(behind_window=True)
        self._turn = threading.Condition()
        self._steps = steps
        self._is_over = False
        self._error: Exception | None = None
        pool = QThreadPool.globalInstance()
        pool.setMaxThreadCount(max(_STREAMS, pool.maxThreadCount()))

        def supervoxels() -> Iterator[Any]:
            try:
                for item in work(self._workers):
                    yield item
                    self._wait_for_turn()
            except Cancelled:
                pass
            except Exception as error:  # napari would swallow a RuntimeError.
                self._error = error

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
