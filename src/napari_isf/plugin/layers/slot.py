"""A layer that we add and update, and that the user may rename or delete."""

import re
from collections.abc import Callable
from typing import Any

from napari.components import ViewerModel
from napari.layers import Labels, Layer

from .placement import Transform, place


class LayerSlot:
    """The place of one of our layers in the viewer."""

    def __init__(
        self,
        viewer: ViewerModel,
        kind: type[Layer] = Labels,
        on_added: Callable[[Layer], object] | None = None,
        takes_focus: bool = False,
    ) -> None:
        self._viewer, self._kind, self._on_added = viewer, kind, on_added
        self._takes_focus = takes_focus
        self._layer: Layer = None
        self._name = ""  # As we asked. napari numbers a name that is taken.

    @property
    def layer(self) -> Layer | None:
        """The layer, while it is in the viewer."""
        present = self._layer is not None and self._layer in self._viewer.layers
        return self._layer if present else None

    @property
    def was_deleted(self) -> bool:
        return self._layer is not None and self.layer is None

    def holds(self, layer: Layer) -> bool:
        return self._layer is not None and layer == self._layer

    def show(
        self, data: Any, transform: Transform, **first_options: Any
    ) -> Layer | None:
        """Add or update the layer. One that was deleted stays away until `revive`."""
        if self._layer is None:
            active = self._viewer.layers.selection.active
            layer = self._kind(data, **transform, **first_options)
            self.adopt(layer)
            self._name = layer.name
            self._viewer.add_layer(layer)
            if active is not None and not self._takes_focus:
                self._activate(active)
        elif self.layer is not None:
            if self._layer.data is not data:
                editable = self._layer.editable
                self._layer.data = data
                self._layer.editable = editable
            place(self._layer, transform)
        return self.layer

    def adopt(self, layer: Layer) -> None:
        self._layer = layer
        if self._on_added:
            self._on_added(layer)

    def revive(self) -> None:
        self._layer = self.layer

    def rename(self, name: str) -> None:
        """Give the layer a name, unless the user has given it one."""
        if name != self._name and self._is_named_by_us:
            self._layer.name = self._name = name

    @property
    def _is_named_by_us(self) -> bool:
        pattern = rf"{re.escape(self._name)}( \[\d+\])?"
        return self.layer is not None and bool(re.fullmatch(pattern, self._layer.name))

    def drop_number(self) -> None:
        """Rename "organs [1]" to "organs", if that name is free now."""
        if self._is_named_by_us:
            self._layer.name = self._name

    def activate(self) -> None:
        if self.layer is not None:
            self._activate(self._layer)

    def refresh(self) -> None:
        """Redraw the layer, but not its thumbnail, as napari's brush does."""
        if self.layer is not None:
            self._layer.refresh(extent=False, thumbnail=False)

    def raise_above(self, other: Layer | None = None) -> None:
        """Move the layer right above another, or else to the top."""
        layers = self._viewer.layers
        if self.layer is not None:
            active = layers.selection.active
            place = len(layers) if other is None else layers.index(other) + 1
            layers.move(layers.index(self._layer), place)
            self._activate(active)

    def remove(self) -> None:
        layer, self._layer = self.layer, None
        if layer is not None:
            active = self._viewer.layers.selection.active
            self._viewer.layers.remove(layer)
            if active is not None and active != layer:
                self._activate(active)

    def _activate(self, layer: Layer) -> None:
        """Select a layer, hiding the mouse from napari in 3D.

        napari 0.9 raises if it must name a label under a mouse that has not moved since
        the view became 3D.
        """
        viewer, is_over = self._viewer, self._viewer.mouse_over_canvas
        with viewer.events.mouse_over_canvas.blocker():
            viewer.mouse_over_canvas = is_over and viewer.dims.ndisplay == 2
            viewer.layers.selection.active = layer
            viewer.mouse_over_canvas = is_over
