"""napari's events, as we use them."""

from collections.abc import Callable, Collection
from typing import Any, Protocol

import numpy as np


class MouseEvent(Protocol):
    """What napari hands to a mouse callback. It publishes no type for that."""

    type: str
    button: int
    modifiers: Collection[str]
    pos: np.ndarray  # In pixels of the canvas.
    position: tuple[float, ...]  # In the world.
    view_direction: np.ndarray
    dims_displayed: list[int]
    delta: np.ndarray
    handled: bool


class Listener:
    """Connects to events or signals, and lets go of them all when its owner closes."""

    def __init__(self) -> None:
        self._connections: list[tuple[Any, Callable[..., Any]]] = []

    def __call__(self, event: Any, callback: Callable[..., Any]) -> None:
        event.connect(callback)
        self._connections.append((event, callback))

    def close(self) -> None:
        while self._connections:
            event, callback = self._connections.pop()
            event.disconnect(callback)
