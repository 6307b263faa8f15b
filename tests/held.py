"""Workers that come back only when a test lets them."""

import threading
from concurrent.futures import Future
from contextlib import contextmanager
from unittest import mock


class HeldWorkers:
    """For an `Editor` with no window. A job reads its input only as it finishes."""

    def __init__(self):
        self.jobs = []

    def start(self, work, receive):
        self.jobs.append((work, receive, future := Future()))
        return future

    def finish(self, number=0):
        work, receive, future = self.jobs.pop(number)
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
        receive(future)

    def finish_all(self):
        while self.jobs:
            self.finish()


@contextmanager
def holding(owner, name):
    """Calls of a function wait for the block's end. It gives whether one does."""
    function, entered, released = (
        getattr(owner, name),
        *(threading.Event() for _ in "ab"),
    )

    def waiting(*arguments, **options):
        entered.set()
        assert released.wait(120)
        return function(*arguments, **options)

    with mock.patch.object(owner, name, waiting):
        try:
            yield entered.is_set
        finally:
            released.set()
