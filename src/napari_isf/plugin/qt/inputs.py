"""Buttons, lists and sliders that leave the keyboard to the canvas."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Slider, Widget
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QKeyEvent, QWheelEvent
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QLineEdit,
    QMenu,
    QPushButton,
)

_NOTCH = 120  # In eighths of a degree.


def button(text: str, action: Callable[..., object], tip: str) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tip)
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # Space must go on panning the canvas.
    made.clicked.connect(action)
    return made


def menu_button(
    text: str, tip: str, actions: dict[str, Callable[..., None]]
) -> QPushButton:
    made = button(text, lambda: None, tip)
    made.setMenu(QMenu(made))
    fill_menu(made.menu(), actions)
    return made


def fill_menu(
    menu: QMenu, actions: Mapping[str, Callable[..., None]], if_none: str = ""
) -> None:
    """Replace a menu's entries. Their titles may hold users' names."""
    menu.clear()
    for title, action in actions.items():
        menu.addAction(title.replace("&", "&&")).triggered.connect(action)
    if if_none and not actions:
        menu.addAction(if_none).setEnabled(False)


def switch(text: str, action: Callable[[bool], object], tip: str) -> CheckBox:
    made = CheckBox(text=text, tooltip=tip)
    made.native.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    made.changed.connect(action)
    return made


class DynamicComboBox(ComboBox):
    """A combo box whose items follow the viewer."""

    def reset_choices(self, *_: object) -> None:
        """Keep the items, which magicgui would drop whenever the dock moves."""

    def offer(self, choices: Iterable[tuple[str, Any]]) -> None:
        """Replace the items without a signal, keeping the value if possible."""
        choices, value = list(choices), self.value
        with self.changed.blocked():
            self.choices = []
            self.choices = choices
            for index, (_, data) in enumerate(choices):
                if data == value:
                    self.native.setCurrentIndex(index)


class Entry(QLineEdit):
    """A text box that keeps Enter from the layer, where it would accept a preview."""

    def keyPressEvent(self, event: QKeyEvent) -> None:
        super().keyPressEvent(event)
        event.accept()


def slider(**options: Any) -> Slider:
    made = Slider(**options)
    # Its number box, even if hidden, would take the keyboard at each new value.
    made.native.findChild(QAbstractSpinBox).setEnabled(False)
    return made


def timer(
    milliseconds: int, action: Callable[[], object], repeats: bool = False
) -> QTimer:
    made = QTimer()
    made.setInterval(milliseconds)
    made.setSingleShot(not repeats)
    made.timeout.connect(action)
    return made


@contextmanager
def keeping_focus(widget: Widget) -> Iterator[None]:
    """Keep the keyboard focus, which an integer box takes whenever code changes it."""
    window = widget.native.window()
    before = window.focusWidget()
    yield
    if before is None:
        widget.native.clearFocus()
    elif window.focusWidget() is not before:
        before.setFocus()


def set_quietly(widget: Widget, value: Any) -> None:
    with widget.changed.blocked():
        widget.value = value


def notches_of(event: QWheelEvent) -> float:
    """Count a wheel's notches on both axes, as Shift may turn it sideways."""
    return (event.angleDelta().x() + event.angleDelta().y()) / _NOTCH


class WheelSteps:
    """Adds up a trackpad's fractions of a notch, as napari does for its slices."""

    def __init__(self) -> None:
        self._rest = 0.0

    def take(self, notches: float, is_inverted: bool) -> int:
        """Return 1 for away from the user, -1 for towards, or 0 until a notch is full.

        A Mac's natural scrolling inverts the numbers, and Qt tells of that.
        """
        self._rest += max(-1, min(1, -notches if is_inverted else notches))
        self._rest -= (step := math.trunc(round(self._rest, 6)))
        return step
