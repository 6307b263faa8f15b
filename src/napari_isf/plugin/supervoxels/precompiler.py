"""Compile numba kernels in background processes, so that the first Run does not wait.

numba's compiler is mostly Python, and on a thread it would make the window crawl.
So other processes compile, and this one only loads what they leave in the cache.
"""

import atexit
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module

import numba
from numba.core import event

from . import precompile_trials
from .precompile_trials import SPARE, TRIALS, Kind, Trial

_ATTEMPTS = 4  # The user's own compiling cuts one short.
_QUIET_SECONDS = 2
_WINDOWS_FLAGS = "CREATE_NO_WINDOW", "IDLE_PRIORITY_CLASS"
# Importing and compiling make millions of objects, and the process is brief.
_HELPER = f"""
import gc, sys
gc.disable()
from {precompile_trials.__name__} import main
main(*sys.argv[1:])
"""


class _NotCached(Exception):
    """A trial reached a kernel that must be compiled."""


class Precompiler(event.Listener):
    """Prepares the kernels for the newest kind of image, on a thread of its own."""

    def __init__(self) -> None:
        self._change = threading.Condition()
        self._wanted: Kind | None = None
        self._passed = 0  # How many of its trials.
        self._awaited: list[int] = []  # How many each waiting thread needs.
        self._done: list[Kind] = []
        self._helpers: list[subprocess.Popen] = []
        self._compiling, self._quiet_from, self._is_closed = 0, 0.0, False
        self._thread = threading.Thread(None, self._serve, "napari-isf", daemon=True)
        event.register("numba:compile", self)
        atexit.register(self._close)
        self._thread.start()

    @property
    def is_busy(self) -> bool:
        return self._wanted is not None

    @property
    def is_compiling(self) -> bool:
        return any(helper.poll() is None for helper in self._helpers)

    @property
    def progress(self) -> tuple[int, int] | None:
        """The trials done and those needed, while the user's work waits for them."""
        needed = min(self._awaited.copy(), default=0)
        is_waiting = self._passed < needed and self.is_compiling
        return (self._passed, needed) if is_waiting else None

    @property
    def user_compiles(self) -> bool:
        """Whether the user's work is compiling a kernel that no trial has reached."""
        return self._compiling > 0

    def lacks(self, trial: Trial) -> bool:
        """Whether a trial's kernels are on their way."""
        return self.is_busy and self._passed <= TRIALS.index(trial)

    def wait_for(self, trial: Trial, check: Callable[[], object] = bool) -> None:
        """Block a worker until a trial's kernels are ready. `check` may raise."""
        self._awaited.append(needed := TRIALS.index(trial) + 1)
        try:
            while self.lacks(trial) and not self._is_closed:
                check()
                time.sleep(0.02)
        finally:
            self._awaited.remove(needed)

    def prepare(self, kind: Kind) -> None:
        with self._change:
            if kind not in (self._wanted, *self._done):
                self._wanted, self._passed = kind, 0
                self._stop_helpers()
                self._change.notify()

    def on_start(self, compilation: event.Event) -> None:
        """Stop the helpers when the user's work compiles, as they share a cache."""
        if _is_ours(compilation):
            if threading.current_thread() is self._thread:
                raise _NotCached
            with self._change:
                self._compiling += 1
                self._stop_helpers()

    def on_end(self, compilation: event.Event) -> None:
        if _is_ours(compilation) and threading.current_thread() is not self._thread:
            with self._change:
                self._compiling = max(0, self._compiling - 1)
                self._quiet_from = time.monotonic() + _QUIET_SECONDS

    def _serve(self) -> None:
        while True:
            with self._change:
                self._change.wait_for(lambda: self._wanted or self._is_closed)
            if self._is_closed or (kind := self._wanted) is None:
                return
            # The user's own run will meet any fault too, and can explain it.
            with suppress(Exception):
                self._warm(kind)
            with self._change:
                if self._wanted == kind:
                    self._done.append(kind)
                    self._wanted = None

    def _warm(self, kind: Kind) -> None:
        for attempt in range(_ATTEMPTS):
            if attempt or not precompile_trials.has_cache():
                self._start_helpers(kind)
            try:
                with suppress(_NotCached):
                    return self._follow_helpers(kind)
            finally:
                self._stop_helpers()
                for helper in self._helpers:
                    helper.communicate()
                self._helpers = []

    def _follow_helpers(self, kind: Kind) -> None:
        """Load each trial's kernels as soon as they are there."""
        import_module("pandas")  # Or napari would, as it adds the first labels.
        for passed, trial in enumerate(TRIALS, 1):
            if self._helpers:
                _wait_for(self._helpers[trial.helper], trial.title)
            if self._is_closed or self._wanted != kind:
                return
            trial.work(kind)
            with self._change:
                if self._wanted == kind:
                    self._passed = max(self._passed, passed)
        if self._helpers:
            _wait_for(self._helpers[SPARE.helper], SPARE.title)

    def _start_helpers(self, kind: Kind) -> None:
        with self._change:
            while not self._is_closed and self._wanted == kind:
                if not self._compiling and time.monotonic() >= self._quiet_from:
                    numbers = range(precompile_trials.HELPERS)
                    self._helpers = [
                        _helper(kind, helper_number) for helper_number in numbers
                    ]
                    return
                self._change.wait(0.2)

    def _stop_helpers(self) -> None:
        for helper in self._helpers:
            helper.kill()  # numba writes each file atomically.

    def _close(self) -> None:
        with self._change:
            self._is_closed = True
            self._stop_helpers()
            self._change.notify()
        self._thread.join()


@cache
def precompiler() -> Precompiler:
    """Return the one precompiler, which all widgets of a process share."""
    return Precompiler()


def _is_ours(compilation: event.Event) -> bool:
    module = compilation.data["dispatcher"].py_func.__module__
    return str(module).startswith("napari_isf.")


def _wait_for(helper: subprocess.Popen, word: str) -> None:
    """Wait until a helper prints a word, or ends."""
    for line in helper.stdout or ():
        if word.encode() in line:
            return


def _helper(kind: Kind, helper_number: int) -> subprocess.Popen:
    """Start a helper with our packages and cache, and none from the user's folder."""
    folders = (str(folder) for folder in sys.path if folder)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    environment["OPENBLAS_NUM_THREADS"] = "1"  # Its idle threads spin at import.
    if folder := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        environment["NUMBA_CACHE_DIR"] = folder
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _HELPER, json.dumps(kind), str(helper_number)],
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        creationflags=sum(getattr(subprocess, flag, 0) for flag in _WINDOWS_FLAGS),
    )
