"""A document's label layers in the viewer: one Labels layer for each."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Labels, Layer
from napari.utils.events import Event
from psygnal import Signal

from ..._utils.boxes import Box
from ...document.editor import Editor
from ...document.objects import new_numbers
from ...document.organs import Organ
from ..layers.events import Listener
from ..layers.layer_data import layer_colormap
from ..layers.placement import Transform
from ..layers.slot import LayerSlot
from .organ_layer import OrganLayer

ORGAN_FILL = 0.55
Writes = dict[int, list[Box]]


class LabelLayers:
    """Adds, updates and removes napari's layers as the labelling's own come and go.

    Layer 0 is always there. Both dicts have the keys of `Labelling.layers`.
    """

    label_selected = Signal(int)  # With napari's own label box or picker.
    refused = Signal(object, ValueError)  # As `OrganLayer.refused`.

    def __init__(
        self,
        viewer: ViewerModel,
        editor: Editor,
        space: tuple[int, ...],
        equip: Callable[[Layer], object],
        transform_at: Callable[[Box], Transform],
        metadata_at: Callable[[Box, Iterable[Organ]], dict[str, Any]],
    ) -> None:
        self._viewer = viewer
        self._editor = editor
        self._space = space
        self._equip = equip
        self._transform_at, self._metadata_at = transform_at, metadata_at
        self.arrays: dict[int, OrganLayer] = {}
        self.slots: dict[int, LayerSlot] = {}
        self._listeners: dict[int, Listener] = {}
        self.follow()

    @property
    def layers(self) -> list[Labels]:
        """Those that are in the viewer, from the bottom up."""
        slots = (self.slots[key] for key in self._organs if key in self.slots)
        return [slot.layer for slot in slots if slot.layer is not None]

    @property
    def may_differ(self) -> bool:
        return any(array.may_differ for array in self.arrays.values())

    def key_of(self, layer: Layer | None) -> int | None:
        return next(
            (key for key, slot in self.slots.items() if slot.holds(layer)), None
        )

    def write_finder(self) -> Callable[[], Writes]:
        """Return a thread-safe search for changed boxes, for `take_writes`."""
        finders = {key: array.write_finder() for key, array in self.arrays.items()}
        return lambda: {key: find() for key, find in finders.items()}

    def take_writes(self, writes: Writes | None = None) -> None:
        """Make edits of what others wrote to the layers; by default, anywhere."""
        for key, array in list(self.arrays.items()):
            array.take_writes(None if writes is None else writes.get(key, []))

    def cover(self, box: Box) -> None:
        for array in list(self.arrays.values()):
            array.cover(box)

    def follow(self) -> None:
        """Take up the editor's layers and voxels."""
        for key in self.arrays.keys() - self._organs.keys():
            self._listeners.pop(key).close()
            self.arrays.pop(key).close()
            self.slots.pop(key).remove()
        for key in self._organs:
            if key in self.arrays:
                self.arrays[key].follow()
            else:
                self._add(key)

    def show(self, visible: bool = True) -> None:
        """Add or update all layers, but for those that the user has deleted."""
        for key in self._organs:
            self._place(key, visible or key != 0)

    def describe(self) -> None:
        """Take up the organs' names, colours and layers."""
        for key in self._organs:
            self._describe(key)

    def revive(self, key: int) -> None:
        """Bring back a further layer that the user has deleted."""
        if key and self.slots[key].layer is None and self.slots[0].layer is not None:
            self.slots[key].revive()
            self._place(key)

    def select(self, key: int, value: int) -> None:
        """Give napari's brush an organ, and activate its layer in place of another."""
        for other, organs in self._organs.items():
            if other >= 0 and (layer := self.slots[other].layer) is not None:
                own = [organ.value for organ in organs] or [0]
                kept = layer.selected_label if layer.selected_label in own else own[0]
                with self.label_selected.blocked():
                    layer.selected_label = value if other == key else kept
        active, layer = self._viewer.layers.selection.active, self.slots[key].layer
        if layer is not None and self.key_of(active) not in (None, key):
            mode, size = active.mode, active.brush_size
            self.slots[key].activate()
            layer.mode, layer.brush_size = mode, size

    def close(self) -> None:
        for key, array in self.arrays.items():
            array.close()
            self._listeners[key].close()

    @property
    def _organs(self) -> dict[int, tuple[Organ, ...]]:
        return self._editor.shown.labelling.layers

    def _add(self, key: int) -> None:
        array = self.arrays[key] = OrganLayer(self._editor, self._space, key)
        slot = self.slots[key] = LayerSlot(
            self._viewer, Labels, partial(self._watch, key), key == 0
        )
        listen = self._listeners[key] = Listener()
        listen(array.redrawn, slot.refresh)
        listen(array.refused, self._refuse)
        listen(array.replaced, partial(self._replace, key))
        if key and self.slots[0].layer is not None:
            array.cover(self.arrays[0].box)
            self._place(key)

    def _refuse(self, labels: Any, error: ValueError) -> None:
        self.refused.emit(labels, error)

    def _replace(self, key: int) -> None:
        if self.slots[key].layer is not None:
            self._place(key)

    def _place(self, key: int, visible: bool = True) -> None:
        array, slot, lower = self.arrays[key], self.slots[key], self._lower(key)
        is_new = slot.layer is None
        with array.placing(), self.label_selected.blocked():
            slot.show(
                array.data,
                self._transform_at(array.box),
                name=self._name(key),
                opacity=ORGAN_FILL,
                blending="translucent_no_depth",  # In 3D, through solid supervoxels.
                visible=visible,
                colormap=layer_colormap(self._organs[key]),
            )
        if is_new and lower is not None:
            slot.raise_above(lower)
        self._describe(key, recolor=not is_new)

    def _lower(self, key: int) -> Labels | None:
        keys = list(self._organs)
        below = (self.slots[other].layer for other in reversed(keys[: keys.index(key)]))
        return next((layer for layer in below if layer is not None), None)

    def _name(self, key: int) -> str:
        if key < 0:
            return self._organs[key][0].name
        return f"organs {key + 1}" if key else "organs"

    def _describe(self, key: int, recolor: bool = True) -> None:
        organs, layer = self._organs[key], self.slots[key].layer
        if layer is None:
            return
        self.slots[key].rename(self._name(key))
        layer.metadata = self._metadata_at(self.arrays[key].box, organs)
        if key >= 0:
            layer.features = {
                "index": [o.value for o in organs],
                "name": [o.name for o in organs],
            }
        if recolor:
            with self.label_selected.blocked():  # napari announces its label again.
                layer.colormap = layer_colormap(organs)

    def _watch(self, key: int, layer: Labels) -> None:
        self.arrays[key].watch(layer)
        if key < 0:
            if layer.data.dtype != self.arrays[key].data.dtype:  # It is being adopted.
                with self.arrays[key].placing():
                    layer.data = self.arrays[key].data
            objects = self._editor.shown.labelling.map_of(key)
            layer.selected_label = int(new_numbers(objects, 1)[0])
        else:
            self._listeners[key](layer.events.selected_label, self._on_label)
        self._equip(layer)

    def _on_label(self, event: Event) -> None:
        self.label_selected.emit(int(event.source.selected_label))
