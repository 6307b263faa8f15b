"""napari's reader."""

from collections.abc import Callable, Sequence
from pathlib import Path

import napari

from ...io import reading
from ...io.stored.work_file import ENDING, load_work
from ..qt.docks import study_widget, supervoxel_widget
from .opening import opened

Paths = str | Sequence[str]
_NOTHING_MORE = [(None,)]  # napari's way to say that a reader adds no layer.


def get_reader(path: Paths) -> Callable[[Paths], list] | None:
    first = _paths(path)[0]
    if first.suffix.lower() == ENDING:
        return _open_work
    is_known = first.name.lower().endswith(reading.ENDINGS) or reading.can_read(first)
    return _read if is_known else None


def _paths(path: Paths) -> list[Path]:
    return [Path(path)] if isinstance(path, str | Path) else list(map(Path, path))


def _read(path: Paths) -> list:
    first, *others = paths = _paths(path)
    viewer = napari.current_viewer()
    layers = list(viewer.layers) if viewer else []
    if others:
        return opened([(scan, None) for scan in reading.read_stack(paths)], layers)
    if viewer and _has_user() and reading.holds_pictures(first) and _is_study(first):
        study_widget(viewer).open_folder(first)
        return _NOTHING_MORE
    parts = reading.contents(first)
    if viewer and len(parts) > reading.FEW_VOLUMES and _has_user():
        from .volume_picker import VolumePicker

        VolumePicker(viewer, parts, first)
        return _NOTHING_MORE
    return opened(((part.load(), first) for part in parts), layers) or _NOTHING_MORE


def _is_study(folder: Path) -> bool:
    from ..qt.dialogs import choose

    question = f"Are the pictures in {folder.name} slices of one volume?"
    return choose(question, "Yes, stack them", "No, label each: a study") == 1


def _has_user() -> bool:
    """Whether an event loop is running. A script has none, and gets every volume."""
    from qtpy.QtCore import QThread

    return QThread.currentThread().loopLevel() > 0


def _open_work(path: Paths) -> list:
    """Open saved work through the widget, which adds the layers itself."""
    load_work(_paths(path)[0])  # A bad file is reported as a reader's fault.
    viewer = napari.current_viewer()
    if viewer is None:
        raise ValueError("Saved work opens in a napari window. Use: napari-isf FILE")
    supervoxel_widget(viewer).open_work(_paths(path)[0])
    return _NOTHING_MORE
