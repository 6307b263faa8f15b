"""Unsaved work in the user's data folder, to be offered back after a crash."""

import os
import re
import uuid
from contextlib import suppress
from pathlib import Path

import platformdirs
import psutil

from .work_file import ENDING

_NAME = re.compile(r"(\d+)-(\d+)-[0-9a-f]+")
_in_use: set[Path] = set()


def folder() -> Path:
    override = os.environ.get("NAPARI_ISF_DATA")
    return (
        Path(override or platformdirs.user_data_path("napari-isf", False)) / "recovery"
    )


def claim() -> Path:
    """A new file's path. Its name tells other windows that its owner is running."""
    process = psutil.Process()
    path = (
        folder()
        / f"{process.pid}-{int(process.create_time())}-{uuid.uuid4().hex[:8]}{ENDING}"
    )
    _in_use.add(path)
    return path


def release(path: Path) -> None:
    _in_use.discard(path)


def adopt(abandoned: Path) -> Path:
    """Make a file this window's own. It stays until its work is saved."""
    return abandoned.rename(claim())


def discard(path: Path) -> None:
    release(path)
    with suppress(OSError):
        path.unlink()


def abandoned() -> list[Path]:
    """The files whose window is gone, the newest first."""
    paths = [path for path in folder().glob(f"[0-9]*{ENDING}") if not _has_owner(path)]
    return sorted(paths, key=lambda path: -path.stat().st_mtime)


def _has_owner(path: Path) -> bool:
    name = _NAME.fullmatch(path.stem)
    if name is None or int(name[1]) == os.getpid():
        return path in _in_use
    try:
        process = psutil.Process(int(name[1]))
        alive = process.status() != psutil.STATUS_ZOMBIE
        return alive and abs(process.create_time() - int(name[2])) < 3
    except psutil.Error:
        return False
