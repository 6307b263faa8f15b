"""napari's undocumented behaviour around painting, undo and double clicks.

tests/plugin/layers/test_undocumented.py fails if napari changes any of it.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils.events import Event

from ..._utils.boxes import box_at, shape_of
from ...document.patches import Patch


def redirect(
    layer: Labels,
    undo: Callable[[], object],
    redo: Callable[[], object],
    on_refresh: Callable[[], object],
) -> None:
    """Take over a layer's undo and redo, and hear of each plain `layer.refresh()`.

    napari's shortcuts look these methods up on the layer, however the user has set
    them. A script calls `refresh()` after it writes to `layer.data`, and no event
    tells that from scrolling. napari's own frequent calls all have arguments.
    """
    original = layer.refresh

    def refresh(*arguments: Any, **options: Any) -> None:
        if not (arguments or options):
            on_refresh()
        original(*arguments, **options)

    layer.undo, layer.redo, layer.refresh = undo, redo, refresh


def release(layer: Labels) -> None:
    del layer.undo, layer.redo, layer.refresh


def painted_in(event: Event) -> Iterator[Patch]:
    """What a paint event changes, in the layer's voxels.

    A drag sends one event, after its release. Any other sends it before it writes.
    Voxels that had the new value already are left out.
    """
    shape = event.source.data.shape
    for atom in event.value:
        if len(atom) == 4:  # The brush, the fill and the polygon.
            key, mask, _, value = atom
            spans = (span.indices(n)[:2] for span, n in zip(key, shape, strict=True))
            box = tuple(slice(*map(int, span)) for span in spans)
            sides = shape_of(box)
            mask = np.ones(sides, bool) if mask is None else mask.reshape(sides)
            yield Patch(box, mask, value)
        elif np.size(atom[1]):  # `data_setitem`.
            indices, _, values = atom
            points = (
                np.reshape(np.broadcast_arrays(*indices), (len(shape), -1)).T % shape
            )
            start = points.min(axis=0)
            box = box_at(start, np.ptp(points, axis=0) + 1)
            mask = np.zeros(shape_of(box), bool)
            new = np.zeros(shape_of(box), event.source.data.dtype)
            mask[*(points - start).T], new[*(points - start).T] = True, np.ravel(values)
            yield Patch(box, mask, new)


def brush_radius(layer: Labels) -> float:
    """Return the brush's radius, in sides of the finest axis that it paints along."""
    return layer.brush_size // 2 + 0.5


def is_naparis_own(callback: Callable[..., object]) -> bool:
    """Whether napari added a callback. Its double-click zoom has no public name."""
    return str(getattr(callback, "__module__", "")).startswith("napari.")
