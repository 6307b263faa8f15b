"""napari's reader, and its samples."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ... import samples
from ...io import reading
from ...io.scan import Scan
from ...io.work_file import ENDING, load_work
from ..messages import notify
from .layer_data import LayerData, layers_of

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


def noted_layers(scans: Sequence[tuple[Scan, Path | None]]) -> list[LayerData]:
    for scan, _ in scans:
        if scan.notes:
            notify(f"{scan.name}: {' '.join(scan.notes)}")
    return [layer for scan, path in scans for layer in layers_of(scan, path)]


def _open_work(path: Paths) -> list:
    """Saved work needs the widget, which adds its layers itself."""
    import napari

    from ..launch import workspace_of

    load_work(_paths(path)[0])  # A bad file is reported as a reader's fault.
    viewer = napari.current_viewer()
    if viewer is None:
        raise ValueError("Saved work opens in a napari window. Use: napari-isf FILE")
    workspace_of(viewer).storage.open(_paths(path)[0])
    return [(None,)]  # napari's way to say that there is nothing more to add.


def brain_sample() -> list[LayerData]:
    return layers_of(samples.brain())


def knee_sample() -> list[LayerData]:
    return layers_of(samples.knee())


def photograph_sample() -> list[LayerData]:
    return layers_of(samples.photograph())
