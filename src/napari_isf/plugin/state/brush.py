"""Edits that napari's own tools, or other plugins, make to the organs' layer."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils.events import Event
from qtpy.QtCore import QTimer

from ...annotation.labelling import Labelling
from ...support.boxes import Box, around, box_at, corner


class Brush:
    """Puts them under our locks, and into our history."""

    def __init__(self, layer: Labels, labelling: Labelling) -> None:
        self._layer, self._labelling = layer, labelling
        layer.events.paint.connect(self._take_stroke)
        layer.events.data.connect(self._take_data)
        # So that napari's shortcuts, however the user has set them, reach our history.
        layer.undo, layer.redo = labelling.undo, labelling.redo

    def close(self) -> None:
        """Give the layer back to napari."""
        self._layer.events.paint.disconnect(self._take_stroke)
        self._layer.events.data.disconnect(self._take_data)
        del self._layer.undo, self._layer.redo

    def _take_stroke(self, event: Event) -> None:
        canvas = self._labelling.canvas
        start = np.array(corner(canvas.view_box))
        strokes = [
            (box_at(start + corner(box), mask.shape), mask, before, after)
            for box, mask, before, after in _strokes(event.value, canvas.view.shape)
        ]
        self._labelling.adopt_strokes(strokes)
        # napari's polygon tool tells us first, and then writes.
        if strokes and self._labelling.closed:
            box = around([stroke[0] for stroke in strokes])
            QTimer.singleShot(
                0,
                partial(
                    self._restore,
                    box,
                    np.array(canvas.array[box]),
                    self._labelling.revision,
                ),
            )

    def _restore(self, box: Box, values: np.ndarray, revision: int) -> None:
        if revision == self._labelling.revision:
            self._labelling.canvas.write(
                box, np.ones(values.shape, bool), values.ravel()
            )
            self._layer.refresh(extent=False)

    def _take_data(self, event: Event) -> None:
        """Another plugin has replaced the layer's data. That is one more edit."""
        canvas, data = self._labelling.canvas, event.source.data
        if data is not canvas.view and data.shape == canvas.view.shape:
            changed = np.asarray(data) != canvas.view
            edit = (
                canvas.view_box,
                changed,
                canvas.view[changed],
                np.asarray(data)[changed],
            )
            self._labelling.adopt_strokes([edit])
            event.source.data = canvas.view


def _strokes(
    atoms: Any, shape: tuple[int, ...]
) -> Iterator[tuple[Box, np.ndarray, Any, Any]]:
    """napari's paint atoms, each as a box, a mask, and the values before and after."""
    for atom in atoms:
        if len(atom) == 4:
            key, mask, before, after = atom
            spans = [span.indices(n)[:2] for span, n in zip(key, shape, strict=True)]
            box = tuple(slice(*map(int, span)) for span in spans)
            sides = [stop - start for start, stop in spans]
            mask = np.ones(sides, bool) if mask is None else mask.reshape(sides)
            yield box, mask, np.ravel(before), after
        elif np.size(atom[1]):
            indices, before, after = atom
            points = (
                np.array(np.broadcast_arrays(*indices)).reshape(len(shape), -1).T
                % shape
            )
            start = points.min(axis=0)
            mask = np.zeros(np.ptp(points, axis=0) + 1, bool)
            flat, order = np.unique(
                np.ravel_multi_index(tuple((points - start).T), mask.shape),
                return_index=True,
            )
            mask.flat[flat] = True
            before, after = (
                np.broadcast_to(np.ravel(v), len(points))[order]
                for v in (before, after)
            )
            yield box_at(start, mask.shape), mask, before, after
