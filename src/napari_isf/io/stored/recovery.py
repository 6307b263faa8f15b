"""Unsaved work in the user's data folder, to be offered back after a crash.

A window holds a lock beside each of its files. The system frees it if the window dies.
"""

import os
import uuid
from contextlib import suppress
from pathlib import Path

import platformdirs
from filelock import BaseFileLock, FileLock, Timeout

from .work_file import ENDING

_held: dict[Path, BaseFileLock] = {}


def folder() -> Path:
    override = os.environ.get("NAPARI_ISF_DATA")
    return (
        Path(override or platformdirs.user_data_path("napari-isf", False)) / "recovery"
    )


def claim() -> Path:
    """Return the path for a new recovery file, locked until it is released."""
    _lock(path := folder() / f"{uuid.uuid4().int}{ENDING}")
    return path


def release(path: Path) -> None:
    """Unlock a file, so that it is offered back."""
    if lock := _held.pop(path, None):
        lock.release()
        with suppress(OSError):
            Path(lock.lock_file).unlink()


def adopt(abandoned: Path) -> Path:
    """Make a file this window's own. It stays until its work is saved."""
    return abandoned.rename(claim())


def discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
    release(path)


def abandoned() -> list[Path]:
    """Return the files that no window holds, the newest first."""
    paths = list(filter(_lock, folder().glob(f"[0-9]*{ENDING}")))
    for path in paths:
        release(path)
    return sorted(paths, key=lambda path: -path.stat().st_mtime)


def _lock(path: Path) -> bool:
    """Lock a file, unless a window holds it. Return whether it was free."""
    lock = FileLock(path.with_suffix(".lock"), thread_local=False)
    try:
        lock.acquire(blocking=False)
        _held[path] = lock
    except Timeout:
        return False
    except OSError:  # Writing the file itself will report the cause.
        pass
    return True
