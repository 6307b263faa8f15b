"""One image's editor, and the layers that show its work."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import cache, partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer, Points, Vectors
from psygnal import Signal

from ..._utils.boxes import Box, corner
from ...document.classifying import Rest
from ...document.crop import Crop
from ...document.editor import Editor, StartWorker
from ...document.history import Snapshot
from ...document.labelling import Labelling
from ...document.organs import Organ
from ...document.preview import ImageReader
from ...document.prompts import Preview
from ...document.sizes import SizeCounter
from ...document.supervoxels import Supervoxels, Voxel
from ...io.space.geometry import Geometry
from ...io.stored.work_file import Membership, Reference, checksum
from ...io.tables.objects import ObjectTable
from ...isf.iteration import Step
from ..layers import placement
from ..layers.events import Listener
from ..layers.layer_data import description, fingerprint_of
from ..layers.picking import time_point_in_view
from ..layers.slot import LayerSlot
from ..layers.source import Source
from .highlights import Highlight
from .label_layers import LabelLayers
from .organ_layer import OrganLayer
from .runs import RunRecord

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
        start_worker: StartWorker,
    ) -> None:
        self.image, self.editor = image, Editor(labelling, start_worker)
        self.listen = Listener()  # Its connections, which end with it.
        self.source: Source | None = None
        # Of the image's voxels. It is slow at first, and any thread may call it.
        self.checksum: Callable[[], str] = lambda: image.checksum
        self.membership: Membership | None = None  # If it is a case of a study.
        self.run: RunRecord | None = None  # The last that was shown.
        self.slowed: tuple[RunRecord, int] | None = None  # An iteration to outline.
        self.zoom: tuple[Crop, np.ndarray] | None = None  # The labeller's supervoxels.
        self.previews: dict[int, Preview] = {}  # By layer.
        self.rest: Rest | None = None  # The last that was previewed or accepted.
        self.saved: Labelling | None = labelling  # As a file of the user's has it.
        self.organ = next(iter(labelling.organs), 0)
        self._last_layer = labelling.layer_of(self.organ)
        self._deleted_choice: int | None = None  # To choose again if it comes back.
        self.last_click: Voxel | None = None
        self.is_outlined = False  # Whether its supervoxels are drawn as lines.
        self.solid: np.ndarray | None = None  # Which of them the 3D view shows.
        self.colors: np.ndarray | None = None  # Theirs there, if by a measurement.
        self.highlights: dict[str, Highlight] = {}
        self._fingerprint: str | None = None  # By which exports know the image.
        self._size_counter: SizeCounter | None = None
        self._dims, self._selection = viewer.dims, viewer.layers.selection
        self.label_layers = LabelLayers(
            viewer, self.editor, self.space, equip, self.transform_at, self._metadata_at
        )
        self.supervoxel_slot = LayerSlot(viewer, on_added=equip)
        self.preview_slot = LayerSlot(viewer, on_added=equip)
        self.mark_slot = LayerSlot(viewer, Points, equip)
        self.box_slot = LayerSlot(viewer, Vectors, equip)
        self.outline_slot = LayerSlot(viewer, on_added=equip)
        self.cut_slot = LayerSlot(viewer, on_added=equip)
        self.value_slot = LayerSlot(viewer, Image, equip)
        self.highlight_slots: dict[str, LayerSlot] = {}  # Those of the 3D view.
        self.listen(self.editor.changed, self._follow_edit)
        self.listen(self.label_layers.label_selected, self._take_label)

    @property
    def labelling(self) -> Labelling:
        return self.editor.shown.labelling

    @property
    def layer(self) -> int:
        """The layer that tools work on: the chosen organ's, or else the last such."""
        labelling, last = self.labelling, self._last_layer
        # A number that is no organ yet cannot lie among objects.
        is_fit = last in labelling.layers and (last >= 0 or not self.organ)
        return labelling.layer_of(self.organ, last if is_fit else 0)

    @property
    def organ_layer(self) -> OrganLayer:
        """The array of the layer that tools work on."""
        return self.label_layers.arrays[self.layer]

    @property
    def organ_slot(self) -> LayerSlot:
        """The place in the viewer of the layer that tools work on."""
        return self.label_layers.slots[self.layer]

    @property
    def supervoxels(self) -> Supervoxels | None:
        return self.editor.shown.supervoxels

    @property
    def shown_run(self) -> RunRecord | None:
        """The run, if the supervoxels are those of its iteration `shown`."""
        supervoxels = self.supervoxels
        return self.run if supervoxels and not supervoxels.is_preview else None

    @property
    def slowed_step(self) -> Step | None:
        """The iteration that is outlined in place of the supervoxels, if any is."""
        if self.slowed and self.slowed[0] is self.shown_run and self.is_outlined:
            return self.slowed[0].log.steps.get(self.slowed[1])
        return None

    @property
    def slots(self) -> list[LayerSlot]:
        own = [slot for slot in vars(self).values() if isinstance(slot, LayerSlot)]
        return [*own, *self.label_layers.slots.values(), *self.highlight_slots.values()]

    @property
    def supervoxel_slots(self) -> list[LayerSlot]:
        return [self.supervoxel_slot, self.cut_slot, self.value_slot]

    @property
    def layers(self) -> list[Layer]:
        return [slot.layer for slot in self.slots if slot.layer is not None]

    @property
    def space(self) -> tuple[int, ...]:
        return self.image.space

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        return tuple(self.labelling.shape[axis] for axis in self.space)

    @property
    def fits_viewer(self) -> bool:
        """Whether the viewer still has as many axes as the image."""
        return len(self.image.roles) <= self._dims.ndim

    @property
    def in_view(self) -> Crop:
        """All of the time point that is shown."""
        shape = self.labelling.shape
        return time_point_in_view(self.image.transform, shape, self.space, self._dims)

    @property
    def is_unsaved(self) -> bool:
        return self.labelling is not self.saved and not self.labelling.is_empty

    def require_source(self) -> Source:
        if self.source is None:
            raise ValueError("This needs the image. Use Locate image, under Export.")
        return self.source

    def size_counter(self) -> SizeCounter:
        """Return the counter of sizes for the time point in view."""
        frame, counter = self.in_view, self._size_counter
        if counter is None or counter.frame.box != frame.box:
            counter = SizeCounter(frame, self.image.geometry.uneven_slices)
        self._size_counter = counter
        return counter

    def object_tables(self) -> Callable[[int], ObjectTable]:
        """Return a thread-safe maker of any layer's table, for the chosen channels."""
        source, geometry = self.require_source(), self.image.geometry
        frames = Crop.time_points(self.labelling.shape, self.space)
        readers, names = list(map(source.slicer, frames)), source.channel_names
        return lambda layer: ObjectTable(layer, frames, readers, geometry, names)

    def forget_checksum(self) -> None:
        source = self.require_source()
        self.checksum = cache(partial(checksum, source.data))
        self._fingerprint = fingerprint_of(source.layer)

    def image_reader(self, crop: Crop) -> ImageReader:
        """Return a reader of the channels that are chosen now."""
        read = self.require_source().labeller_pixels(crop)
        return ImageReader(read, self.image.geometry.spacing)

    def follow_image(self) -> None:
        """Take up a change to the image layer's name, voxel size or position."""
        if self.source is not None and self.source.shape == self.labelling.shape:
            self.image, self._size_counter = self.source.reference(), None
        if self.label_layers.layers:
            self.label_layers.show()

    def transform_at(self, box: Box) -> placement.Transform:
        return placement.resampled(self.image.transform, corner(box))

    def geometry_in(self, crop: Crop) -> Geometry:
        start = crop.local(corner(crop.box))
        return self.image.geometry.part(self.spatial_shape, start, 1, crop.shape)

    def made_by(self, content: str, **more: Any) -> dict[str, Any]:
        shown = self.supervoxels
        parameters = asdict(shown.settings) if shown and not shown.maker else None
        return {
            "content": content,
            "image": self._fingerprint,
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
        """Return sizes for points, with no minimum, which would mark empty slices."""
        size = max(self.spatial_shape) * pixels / _CANVAS_PIXELS
        return {"size": size, "canvas_size_limits": (0, pixels)}

    def choose(self, value: int) -> None:
        self.organ, self._deleted_choice = value, None
        self.label_layers.revive(self.layer)
        self._show_choice()

    def choose_on(self, layer: Layer | None) -> None:
        """Choose an organ of a label layer that the user has selected in napari."""
        key = self.label_layers.key_of(layer)
        if layer is not None and key is not None and key != self.layer:
            self._last_layer = key
            self.choose(-key if key < 0 else int(layer.selected_label))
            self.organ_chosen.emit()

    def organ_to_draw(self) -> int:
        """The chosen organ. Its layer is shown, if it was hidden."""
        self.label_layers.revive(self.layer)
        if (layer := self.organ_slot.layer) is None:
            raise ValueError(
                "The organs layer is missing. Press Run to make a new one."
            )
        if not layer.visible:
            layer.visible = True

        if not (self.organ or self.labelling.organs):
            self.choose(1)
        self.labelling.require_editable(self.organ)
        return self.organ

    def require_organ(self) -> int:
        """Return the chosen organ, which may not be the background."""
        if not (organ := self.organ_to_draw()):
            raise ValueError("Choose an organ in the list first.")
        return organ

    def show_organs(self, visible: bool = True) -> None:
        """Show the label layers; of a huge image, the supervoxels' part."""
        written = [
            box for m in self.labelling.maps.values() for box in m.written_boxes()
        ]
        if boxes := [self.supervoxels.crop.box] if self.supervoxels else written:
            self.label_layers.cover(boxes[0])
        self.label_layers.show(visible)
        self._show_choice()

    def reveal_organs(self) -> None:
        layer = self.label_layers.slots[0].layer
        if layer is not None and not layer.visible:
            layer.visible = True

    def activate_organs(self) -> None:
        is_there = self.organ_slot.layer is not None
        (self.organ_slot if is_there else self.label_layers.slots[0]).activate()

    def close(self) -> None:
        self.label_layers.close()
        self.listen.close()
        self.editor.close()

    def _follow_edit(self, before: Snapshot, after: Snapshot) -> None:
        was_active = self.label_layers.key_of(self._selection.active) is not None
        self.label_layers.follow()
        old, new = before.labelling.organs, after.labelling.organs
        if old is not new and old != new:
            self._keep_choice(old, new)
            self.label_layers.describe()
            self._show_choice()
            if was_active:  # The active layer may have gone.
                self.activate_organs()

    def _keep_choice(self, old: dict[int, Organ], new: dict[int, Organ]) -> None:
        if self._deleted_choice in new:
            self.choose(self._deleted_choice)
        elif (chosen := self.organ) in old and chosen not in new:
            self.choose(next(iter(new), 0))
            self._deleted_choice = chosen

    def _show_choice(self) -> None:
        self._last_layer = self.layer
        self.label_layers.select(self.layer, self.organ)

    def _metadata_at(self, box: Box, organs: Iterable[Organ]) -> dict[str, Any]:
        crop = Crop(box, self.space)
        return description(
            self.geometry_in(crop),
            crop.shape,
            self.image.roles,
            organs=[asdict(organ) for organ in organs],
            made_by=self.made_by("organs"),
        )

    def _take_label(self, value: int) -> None:
        """Choose the organ that napari's own label box or picker has selected."""
        if self.organ != value:
            self.choose(value)
            self.organ_chosen.emit()
