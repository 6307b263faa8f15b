"""One image's labelling, and the layers that show it."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Points, Vectors
from napari.utils.events import Event
from psygnal import Signal

from ...annotation.crop import Crop
from ...annotation.labelling import Labelling
from ...annotation.organs import Organ
from ...annotation.prompts import Preview
from ...annotation.supervoxels import Supervoxels
from ...io.space.geometry import Geometry
from ...io.stored.work_file import Reference
from ...support.boxes import Box, corner
from ..layers import placement
from ..layers.layer_data import description, organ_colormap
from ..layers.picking import time_point_in_view
from ..layers.slot import Slot
from ..layers.source import Source
from .brush import Brush
from .runs import RunRecord

ORGAN_FILL = 0.55
_CANVAS_PIXELS = 600


class Document:
    """One image's work. It outlives the image's layer, and can do without it."""

    organ_chosen = Signal()

    def __init__(
        self,
        viewer: ViewerModel,
        image: Reference,
        labelling: Labelling,
        equip: Callable[[Layer], object],
    ) -> None:
        self.image, self.labelling = image, labelling
        self.source: Source | None = None
        self.supervoxels: Supervoxels | None = None
        self.run: RunRecord | None = None  # The last that was shown.
        self.preview: Preview | None = None
        self.organ = next(iter(labelling.organs), 0)
        self.saved_revision = labelling.revision
        self.is_outlined = False  # Whether its supervoxels are drawn as lines.
        self.solid: np.ndarray | None = None  # Which of them the 3D view shows.
        self._dims, self._equip = viewer.dims, equip
        self._brush: Brush | None = None
        self.supervoxel_slot = Slot(viewer, on_added=equip, takes_focus=True)
        self.organ_slot = Slot(viewer, on_added=self._watch, takes_focus=True)
        self.preview_slot = Slot(viewer, on_added=equip)
        self.hover_slot = Slot(viewer, on_added=equip)
        self.mark_slot = Slot(viewer, Points, equip)
        self.box_slot = Slot(viewer, Vectors, equip)
        self.zoom_slot = Slot(viewer, on_added=equip)
        self.outline_slot = Slot(viewer, on_added=equip)
        self.cut_slot = Slot(viewer, on_added=equip)
        self.seed_slot = Slot(viewer, Points, equip)
        labelling.voxels_changed.connect(self.organ_slot.refresh)
        labelling.organs_changed.connect(self._describe_organs)

    @property
    def slots(self) -> list[Slot]:
        return [slot for slot in vars(self).values() if isinstance(slot, Slot)]

    @property
    def supervoxel_slots(self) -> list[Slot]:
        return [self.supervoxel_slot, self.hover_slot, self.cut_slot, self.seed_slot]

    @property
    def layers(self) -> list[Layer]:
        return [slot.layer for slot in self.slots if slot.layer is not None]

    @property
    def space(self) -> tuple[int, ...]:
        return tuple(a for a, role in enumerate(self.image.roles) if role == "space")

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        return tuple(self.labelling.canvas.shape[axis] for axis in self.space)

    @property
    def fits_viewer(self) -> bool:
        """Once its last layer is deleted, the viewer may have fewer axes than it."""
        return len(self.image.roles) <= self._dims.ndim

    @property
    def in_view(self) -> Crop:
        """All of the time point that is shown."""
        shape = self.labelling.canvas.shape
        return time_point_in_view(self.image.transform, shape, self.space, self._dims)

    @property
    def organ_crop(self) -> Crop:
        """What the organs' layer holds: all of the image, unless that is very large."""
        return Crop(self.labelling.canvas.view_box, self.space)

    @property
    def is_unsaved(self) -> bool:
        return (
            self.labelling.revision != self.saved_revision
            and not self.labelling.is_empty
        )

    def require_source(self) -> Source:
        if self.source is None:
            raise ValueError("This needs the image. Use Locate image, in step 3.")
        return self.source

    def follow_image(self) -> None:
        """Take up a change to the image layer's name, voxel size or position."""
        if self.source is not None and self.source.shape == self.labelling.canvas.shape:
            self.image = self.source.reference(self.image.checksum)
        if self.organ_slot.layer is not None:
            self.show_organs()

    def transform_at(self, box: Box) -> placement.Transform:
        return placement.resampled(self.image.transform, corner(box))

    def geometry_in(self, crop: Crop) -> Geometry:
        start = crop.local(corner(crop.box))
        return self.image.geometry.part(self.spatial_shape, start, 1, crop.shape)

    def made_by(self, content: str, **more: Any) -> dict[str, Any]:
        parameters = self.supervoxels and asdict(self.supervoxels.settings)
        return {
            "content": content,
            "image": self.image.name,
            "parameters": parameters,
            **more,
        }

    def metadata_for(self, crop: Crop, **more: Any) -> dict[str, Any]:
        return description(
            self.geometry_in(crop),
            crop.shape,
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

    def organ_to_draw(self) -> int:
        """The chosen organ, which is listed and shown if it was not yet."""
        labelling = self.labelling
        if self.organ_slot.layer is None:
            raise ValueError(
                "The organs layer is missing. Press Run to make a new one."
            )
        self.reveal_organs()
        if self.organ and self.organ not in labelling.organs:
            labelling.add_organ(value=self.organ)
        if not labelling.organs:
            self.choose(labelling.add_organ().value)
        if self.organ in labelling.closed:
            name = labelling.organs[self.organ].name
            raise ValueError(
                f"{name} is locked or hidden. Change that, or choose another organ."
            )
        return self.organ

    def show_organs(self, visible: bool = True, place: Box | None = None) -> None:
        """Of a very large image, those at `place`, or else by the supervoxels."""
        canvas, is_new = self.labelling.canvas, self.organ_slot.layer is None
        boxes = (
            [self.supervoxels.crop.box] if self.supervoxels else canvas.written_boxes()
        )
        if place or boxes:
            canvas.look_at(place or boxes[0])
        self.organ_slot.show(
            canvas.view,
            self.transform_at(canvas.view_box),
            name="organs",
            opacity=ORGAN_FILL,
            blending="translucent_no_depth",  # In 3D, through solid supervoxels.
            visible=visible,
            colormap=organ_colormap(self.labelling.organs.values()),
        )
        self._describe_organs(recolor=not is_new)

    def reveal_organs(self) -> None:
        if (layer := self.organ_slot.layer) is not None and not layer.visible:
            layer.visible = True

    def _describe_organs(self, recolor: bool = True) -> None:
        organs, layer = self.labelling.organs, self.organ_slot.layer
        if self.organ and self.organ not in organs:
            self.organ = next(iter(organs), 0)
        if layer is None:
            return
        self.choose(self.organ)
        crop = self.organ_crop
        layer.metadata = description(
            self.geometry_in(crop),
            crop.shape,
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

    def close(self) -> None:
        if self._brush is not None:
            self._brush.close()
        self._brush = None

    def _watch(self, layer: Labels) -> None:
        self._brush = Brush(layer, self.labelling)
        layer.events.selected_label.connect(self._take_label)
        self._equip(layer)

    def _take_label(self, event: Event) -> None:
        """napari's own label box and picker choose an organ too."""
        if self.organ != (value := int(event.source.selected_label)):
            self.organ = value
            self.organ_chosen.emit()


def blank_labelling(shape: tuple[int, ...]) -> Labelling:
    return Labelling(shape, [Organ.numbered(1)])
