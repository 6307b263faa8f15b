"""One image's labelling, and the layers that show it."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from napari.layers import Points
from psygnal import Signal

from ..annotation.frames import Frames
from ..annotation.labelling import Labelling
from ..annotation.organs import Organ
from ..annotation.supervoxels import Supervoxels
from ..annotation.window import Window
from ..core.boxes import Box, box_at, corner
from ..io.geometry import Geometry
from ..io.work_file import Reference
from . import placement
from .contributions.layer_data import description, organ_colormap
from .layers import Slot
from .source import Source

_BACKGROUND_MARK = "#202020"
_MARK_PIXELS = 12
_CANVAS_PIXELS = 600


class Document:
    """It outlives its image layer, and does without one if the image is lost."""

    organ_chosen = Signal()

    def __init__(
        self,
        viewer: Any,
        image: Reference,
        labelling: Labelling,
        source: Source | None,
        equip: Callable[[Any], None],
    ) -> None:
        self.image, self.labelling, self.source = image, labelling, source
        self.supervoxels: Supervoxels | None = None
        self.frames = Frames()
        self.organ = next(iter(labelling.organs), 0)
        self.saved_revision = labelling.revision
        self._equip = equip
        self.supervoxel_slot = Slot(viewer, on_added=equip, takes_focus=True)
        self.organ_slot = Slot(viewer, on_added=self._watch_brush, takes_focus=True)
        self.preview_slot = Slot(viewer, on_added=equip)
        self.hover_slot = Slot(viewer, on_added=equip)
        self.mark_slot = Slot(viewer, Points, equip)
        self.seed_slot = Slot(viewer, Points, equip)
        labelling.voxels_changed.connect(self.organ_slot.refresh)
        labelling.organs_changed.connect(self._describe_organs)
        labelling.marks_changed.connect(self.show_marks)

    @property
    def slots(self) -> list[Slot]:
        return [slot for slot in vars(self).values() if isinstance(slot, Slot)]

    @property
    def space(self) -> tuple[int, ...]:
        return tuple(a for a, role in enumerate(self.image.roles) if role == "space")

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        return tuple(self.labelling.canvas.shape[axis] for axis in self.space)

    @property
    def is_unsaved(self) -> bool:
        return (
            self.labelling.revision != self.saved_revision
            and not self.labelling.is_empty
        )

    def follow_image(self) -> None:
        """Take up a change to the image layer's name, voxel size or position."""
        if self.source is not None and self.source.shape == self.labelling.canvas.shape:
            self.image = self.source.reference(self.image.checksum)
        if self.organ_slot.layer is not None:
            self.show_organs()

    def transform_at(self, box: Box) -> placement.Transform:
        return placement.resampled(self.image.transform, corner(box))

    def geometry_in(self, window: Window) -> Geometry:
        start = window.local(corner(window.box))
        return self.image.geometry.part(self.spatial_shape, start, 1, window.shape)

    def made_by(self, content: str, **more: Any) -> dict[str, Any]:
        parameters = self.supervoxels and asdict(self.supervoxels.settings)
        return {
            "content": content,
            "image": self.image.name,
            "parameters": parameters,
            **more,
        }

    def metadata_for(self, window: Window, **more: Any) -> dict[str, Any]:
        return description(
            self.geometry_in(window),
            window.shape,
            self.image.roles,
            made_by=self.made_by("supervoxels", **more),
        )

    def point_size(self, pixels: int) -> dict[str, Any]:
        """With a least size on the canvas, napari would draw a dot in empty slices."""
        size = max(self.spatial_shape) * pixels / _CANVAS_PIXELS
        return {"size": size, "canvas_size_limits": (0, pixels)}

    def choose(self, value: int) -> None:
        self.organ = value
        if self.organ_slot.layer is not None:
            self.organ_slot.layer.selected_label = value

    def show_organs(self, visible: bool = True) -> None:
        is_new = self.organ_slot.layer is None
        self.organ_slot.show(
            self.labelling.canvas.array,
            self.image.transform,
            name="organs",
            opacity=0.55,
            visible=visible,
            colormap=organ_colormap(self.labelling.organs.values()),
        )
        self._describe_organs(recolor=not is_new)

    def reveal_organs(self) -> None:
        if (layer := self.organ_slot.layer) is not None and not layer.visible:
            layer.visible = True

    def show_marks(self) -> None:
        marks, organs = self.labelling.marks, self.labelling.organs
        if not marks:
            self.mark_slot.remove()
            return
        layer = self.mark_slot.show(
            np.array(list(marks), float),
            self.image.transform,
            name="marks",
            border_color="white",
            **self.point_size(_MARK_PIXELS),
            blending="translucent_no_depth",
        )
        if layer is not None:
            layer.face_color = [
                organs[v].color if v in organs else _BACKGROUND_MARK
                for v in marks.values()
            ]
            layer.selected_data = set()
            layer.editable = False

    def _describe_organs(self, recolor: bool = True) -> None:
        organs, layer = self.labelling.organs, self.organ_slot.layer
        if self.organ and self.organ not in organs:
            self.organ = next(iter(organs), 0)
        if layer is None:
            return
        self.choose(self.organ)
        layer.metadata = description(
            self.image.geometry,
            self.spatial_shape,
            self.image.roles,
            organs=[asdict(organ) for organ in organs.values()],
            made_by=self.made_by("organs"),
        )
        layer.features = {
            "index": list(organs),
            "name": [o.name for o in organs.values()],
        }
        if recolor:
            layer.colormap = organ_colormap(organs.values())
        self.show_marks()

    def _watch_brush(self, layer: Any) -> None:
        layer.events.paint.connect(self._take_stroke)
        layer.events.selected_label.connect(self._take_label)
        self._equip(layer)

    def _take_label(self, event: Any) -> None:
        """napari's own label box and picker choose an organ too."""
        if self.organ != (value := int(event.source.selected_label)):
            self.organ = value
            self.organ_chosen.emit()

    def _take_stroke(self, event: Any) -> None:
        self.labelling.adopt_strokes(
            list(_strokes(event.value, self.labelling.canvas.shape))
        )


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


def blank_labelling(shape: tuple[int, ...]) -> Labelling:
    return Labelling(shape, [Organ.numbered(1)])
