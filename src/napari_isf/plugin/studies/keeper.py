"""The open study, and the one thread that writes to it."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

from psygnal import Signal

from ...study.cases import Study
from ...study.study_file import change_study
from ..state.status import Status
from ..work.jobs import Jobs


class Keeper:
    """Writes happen in the order that they were asked for."""

    changed = Signal()

    def __init__(self, study: Study, status: Status, jobs: Jobs) -> None:
        self.study = study
        self._status, self._jobs = status, jobs
        self._thread = ThreadPoolExecutor(1, "napari-isf study")

    def write(
        self,
        write: Callable[[Study], Study],
        then: Callable[[bool], object] = bool,
    ) -> Future:
        """`then` learns whether it worked. If not, the user is told too."""

        def work() -> Study:
            self.study = write(self.study)
            return self.study

        def receive(future: Future) -> None:
            error = future.exception()
            self.changed.emit()
            self._status.guarded(partial(then, error is None))()
            if error is not None:
                self._status.fail(error)

        future = self._thread.submit(work)
        self._jobs.start_alone(future.result, receive)
        return future

    def change(
        self, change: Callable[[Study], Study], then: Callable[[bool], object] = bool
    ) -> Future:
        return self.write(lambda study: change_study(study.path, change), then)

    def close(self) -> None:
        self._thread.shutdown()
