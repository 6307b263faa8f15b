"""The mouse and the keys, while one of our layers is active."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..annotation.supervoxels import Voxel
from . import picking
from .tools import MOVE

if TYPE_CHECKING:
    from .workspace import Workspace

_LEFT, _MIDDLE = 1, 3
_CLICK_PIXELS = 4  # A press that moves further is a drag.


class Mouse:
    def __init__(self, workspace: "Workspace") -> None:
        self._workspace, self._viewer = workspace, workspace.viewer
        self._under_cursor: Voxel | None = None
        self._space_is_held = False
        self._zoomers: list[Any] = []
        self._layers: list[Any] = []
        self._callbacks = {
            "mouse_drag_callbacks": self._press,
            "mouse_move_callbacks": self._move,
            "mouse_double_click_callbacks": self._click,
            "mouse_wheel_callbacks": self._wheel,
        }
        actions: dict[str, Callable[[], object]] = {
            "Control-Z": self.undo,
            "Control-Shift-Z": self.redo,
            "Control-Y": self.redo,
            "Enter": workspace.tools.accept,
            "]": partial(self._resize, +1),
            "[": partial(self._resize, -1),
            **{str(n): partial(workspace.choose_organ, n) for n in range(10)},
        }
        self._keys: dict[str, Any] = {
            key: workspace.guarded(a) for key, a in actions.items()
        }
        self._keys["Space"] = self._hold_space
        workspace.listen(self._viewer.layers.selection.events.active, self._update)
        workspace.listen(self._viewer.events.mouse_over_canvas, self._leave)
        workspace.listen(self._viewer.dims.events.current_step, self._leave)
        workspace.tools.changed.connect(self._update)

    def equip(self, layer: Any) -> None:
        self._layers = [x for x in self._layers if x in self._viewer.layers] + [layer]
        for name, callback in self._callbacks.items():
            getattr(layer, name).append(callback)
        for key, action in self._keys.items():
            layer.bind_key(key, action, overwrite=True)

    def close(self) -> None:
        for layer in self._layers:
            for name, callback in self._callbacks.items():
                if callback in getattr(layer, name):
                    getattr(layer, name).remove(callback)
            for key in self._keys:
                layer.bind_key(key, None, overwrite=True)
        self._layers = []
        self._update()

    def undo(self) -> None:
        done = self._workspace.require_document().labelling.undo()
        self._workspace.say("Undone." if done else "There is nothing to undo.")

    def redo(self) -> None:
        done = self._workspace.require_document().labelling.redo()
        self._workspace.say("Redone." if done else "There is nothing to redo.")

    def _update(self, _: Any = None) -> None:
        """Two quick clicks are two labels here, so napari must not zoom on them."""
        callbacks = self._viewer.mouse_double_click_callbacks
        if (
            self._viewer.layers.selection.active in self._layers
            and self._workspace.tools.tool is not MOVE
        ):
            self._zoomers += callbacks
            callbacks.clear()
        else:
            callbacks.extend(self._zoomers)
            self._zoomers = []
            self._workspace.tools.clear_hover()

    def _is_ours(self, layer: Any, event: Any) -> bool:
        others = (
            self._space_is_held
            or "Alt" in event.modifiers
            or "Control" in event.modifiers
        )
        return (
            layer.mode == "pan_zoom"
            and self._workspace.tools.tool is not MOVE
            and not others
        )

    def _pick(self, event: Any) -> Voxel | None:
        document, dims = self._workspace.document, self._viewer.dims
        if document is None or document.supervoxels is None:
            return None
        if len(dims.displayed) == 3 and len(document.space) == 3:
            return picking.voxel_on_ray(document, document.supervoxels, event, dims)
        point = picking.point_in_plane(document, event, dims)
        return document.supervoxels.window.to_local(np.floor(point + 0.5).astype(int))

    def _press(self, layer: Any, event: Any) -> Iterator[None]:
        if event.button == _MIDDLE and self._viewer.dims.ndisplay == 2:
            yield from self._pan(event)
        if event.button != _LEFT or not self._is_ours(layer, event):
            return
        if self._viewer.dims.ndisplay == 2 and self._workspace.tools.tool.drags:
            yield from self._stroke(layer, event)
            return
        start, moved = np.array(event.pos), 0.0
        yield
        while event.type == "mouse_move":
            moved = max(moved, np.abs(event.pos - start).max())
            yield
        if max(moved, np.abs(event.pos - start).max()) <= _CLICK_PIXELS:
            self._click(layer, event)

    def _click(self, layer: Any, event: Any) -> None:
        if event.button != _LEFT or not self._is_ours(layer, event):
            return
        try:
            labelling = self._workspace.require_supervoxels()[0].labelling
            with labelling.history.step():
                self._workspace.tools.apply(
                    [self._hit(event)], "Shift" in event.modifiers, set()
                )
        except ValueError as error:
            self._workspace.say(str(error))

    def _hit(self, event: Any) -> Voxel:
        if (voxel := self._pick(event)) is None:
            raise ValueError(
                "There is no supervoxel here. For another time point or region, press "
                "Run again."
                if self._viewer.dims.ndisplay == 2
                else "Nothing is visible there. Click on a structure."
            )
        return voxel

    def _stroke(self, layer: Any, event: Any) -> Iterator[None]:
        workspace, dims = self._workspace, self._viewer.dims
        erase, done = "Shift" in event.modifiers, set[int]()
        layer.mouse_pan = False
        event.handled = True  # Or vispy redraws, to pick a visual.
        try:
            document, supervoxels = workspace.require_supervoxels()
            labelling = document.labelling
            last = picking.point_in_plane(document, event, dims)
            with labelling.history.step():
                while True:
                    # A run goes on.
                    if document.supervoxels not in (None, supervoxels):
                        supervoxels, done = workspace.require_supervoxels()[1], set()
                    here = picking.point_in_plane(document, event, dims)
                    with labelling.at_once():
                        workspace.tools.apply(
                            picking.voxels_between(supervoxels, last, here), erase, done
                        )
                    if event.type == "mouse_release":
                        break
                    last = here
                    yield
            if not done:
                self._hit(event)
        except ValueError as error:
            workspace.say(str(error))
        finally:
            layer.mouse_pan = layer.mode == "pan_zoom"

    def _pan(self, event: Any) -> Iterator[None]:
        camera, axes = self._viewer.scene.camera, list(event.dims_displayed)
        grip = np.array(event.position)[axes]
        yield
        while event.type == "mouse_move":
            camera.center = (
                np.array(camera.center[-2:]) + grip - np.array(event.position)[axes]
            )
            yield

    def _move(self, layer: Any, event: Any) -> None:
        self._under_cursor = self._pick(event) if self._is_ours(layer, event) else None
        self._workspace.tools.hover(self._under_cursor)

    def _leave(self, _: Any) -> None:
        self._under_cursor = None
        self._workspace.tools.clear_hover()

    def _wheel(self, layer: Any, event: Any) -> None:
        turn = np.sum(event.delta)  # Some systems turn Shift and the wheel sideways.
        if "Shift" in event.modifiers and turn and self._is_ours(layer, event):
            self._under_cursor = self._pick(event)
            self._workspace.guarded(partial(self._resize, int(np.sign(turn))))()

    def _resize(self, direction: int) -> None:
        layer = self._viewer.layers.selection.active
        # These keys are also napari's, for its brush.
        if layer.mode in ("paint", "erase"):
            layer.brush_size = max(1, layer.brush_size + direction)
        else:
            self._workspace.tools.resize(self._under_cursor, direction)

    def _hold_space(self, layer: Any) -> Iterator[None]:
        mode, layer.mode, self._space_is_held = layer.mode, "pan_zoom", True
        yield
        layer.mode, self._space_is_held = mode, False
