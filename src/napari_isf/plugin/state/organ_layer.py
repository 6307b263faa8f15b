"""One label layer: a copy of the editor's voxels, whose changes become commands."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
from napari.layers import Labels
from napari.utils.events import Event
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..._utils.boxes import (
    Box,
    around,
    box_at,
    corner,
    moved,
    overlap,
    size_of,
    whole,
    within,
)
from ...document.commands.painting import PaintNumbers, PaintVoxels
from ...document.crop import Crop
from ...document.editor import Editor
from ...document.history import Redo, Undo
from ...document.label_map import LabelMap
from ...document.labelling import checked_values
from ...document.objects import new_numbers
from ...document.patches import Patch, joined
from ...document.supervoxels import Voxel
from ..layers import undocumented
from ..layers.events import Listener

DENSE_VOXELS = 1 << 28  # The most that napari is given to slice and to draw in 3D.


class OrganLayer:
    """The array of one layer of organs, or of objects.

    Writes to it by napari or scripts become commands.

    Of a very large image it holds only a `box`, which follows the user's work.
    """

    redrawn = Signal()
    replaced = Signal()  # `data` is another array, which the layer must be given.
    refused = Signal(object, ValueError)  # An array that a script gave it, and why.

    def __init__(self, editor: Editor, space: tuple[int, ...], key: int) -> None:
        self._editor, self._space, self._listen = editor, space, Listener()
        self._key = key  # Which of the labelling's layers it is.
        self._label_map = label_map = editor.shown.labelling.map_of(key)  # In `data`.
        self.box = whole(label_map.shape)
        if size_of(self.box) > DENSE_VOXELS:
            self.box = whole((1,) * len(label_map.shape))
        self.data = label_map[self.box]
        self.may_differ = False  # Whether it was drawn since it was last compared.
        self._layer: Labels = None
        self._stroke: object = None  # The gesture, while napari's brush is down.
        self._is_placing = self._is_painting = False

    def watch(self, layer: Labels) -> None:
        self.close()
        self._layer, submit = layer, self._editor.submit
        self._listen(layer.events.paint, self._on_paint)
        self._listen(layer.events.data, self._on_data)
        self._listen(layer.events.set_data, self._on_drawn)
        undo, redo = partial(submit, Undo()), partial(submit, Redo())
        undocumented.redirect(layer, undo, redo, self._on_refresh)

    def close(self) -> None:
        """Give the layer back to napari."""
        self._listen.close()
        if self._layer is not None:
            undocumented.release(self._layer)
        self._layer = None

    @contextmanager
    def placing(self) -> Iterator[None]:
        """Flag our own change of the layer's data, to tell it from a script's."""
        self._is_placing = True
        try:
            yield
        finally:
            self._is_placing = False

    def follow(self) -> None:
        """Copy only what the editor changed, so that a stroke in progress stays."""
        old, new = self._label_map, self._editor.shown.labelling.map_of(self._key)
        if old is new or (old.is_empty and new.is_empty):
            return
        self._label_map, outside = new, []
        if self._key < 0 and self._layer is not None and not self._is_painting:
            self._keep_brush_free(old)
        for box in new.boxes_unlike(old):
            labels = new[box]
            change = Patch(box, labels != old[box], labels)
            if shown := change.inside(self.box):
                np.copyto(self._part(shown.box), shown.values, where=shown.mask)
            if not self._holds(box) and not self._holds(tight := change.extent):
                outside.append(tight)
        self.redrawn.emit()
        if outside:
            both = around(outside)
            self.cover(both if size_of(both) <= DENSE_VOXELS else outside[0])

    def cover_near(self, voxel: Voxel, box: Box) -> None:
        """Hold a box, unless the layer holds the voxel and has no room to grow."""
        fits = size_of(around([box, self.box])) <= DENSE_VOXELS
        if fits or not self._holds(box_at(voxel, [1] * len(voxel))):
            self.cover(box)

    def cover(self, box: Box) -> None:
        """Hold a box, and as much else of the work as fits."""
        if self._holds(box):
            return
        if self._stroke is not None:  # napari's record of it is in the old voxels.
            QTimer.singleShot(100, partial(self.cover, box))
            return
        self.take_writes()
        written = self._label_map.written_boxes()
        frame = Crop.time_point(corner(box), self._label_map.shape, self._space).box
        beside = [other for other in written if overlap(other, frame)]
        choices = [*written, frame], [frame], written, beside
        boxes = (around([box, *others]) for others in choices)
        self.box = next((b for b in boxes if size_of(b) <= DENSE_VOXELS), box)
        self.data = self._label_map[self.box]
        self.replaced.emit()

    @contextmanager
    def stroke(self) -> Iterator[list[Patch]]:
        """Span a stroke of napari's brush. Add what it covers to the yielded list.

        Where it changes nothing, it then still wins over the preview.
        """
        self._stroke, covered = object(), list[Patch]()
        try:
            yield covered
            parts = filter(None, (patch.inside(self.box) for patch in covered))
            self._paint([Patch(b, m & (self._part(b) == v), v) for b, m, v in parts])
        finally:  # napari reports the stroke after this, in the same step of undo.
            QTimer.singleShot(0, partial(self._forget_stroke, self._stroke))

    def write_finder(self) -> Callable[[], list[Box]]:
        """Return a thread-safe search for changed boxes, for `take_writes`."""
        self.may_differ = False
        return partial(_differing, self.data, self.box, self._label_map)

    def take_writes(self, boxes: Iterable[Box] | None = None) -> None:
        """Make one edit of what others wrote to `data`; by default, anywhere."""
        if self._layer is not None:
            self.follow()
            self.take_array(self.data, boxes)

    def take_array(self, data: np.ndarray, boxes: Iterable[Box] | None = None) -> None:
        """Make one edit of where an array of the layer's shape differs from ours."""
        patches = []
        for box in _differing(data, self.box, self._label_map, boxes):
            labels = checked_values(
                np.array(data[within(box, self.box)]), self.data.dtype
            )
            patches.append(Patch(box, labels != self._label_map[box], labels))
        self._paint(patches)

    def _paint(self, patches: Sequence[Patch]) -> None:
        """Submit patches, and revert in the layer what the editor has refused."""
        if not patches or self._layer is None:
            return
        paint, self._is_painting = PaintNumbers if self._key < 0 else PaintVoxels, True
        try:
            self._editor.submit(paint(patches, self._key, gesture=self._stroke))
            self.follow()
        finally:
            self._is_painting = False
        if self._may_refuse:
            for box, mask, _ in filter(None, (p.inside(self.box) for p in patches)):
                np.copyto(self._part(box), self._label_map[box], where=mask)
            self.redrawn.emit()

    @property
    def _may_refuse(self) -> bool:
        """Whether a write may meet a lock, or belong to an organ of another layer."""
        labelling = self._editor.shown.labelling
        return bool(labelling.protected) or len(labelling.layers) > 1

    def _keep_brush_free(self, old: LabelMap) -> None:
        """Keep napari's brush on a new object, as other tools use up numbers."""
        if self._layer.selected_label == old.free_number:
            self._layer.selected_label = int(new_numbers(self._label_map, 1)[0])

    def _holds(self, box: Box) -> bool:
        return overlap(box, self.box) == box

    def _part(self, box: Box) -> np.ndarray:
        return self.data[within(box, self.box)]

    def _forget_stroke(self, stroke: object) -> None:
        if self._stroke is stroke:
            self._stroke = None

    def _on_paint(self, event: Event) -> None:
        patches = joined(
            patch._replace(box=moved(patch.box, corner(self.box)))
            for patch in undocumented.painted_in(event)
        )
        self._paint(patches)
        if self._may_refuse:  # napari may be about to write.
            QTimer.singleShot(0, partial(self.take_writes, [p.box for p in patches]))

    def _on_drawn(self, _: Event) -> None:
        self.may_differ = True

    def _on_refresh(self) -> None:
        if not self._is_placing and self._layer.data is self.data:
            self.take_writes()

    def _on_data(self, event: Event) -> None:
        """A script, or another plugin, has given the layer an array of its own."""
        if self._is_placing or (data := event.source.data) is self.data:
            return
        try:
            if data.shape != self.data.shape:
                raise ValueError(f"Their shape is {data.shape}, not {self.data.shape}.")
            self.take_array(data)
        except ValueError as error:
            self.refused.emit(data, error)
        self.replaced.emit()


def _differing(
    data: np.ndarray,
    place: Box,
    label_map: LabelMap,
    boxes: Iterable[Box] | None = None,
) -> list[Box]:
    """Return the boxes in which a label map differs from an array at `place` on it."""
    parts = (overlap(box, place) for box in boxes or ())
    return [
        box
        for box in (
            label_map.block_boxes(place) if boxes is None else filter(None, parts)
        )
        if not np.array_equal(data[within(box, place)], label_map[box])
    ]
