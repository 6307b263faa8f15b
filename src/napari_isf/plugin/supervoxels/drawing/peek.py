"""Holding a key shows the bare image."""

from collections.abc import Iterator

from napari.components import ViewerModel
from napari.layers import Layer

from ...layers.events import bind_if_free, unbind
from ...layers.source import is_scan

_KEY = "H"


class Peek:
    """Hides every layer that is no scan, until the key is let go."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        # Kept, so that another press mends a release that went to another window.
        self._hidden: list[Layer] = []
        bind_if_free(viewer, _KEY, self._hold)

    def close(self) -> None:
        self._restore()
        unbind(self._viewer, [self._hold])

    def _hold(self, _: ViewerModel) -> Iterator[None]:
        for layer in reversed(self._viewer.layers):
            if layer.visible and not is_scan(layer):
                self._hidden.append(layer)
                layer.visible = False
        yield
        self._restore()

    def _restore(self) -> None:
        while self._hidden:
            self._hidden.pop().visible = True
