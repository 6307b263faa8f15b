"""The keys, while one of our layers is active."""

from collections.abc import Callable, Iterator
from functools import partial

from app_model.types import KeyCode, KeyMod
from napari.layers import Layer
from napari.utils.events import Event

from ...document.history import Redo, Undo
from ..layers.events import bind_if_free, unbind
from ..state.workspace import Controller, Workspace
from .toolbox import Toolbox

_DIGITS_AND_BRACKETS = {*"0123456789[]"}


class Keys(Controller):
    """Binds the keys on each of our layers, except those that others have bound there.

    While one of napari's own tools is in use, its keys keep their meaning.
    """

    def __init__(
        self,
        workspace: Workspace,
        toolbox: Toolbox,
        more: dict[str | int, Callable[[], object]],
    ) -> None:
        super().__init__(workspace)
        self.space_is_held = False
        actions: dict[str | int, Callable[[], object]] = {
            # As text, "Control" would not be Cmd on a Mac.
            KeyMod.CtrlCmd | KeyCode.KeyZ: self.undo,
            KeyMod.CtrlCmd | KeyMod.Shift | KeyCode.KeyZ: self.redo,
            **more,
            "]": partial(toolbox.resize, +1),
            "[": partial(toolbox.resize, -1),
            **{str(n): partial(workspace.choose_organ, n) for n in range(10)},
        }
        self._bindings: dict[str | int, Callable[..., object]] = {
            **{key: self._status.guarded(action) for key, action in actions.items()},
            "Space": self._hold_space,
        }

    def equip(self, layer: Layer) -> None:
        layer.events.mode.connect(self._on_mode)
        self._bind(layer)

    def release(self, layer: Layer) -> None:
        layer.events.mode.disconnect(self._on_mode)
        unbind(layer, self._bindings.values())

    def undo(self) -> None:
        self._workspace.require_document().editor.submit(Undo())

    def redo(self) -> None:
        self._workspace.require_document().editor.submit(Redo())

    def _on_mode(self, event: Event) -> None:
        self._bind(event.source)

    def _bind(self, layer: Layer) -> None:
        naparis = set() if layer.mode == "pan_zoom" else _DIGITS_AND_BRACKETS
        naparis = naparis | ({"Enter"} if layer.mode == "polygon" else set())
        unbind(layer, self._bindings.values())
        for key, action in self._bindings.items():
            if key not in naparis:
                bind_if_free(layer, key, action)

    def _hold_space(self, layer: Layer) -> Iterator[None]:
        mode, layer.mode, self.space_is_held = layer.mode, "pan_zoom", True
        yield
        layer.mode, self.space_is_held = mode, False
