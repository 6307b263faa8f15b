"""napari's events and key bindings, as we use them."""

from collections.abc import Callable, Collection
from contextlib import suppress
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
    native: Any  # Qt's event.
    handled: bool


def bind_if_free(owner: Any, key: str | int, action: Callable[..., object]) -> None:
    """Bind a key on a layer or a viewer, unless another plugin has bound it there."""
    with suppress(ValueError):
        owner.bind_key(key, action)


def unbind(owner: Any, actions: Collection[Callable[..., object]]) -> None:
    for key, action in list(owner.keymap.items()):
        if action in actions:
            owner.bind_key(key, None, overwrite=True)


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
