"""The keys, while one of our layers is active."""

from collections.abc import Callable, Iterator
from functools import partial

from napari.layers import Layer

from ..state.status import Status
from ..state.workspace import Workspace
from .toolbox import Toolbox


class Keys:
    """Binds the keys on each of our layers."""

    def __init__(
        self,
        workspace: Workspace,
        status: Status,
        toolbox: Toolbox,
        more: dict[str, Callable[[], object]],
    ) -> None:
        self._workspace, self._status, self._toolbox = workspace, status, toolbox
        self.space_is_held = False
        actions: dict[str, Callable[[], object]] = {
            "Control-Z": self.undo,
            "Control-Shift-Z": self.redo,
            "Control-Y": self.redo,
            **more,
            "]": partial(self.resize, +1),
            "[": partial(self.resize, -1),
            **{str(n): partial(workspace.choose_organ, n) for n in range(10)},
        }
        self._bindings: dict[str, Callable[..., object]] = {
            **{key: status.guarded(action) for key, action in actions.items()},
            "Space": self._hold_space,
        }

    def bind(self, layer: Layer) -> None:
        for key, action in self._bindings.items():
            layer.bind_key(key, action, overwrite=True)

    def unbind(self, layer: Layer) -> None:
        for key in self._bindings:
            layer.bind_key(key, None, overwrite=True)

    def undo(self) -> None:
        done = self._workspace.require_document().labelling.undo()
        self._status.say("Undone." if done else "There is nothing to undo.")

    def redo(self) -> None:
        done = self._workspace.require_document().labelling.redo()
        self._status.say("Redone." if done else "There is nothing to redo.")

    def resize(self, direction: int) -> None:
        layer = self._workspace.viewer.layers.selection.active
        # These keys are also napari's, for its brush.
        if layer.mode in ("paint", "erase"):
            layer.brush_size = max(1, layer.brush_size + direction)
        else:
            self._toolbox.resize(direction)

    def _hold_space(self, layer: Layer) -> Iterator[None]:
        mode, layer.mode, self.space_is_held = layer.mode, "pan_zoom", True
        yield
        layer.mode, self.space_is_held = mode, False
