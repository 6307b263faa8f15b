"""What to segment: image, axes, level, region, mask, seeds."""

import math

import numpy as np
from magicgui.widgets import ComboBox, LineEdit
from napari.layers import Image, Labels, Layer, Points
from napari.utils.events import Event
from psygnal import Signal

from ..._utils import memory
from ...document.crop import Crop
from ...io.space.units import known_unit, unit_name
from ...isf.image.features import checked_spacing
from ...isf.settings import Settings
from ..layers import placement
from ..layers.events import Listener
from ..layers.label_alignment import aligned
from ..layers.source import (
    Roles,
    Source,
    are_channels,
    is_scan,
    levels_of,
    possible_roles,
)
from ..qt.inputs import DynamicComboBox, set_quietly
from ..state.runs import Request
from ..state.workspace import Controller, Workspace
from .regions_of_interest import REGIONS
from .seed_points import seeds_in

_QUICK_VOXELS = 100_000_000  # The finest level up to this size is the default.


class SourceForm(Controller):
    """Follows the viewer's layers, and turns its controls into a `Source`."""

    changed = Signal()
    contrast_changed = Signal()
    image_chosen = Signal()

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._layer: Image = None
        self._listen = Listener()  # To the chosen layer.
        self._listen_to_hidden = Listener()  # To a selected channel, until it is shown.
        self.image = DynamicComboBox(
            label="image",
            tooltip="The image to segment. It follows the active image layer.",
        )
        self.axes = DynamicComboBox(
            label="axes",
            tooltip="What each axis means. Of a time series, the time point in view is "
            "segmented.",
        )
        self.channels = ComboBox(
            label="channels",
            choices=[("this one", False), ("all of its file", True)],
            tooltip="Use all channels if edges show in different ones.",
        )
        self.level = DynamicComboBox(
            label="level", tooltip="A coarser level is quicker and needs less memory."
        )
        self.region = ComboBox(
            label="region",
            choices=list(REGIONS),
            tooltip="Segment only a part: what is in view, or the last rectangle in a "
            "Shapes layer. "
            "In a volume, it is about as deep as it is wide.",
        )
        self.mask = DynamicComboBox(
            label="mask", tooltip="Segment only where this labels layer is not 0."
        )
        self.seeds = DynamicComboBox(
            label="seeds",
            tooltip="Start one supervoxel at each point of this Points layer. The "
            "count and the sampling then do not apply.",
        )
        self.voxel_size = LineEdit(
            label="voxel size",
            tooltip="One size for each axis, then a unit, such as: 2 0.5 0.5 µm",
        )
        self.image.changed.connect(self._on_image)
        self.voxel_size.native.editingFinished.connect(
            self._status.guarded(self._set_voxel_size)
        )
        for control in (
            self.axes,
            self.channels,
            self.level,
            self.region,
            self.mask,
            self.seeds,
        ):
            control.changed.connect(lambda _: self._announce())
        layers = self._viewer.layers
        for event in (
            layers.events.inserted,
            layers.events.removed,
            layers.events.renamed,
        ):
            workspace.listen(event, self._list_layers)
        workspace.listen(layers.selection.events.active, self._follow_active)
        workspace.document_changed.connect(self._follow_document)
        self._list_layers()
        self._follow_active()

    @property
    def source(self) -> Source | None:
        layer = self._layer
        if layer is None or len(self.axes.value or ()) != layer.ndim:
            return None
        siblings = tuple(self.siblings) if self.channels.value else ()
        return Source(layer, self.axes.value, self.level.value, siblings)

    @property
    def siblings(self) -> list[Image]:
        layer = self._layer
        return [
            x
            for x in self._images()
            if layer is not None and x != layer and are_channels(layer, x)
        ]

    @property
    def is_large(self) -> bool:
        source = self.source
        if source is None:
            return False
        lazy = source.layer.multiscale or not isinstance(source.data, np.ndarray)
        return lazy or math.prod(source.spatial_shape) > _QUICK_VOXELS

    def require_source(self) -> Source:
        if (source := self.source) is None:
            layers = self._viewer.layers
            raise ValueError(
                "There is no image, only labels. Open their scan; or if they are an "
                "image, choose Convert to Image in the layer's menu."
                if any(
                    isinstance(x, Labels) and not self._workspace.owner_of(x)
                    for x in layers
                )
                else "There is no image. Open one, or try File > Open Sample > "
                "napari-isf."
            )
        return source

    def crop(self) -> Crop:
        return REGIONS[self.region.value](self.require_source(), self._viewer)

    def request(self, settings: Settings) -> Request:
        source, crop = self.require_source(), self.crop()
        mask, seeds, notes = None, None, []
        if (layer := self._by_id(self.mask.value)) is not None:
            mask, note = aligned(layer, source)
            notes.append(note)
        if (layer := self._by_id(self.seeds.value)) is not None:
            seeds, note = seeds_in(layer, source, crop, self._viewer.dims)
            notes.append(note)
        return Request(
            source, crop, settings, mask, seeds, " ".join(filter(None, notes))
        )

    def reset(self) -> None:
        """Segment the whole image, with no mask and no seeds. This sends no signal."""
        set_quietly(self.mask, "")
        set_quietly(self.seeds, "")
        set_quietly(self.region, "whole image")

    def limits_text(self) -> str:
        """Say what the controls leave out of the image, as they are out of view."""
        facts = []
        if self.siblings and not self.channels.value:
            facts.append("This channel alone.")
        if self.level.value:
            facts.append(f"A coarser level, of {self.level.current_choice}.")
        if "time" in (self.axes.value or ()):
            facts.append("The time point in view.")
        if self.region.value != "whole image":
            facts.append(f"Region: {self.region.value}.")
        if self.mask.value:
            facts.append(f"Inside {self.mask.current_choice}.")
        return " ".join(facts)

    def close(self) -> None:
        self._listen_to_hidden.close()
        self._listen.close()

    def _images(self) -> list[Image]:
        return list(filter(is_scan, self._viewer.layers))

    def _by_id(self, unique_id: object) -> Layer | None:
        return next((x for x in self._viewer.layers if x.unique_id == unique_id), None)

    def _list_layers(self, _: object = None) -> None:
        self.image.offer([(x.name, x.unique_id) for x in self._images()[::-1]])
        masks = [
            (layer.name, layer.unique_id)
            for layer in self._viewer.layers
            if isinstance(layer, Labels)
            and (
                (owner := self._workspace.owner_of(layer)) is None
                or layer in owner.label_layers.layers
            )
        ]
        self.mask.offer([("none", ""), *masks])
        points = [
            (layer.name, layer.unique_id)
            for layer in self._viewer.layers
            if isinstance(layer, Points) and self._workspace.owner_of(layer) is None
        ]
        self.seeds.offer([("none", ""), *points])
        self._on_image()

    def _follow_active(self, _: object = None) -> None:
        active = self._viewer.layers.selection.active
        self._listen_to_hidden.close()
        if isinstance(active, Image) and active.unique_id in self.image.choices:
            # Of many channels most open hidden, and napari selects the last.
            others = [x for x in self._images() if x.visible or x == self._layer]
            others.sort(key=lambda x: x != self._layer)  # The chosen one stays.
            channels = (x for x in others if are_channels(active, x))
            chosen = active if active.visible else next(channels, active)
            self.image.value = chosen.unique_id
            if chosen != active:
                self._listen_to_hidden(active.events.visible, self._follow_active)

    def _follow_document(self) -> None:
        document = self._workspace.document
        source = document and document.source
        if (
            source
            and source.layer.unique_id in self.image.choices
            and not source.has_grid_of(self.source)
        ):
            with self.changed.blocked():
                self.image.value = source.layer.unique_id
                self.axes.value, self.level.value = source.roles, source.level
            self._announce()

    def _on_image(self, _: object = None) -> None:
        layer = self._by_id(self.image.value)
        if layer == self._layer:
            return
        self._layer = layer
        self.reset()
        self._listen.close()
        if layer is not None:
            self._listen(layer.events.contrast_limits, self._on_contrast)
            self._listen(layer.events.scale, self._announce)
            self._listen(layer.events.data, self._describe)
        self._describe()
        self.image_chosen.emit()

    def _on_contrast(self, _: Event) -> None:
        self.contrast_changed.emit()

    def _describe(self, _: object = None) -> None:
        layer = self._layer
        for control in (self.axes, self.level):
            control.offer([])
        if layer is not None:
            levels = levels_of(layer)
            self.axes.offer(
                [(_axes_text(r, levels[0].shape), r) for r in possible_roles(layer)],
            )
            sources = [Source(layer, self.axes.value, i) for i in range(len(levels))]
            self.level.offer((_level_text(source), source.level) for source in sources)
            quick = (
                s.level for s in sources if math.prod(s.spatial_shape) <= _QUICK_VOXELS
            )
            set_quietly(self.level, next(quick, len(levels) - 1))
            for document in self._workspace.documents:
                if (
                    document.source
                    and document.source.layer == layer
                    and document.source.roles in self.axes.choices
                ):
                    set_quietly(self.axes, document.source.roles)
                    set_quietly(self.level, min(document.source.level, len(levels) - 1))
        self._announce()

    def _announce(self, _: object = None) -> None:
        if source := self.source:
            geometry = Source(source.layer, source.roles).geometry
            sizes = " ".join(f"{side:.5g}" for side in geometry.spacing)
            set_quietly(self.voxel_size, f"{sizes} {geometry.unit or ''}".strip())
        self.changed.emit()

    def _set_voxel_size(self) -> None:
        if not self.voxel_size.native.isModified():
            return
        self.voxel_size.native.setModified(False)
        source, words = self.require_source(), self.voxel_size.value.split()
        unit = known_unit(words[-1]) if words else None
        try:
            sides = checked_spacing(
                [float(w.replace(",", ".")) for w in words[: -1 if unit else None]],
                len(source.space),
            )
        except ValueError:
            raise ValueError(
                f"The voxel size must be {len(source.space)} positive numbers, and "
                "then a unit such as Å, nm, µm or mm, or none."
            ) from None
        ratios = np.divide(sides, Source(source.layer, source.roles).geometry.spacing)
        for layer in (source.layer, *self.siblings):
            transform = placement.transform_of(layer)
            for axis, ratio in zip(source.space, ratios, strict=True):
                transform["scale"][axis] *= ratio
                transform["units"][axis] = unit_name(unit)
            placement.place(layer, transform)
        self._announce()


def _axes_text(roles: Roles, shape: tuple[int, ...]) -> str:
    letters = iter("zyx"[-roles.count("space") :])
    names = (next(letters) if role == "space" else role for role in roles)
    return ", ".join(f"{name} {n}" for name, n in zip(names, shape, strict=False))


def _level_text(source: Source) -> str:
    shape = source.spatial_shape
    return f"{'×'.join(map(str, shape))}, {memory.describe(source.run_bytes(shape))}"
