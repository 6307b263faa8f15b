"""The mouse, while one of our layers is active."""

from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from ..._utils.boxes import corner
from ...document.supervoxels import Voxel
from ..layers.events import MouseEvent
from ..layers.picking import Axes, Ray, Trail, drawn_axes, voxel_in_plane
from ..layers.source import is_scan
from ..layers.undocumented import is_naparis_own
from ..qt.inputs import WheelSteps, notches_of
from ..state.document import Document
from ..state.workspace import Controller, Workspace
from .keys import Keys
from .toolbox import Gestures, Toolbox
from .tools.brush import follow_stroke
from .tools.tool import Gesture

_LEFT, _RIGHT, _MIDDLE = 1, 2, 3
_PAINTING = "paint", "erase", "fill"  # The modes in which a drag of napari's writes.
_CLICK_PIXELS = 4  # A press that moves further is a drag.


class Mouse(Controller):
    """Turns presses, drags and moves into gestures for the chosen tool.

    Its callbacks are the viewer's. A layer's would miss the end of a drag, if another
    layer became active meanwhile.
    """

    def __init__(
        self, workspace: Workspace, toolbox: Toolbox, gestures: Gestures, keys: Keys
    ) -> None:
        super().__init__(workspace)
        self._toolbox, self._keys = toolbox, keys
        self._gestures, self._steps = gestures, WheelSteps()
        self._zoomers: list[Callable[..., object]] = []
        self._callbacks = [
            ("mouse_drag_callbacks", self._press),
            ("mouse_drag_callbacks", self._remind),
            ("mouse_drag_callbacks", self._point),
            ("mouse_move_callbacks", self._move),
            ("mouse_double_click_callbacks", self._click),
            ("mouse_wheel_callbacks", self._wheel),
        ]
        for name, callback in self._callbacks:
            getattr(self._viewer, name).append(callback)

    def close(self) -> None:
        for name, callback in self._callbacks:
            with suppress(ValueError):  # Someone may have cleared the list.
                getattr(self._viewer, name).remove(callback)
        self._toolbox.leave()
        self._let_napari_zoom(True)

    def update(self, _: object = None) -> None:
        """Stop napari's double-click zoom while a tool takes clicks."""
        self._let_napari_zoom(
            self._layer is None or not self._toolbox.tool.takes_clicks
        )

    def _let_napari_zoom(self, may_zoom: bool) -> None:
        callbacks = self._viewer.mouse_double_click_callbacks
        if may_zoom:
            callbacks[:0], self._zoomers = self._zoomers, []
        else:
            self._zoomers += filter(is_naparis_own, callbacks)
            callbacks[:] = [other for other in callbacks if not is_naparis_own(other)]

    @property
    def _layer(self) -> Layer | None:
        """The active layer, if it is ours."""
        layer = self._viewer.layers.selection.active
        return layer if layer is not None and self._workspace.owner_of(layer) else None

    def _is_ours(self, event: MouseEvent) -> bool:
        return (
            (layer := self._layer) is not None
            and layer.mode == "pan_zoom"
            and self._toolbox.tool.takes_clicks
            and not self._keys.space_is_held
            and "Alt" not in event.modifiers
            and (self._toolbox.tool.draws_boxes or not _draws_box(event))
        )

    def _pick(self, event: MouseEvent) -> Voxel | None:
        document, dims = self._workspace.document, self._viewer.dims
        if document is None:
            return None
        if len(dims.displayed) < 3 or len(document.space) < 3:
            return voxel_in_plane(document.image.transform, event, dims)
        shown = document.supervoxels
        crop = shown.crop if shown else document.source and document.source.crop(dims)
        if not crop:
            return None
        return _first_seen(document, Ray(document.image.transform, crop, event, dims))

    def _press(self, viewer: ViewerModel, event: MouseEvent) -> Iterator[None]:
        if (layer := self._layer) is None:
            return
        document, is_flat = self._workspace.owner_of(layer), viewer.dims.ndisplay == 2
        if document is not None:
            document.choose_on(layer)
        if event.button == _MIDDLE and is_flat:
            yield from self._pan(event)
        elif event.button != _LEFT:
            return
        elif document and document.organ_slot.holds(layer) and layer.mode in _PAINTING:
            yield from follow_stroke(self._viewer, document, event)
        elif not self._is_ours(event):
            return
        elif is_flat and self._toolbox.tool.drags:
            yield from self._drag(layer, event)
        elif (yield from _is_click(event)):
            self._click(viewer, event)

    def _remind(self, viewer: ViewerModel, event: MouseEvent) -> Iterator[None]:
        """Tell the user to select the organs layer, if a click hits the image."""
        if (
            event.button == _LEFT
            and is_scan(viewer.layers.selection.active)
            and self._workspace.document is not None
            and self._toolbox.tool.takes_clicks
            and (yield from _is_click(event))
        ):
            self._status.say("To label, select the organs layer in the layer list.")

    def _point(self, _: ViewerModel, event: MouseEvent) -> Iterator[None]:
        """Move the crosshair on a click that labels nothing."""
        workspace = self._workspace
        is_free = event.button == _LEFT and not self._toolbox.tool.takes_clicks
        if (
            (event.button == _RIGHT or is_free)
            and workspace.view_state.shows_planes
            and (yield from _is_click(event))
            and (voxel := self._pick(event))
        ):
            workspace.view_state.go_to(workspace.require_document(), voxel)

    def _axes(self, document: Document) -> Axes:
        return tuple(drawn_axes(self._viewer.dims, len(document.image.roles)))

    def _gesture(self, event: MouseEvent) -> Gesture | None:
        try:
            document = self._workspace.require_document()
        except ValueError as error:
            self._status.say(str(error))
            return None
        erases = "Shift" in event.modifiers
        return Gesture(document, self._axes(document), erases, _draws_box(event))

    def _click(self, _: ViewerModel, event: MouseEvent) -> None:
        if event.button != _LEFT or not self._is_ours(event):
            return
        if gesture := self._gesture(event):
            with self._gestures.making(gesture) as extend:
                if (voxel := self._pick(event)) is None:
                    raise ValueError("Nothing is visible there. Click on a structure.")
                extend([voxel])

    def _drag(self, layer: Layer, event: MouseEvent) -> Iterator[None]:
        if (gesture := self._gesture(event)) is None:
            return
        trail = Trail(self._viewer, gesture.document.image.transform)
        layer.mouse_pan = False
        event.handled = True  # Or vispy redraws, to pick a visual.
        try:
            with self._gestures.making(gesture) as extend:
                extend(trail.extend(event))
                while event.type != "mouse_release":
                    pointer = tuple(event.pos)
                    yield
                    if tuple(event.pos) != pointer:  # Else only the camera has moved.
                        extend(trail.extend(event))
        finally:
            layer.mouse_pan = layer.mode == "pan_zoom"

    def _pan(self, event: MouseEvent) -> Iterator[None]:
        camera, axes = self._viewer.scene.camera, list(event.dims_displayed)
        grip = np.array(event.position)[axes]
        yield
        while event.type == "mouse_move":
            camera.center = (
                np.array(camera.center[-2:]) + grip - np.array(event.position)[axes]
            )
            yield

    def _move(self, _: ViewerModel, event: MouseEvent) -> None:
        document, layer = self._workspace.document, self._layer
        is_free = layer is not None and layer.mode == "pan_zoom"
        if document and document.supervoxels and is_free:
            self._toolbox.hover(self._pick(event), self._axes(document))
        else:
            self._toolbox.leave()

    def _wheel(self, viewer: ViewerModel, event: MouseEvent) -> None:
        if "Shift" not in event.modifiers or not self._is_ours(event):
            return
        if step := self._steps.take(notches_of(event.native), event.native.inverted()):
            self._move(viewer, event)
            self._status.guarded(partial(self._toolbox.resize, step))()


def _is_click(event: MouseEvent) -> Generator[None, None, bool]:
    """Follows a press until its release."""
    start, moved = np.array(event.pos), 0.0
    yield
    while event.type == "mouse_move":
        moved = max(moved, np.abs(event.pos - start).max())
        yield
    return bool(max(moved, np.abs(event.pos - start).max()) <= _CLICK_PIXELS)


def _draws_box(event: MouseEvent) -> bool:
    return "Control" in event.modifiers or "Meta" in event.modifiers  # Cmd, on a Mac.


def _first_seen(document: Document, ray: Ray) -> Voxel | None:
    """An organ or a solid supervoxel that is shown, or else what the image shows."""
    seen, source = np.zeros(len(ray.voxels), bool), document.source
    if (organs := document.organ_slot.layer) is not None and organs.visible:
        values = document.labelling.organ_map(document.layer).at(ray.voxels)
        shown = [o.value for o in document.labelling.organs.values() if o.visible]
        seen = np.isin(values, shown) & ray.unclipped(organs)
    if source is None:
        return ray.first_seen(seen)
    if source.layer.depiction != "plane" and (solid := _in_solids(document, ray)).any():
        return ray.first_seen(seen | solid)
    return ray.first_seen(seen, source.layer, source.values_at)


def _in_solids(document: Document, ray: Ray) -> np.ndarray:
    layer, supervoxels = document.supervoxel_slot.layer, document.supervoxels
    if layer is None or not layer.visible or not supervoxels or document.solid is None:
        return np.zeros(len(ray.voxels), bool)
    local = (ray.voxels - corner(supervoxels.crop.box))[:, document.space]
    labels = supervoxels.shown[tuple(local.T)]
    return document.solid.take(labels, mode="clip") & ray.unclipped(layer)
