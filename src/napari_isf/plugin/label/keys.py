"""The keys, while one of our layers is active, and the buttons for undo."""

from collections.abc import Callable, Iterator
from functools import partial

from app_model.types import KeyCode, KeyMod
from napari.layers import Layer
from napari.utils.events import Event

from ...document.history import Redo, Undo
from ..layers.events import bind_if_free, unbind
from ..qt.icons import IconButton
from ..qt.messages import CONTROL
from ..state.workspace import Controller, Workspace
from .toolbox import Toolbox

_DIGITS_AND_BRACKETS = {*"0123456789[]"}
_UNDO_ICON = "M7 3L3 7l4 4M3 7h9a4.5 4.5 0 0 1 0 9H7"
_REDO_ICON = "M13 3l4 4-4 4M17 7H8a4.5 4.5 0 0 0 0 9h5"
_HELP = (
    "use <1> to <9> to choose an organ, hold <space> to move the camera, hold <H> to "
    "see the bare image"
)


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
            **{tool.key: partial(toolbox.take_up, tool) for tool in toolbox.tools},
            "]": partial(toolbox.resize, +1),
            "[": partial(toolbox.resize, -1),
            **{str(n): partial(workspace.choose_organ, n) for n in range(10)},
        }
        self._bindings: dict[str | int, Callable[..., object]] = {
            **{key: self._status.guarded(action) for key, action in actions.items()},
            "Space": self._hold_space,
        }
        self.buttons = [
            IconButton(self._viewer, icon, name, self._status.guarded(action), tip)
            for icon, name, action, tip in (
                (_UNDO_ICON, "Undo", self.undo, f"Undo ({CONTROL}+Z)"),
                (_REDO_ICON, "Redo", self.redo, f"Redo ({CONTROL}+Shift+Z)"),
            )
        ]
        for one in self.buttons:
            workspace.listen(self._viewer.events.theme, one.match_theme)

    def equip(self, layer: Layer) -> None:
        layer.events.mode.connect(self._on_mode)
        layer.events.help.connect(self._on_help)
        self._bind(layer)

    def release(self, layer: Layer) -> None:
        layer.events.mode.disconnect(self._on_mode)
        layer.events.help.disconnect(self._on_help)
        unbind(layer, self._bindings.values())
        layer.help = ""

    def undo(self) -> None:
        self._workspace.require_document().editor.submit(Undo())

    def redo(self) -> None:
        self._workspace.require_document().editor.submit(Redo())

    def _on_mode(self, event: Event) -> None:
        self._bind(event.source)

    def _on_help(self, event: Event) -> None:
        """Replace napari's hint, which offers the digits for its own tools."""
        if event.source.mode == "pan_zoom":
            event.source.help = _HELP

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
