"""Highlights in the 3D view, where each is a layer. In 2D the overlay holds them."""

from functools import partial

import numpy as np
from napari.layers import Labels, Layer, Points, Vectors

from ...layers.layer_data import one_color
from ...layers.slot import LayerSlot
from ...state.document import Document
from ...state.highlights import (
    COLORS,
    HOVER,
    PATH,
    SEEDS,
    TRAILS,
    TREE,
    Highlight,
    Lines,
    Tint,
)
from ...state.workspace import Controller, Workspace

_THROUGH_SOLIDS = "translucent_no_depth"
_UNDER_CURSOR = HOVER, TREE, PATH  # They soon come back, and adding a layer is slow.
_VOXELS_WIDE = {TRAILS: 0.4, TREE: 0.04, PATH: 0.6}  # A tree has a line in every voxel.


class HighlightLayers(Controller):
    """Shows highlights as layers, and removes those that are no longer used."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._drawn: dict[str, tuple[Document, Highlight]] = {}

    def draw(self) -> None:
        document, is_3d = self._workspace.document, self._viewer.dims.ndisplay == 3
        wanted = document.highlights if document and is_3d else {}
        for name, (owner, old) in list(self._drawn.items()):
            if wanted.get(name) is not old:
                del self._drawn[name]
                self._jobs.drop(name, owner)
                slot = owner.highlight_slots.get(name)
                if slot and slot.layer and not (owner is document and name in wanted):
                    slot.layer.visible = False
                    if name not in _UNDER_CURSOR:
                        self._jobs.at_rest("put away", self.put_away)
        for name in wanted.keys() - self._drawn.keys():
            assert document is not None
            self._drawn[name] = document, wanted[name]
            self._start(document, name, wanted[name])

    def put_away(self, _: object = None) -> None:
        for document in self._workspace.documents:
            for name, slot in list(document.highlight_slots.items()):
                if self._drawn.get(name, (None,))[0] is not document:
                    del document.highlight_slots[name]
                    slot.remove()

    def reset(self, _: object = None) -> None:
        """Remove the layers and draw anew, once napari has changed the view."""
        for slot in self._forget():
            self._jobs.later(slot.remove)
        self._jobs.later(self.draw)

    def close(self) -> None:
        for slot in self._forget():
            slot.remove()

    def _forget(self) -> list[LayerSlot]:
        for name, (owner, _) in self._drawn.items():
            self._jobs.drop(name, owner)
        self._drawn, slots = {}, list[LayerSlot]()
        for document in self._workspace.documents:
            slots += document.highlight_slots.values()
            document.highlight_slots = {}
        return slots

    def _start(self, document: Document, name: str, highlight: Highlight) -> None:
        if isinstance(highlight, Tint):
            show = partial(self._show_tint, document, name, highlight)
            work = partial(highlight.mask_at, ...)
            self._jobs.start(name, work, show, owner=document)
        elif name == SEEDS:
            self._show_dots(document, name, highlight)
        else:
            self._show_lines(document, name, highlight)

    def _show_dots(self, document: Document, name: str, lines: Lines) -> None:
        layer = self._slot(document, name, Points).show(
            lines.dots,
            document.image.transform,
            name=name,
            face_color=np.array([COLORS[name]]),
            border_width=0,
            **document.point_size(6),
        )
        if layer is not None:
            layer.selected_data, layer.editable, layer.visible = set(), False, True

    def _show_tint(
        self, document: Document, name: str, tint: Tint, mask: np.ndarray
    ) -> None:
        *color, opacity = COLORS[name]
        layer = self._slot(document, name, Labels).show(
            tint.crop.expand(mask.view(np.uint8)),
            document.transform_at(tint.crop.box),
            name=name,
            colormap=one_color((*color, 1)),
            opacity=opacity,
            blending=_THROUGH_SOLIDS,
        )
        if layer is not None:
            layer.editable, layer.visible = False, True

    def _show_lines(self, document: Document, name: str, lines: Lines) -> None:
        slot = self._slot(document, name, Vectors)
        (starts, ends) = lines.ends.swapaxes(0, 1)
        if len(starts):
            slot.show(
                np.stack([starts, ends - starts], axis=1).astype(float),
                document.image.transform,
                name=name,
                vector_style="line",
                edge_color=np.array([COLORS[name]]),
                edge_width=_VOXELS_WIDE[name],
                opacity=1,
                blending=_THROUGH_SOLIDS,
            )
        if slot.layer is not None:
            slot.layer.visible = bool(len(starts))

    def _slot(self, document: Document, name: str, kind: type) -> LayerSlot:
        def on_added(layer: Layer) -> None:
            self._workspace.layer_added.emit(layer)
            self._jobs.later(partial(_sort, document), document)

        new = LayerSlot(self._viewer, kind, on_added)
        return document.highlight_slots.setdefault(name, new)


def _sort(document: Document) -> None:
    for name in COLORS:
        if name in document.highlight_slots:
            document.highlight_slots[name].raise_above()
