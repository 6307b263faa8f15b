"""napari's reader."""

from collections.abc import Callable, Sequence
from pathlib import Path

import napari

from ...io import reading
from ...io.work_file import ENDING, load_work
from ..layers.docks import supervoxel_widget
from ..layers.layer_data import LayerData, noted_layers

Paths = str | Sequence[str]


def get_reader(path: Paths) -> Callable[[Paths], list] | None:
    first = _paths(path)[0]
    if first.suffix.lower() == ENDING:
        return _open_work
    known = first.name.lower().endswith(reading.ENDINGS) or reading.can_read(first)
    return _read if known else None


def _paths(path: Paths) -> list[Path]:
    return [Path(path)] if isinstance(path, str | Path) else list(map(Path, path))


def _read(path: Paths) -> list[LayerData]:
    first, *others = paths = _paths(path)
    if others:
        return noted_layers([(scan, None) for scan in reading.read_stack(paths)])
    return noted_layers([(scan, first) for scan in reading.read(first)])


def _open_work(path: Paths) -> list:
    """Saved work needs the widget, which adds its layers itself."""
    load_work(_paths(path)[0])  # A bad file is reported as a reader's fault.
    viewer = napari.current_viewer()
    if viewer is None:
        raise ValueError("Saved work opens in a napari window. Use: napari-isf FILE")
    supervoxel_widget(viewer).open_work(_paths(path)[0])
    return [(None,)]  # napari's way to say that there is nothing more to add.
