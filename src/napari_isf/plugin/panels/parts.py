"""Small pieces that the panels share."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, Slider, Widget
from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from ...io.names import split_name


class Text(QLabel):
    """A label that wraps, and never takes a user's text for markup."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setMinimumWidth(1)
        self.say(text)

    def say(self, text: str, is_error: bool = False) -> None:
        self.setText(text)
        self.setStyleSheet("color: #e5484d; font-weight: bold" if is_error else "")
        self.setHidden(not text)


def native(widget: Any) -> QWidget:
    return widget.native if isinstance(widget, Widget) else widget


def button(text: str, action: Callable[..., object], tip: str) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tip)
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # Space must go on panning the canvas.
    made.clicked.connect(action)
    return made


def _box(layout: Any, widgets: Iterable[Any]) -> QWidget:
    box = QWidget()
    box.setLayout(layout)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(native(widget))
    return box


def row(*widgets: Any) -> QWidget:
    return _box(QHBoxLayout(), widgets)


def column(*widgets: Any) -> QWidget:
    return _box(QVBoxLayout(), widgets)


class _Page(QScrollArea):
    def sizeHint(self) -> QSize:
        """The canvas needs the room more than the controls do."""
        return QSize(300, 500)


def page(*widgets: Any) -> QScrollArea:
    """A column that scrolls on a screen too small for it."""
    content = column(*widgets)
    content.layout().setContentsMargins(4, 4, 4, 2)
    content.layout().addStretch()
    area = _Page()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    # A long name must not widen the dock.
    for combo in content.findChildren(QComboBox):
        combo.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        combo.setMinimumContentsLength(6)
    return area


class Form(QWidget):
    """magicgui widgets beside their labels. A row can be hidden whole."""

    def __init__(self, *widgets: Widget) -> None:
        super().__init__()
        self._layout = QFormLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(3)
        self._layout.setFieldGrowthPolicy(
            QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow
        )
        for widget in widgets:
            if isinstance(widget, Container):
                widget.margins = (0, 0, 0, 0)
            widget.native.setSizePolicy(
                QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed
            )
            label = QLabel("" if isinstance(widget, CheckBox) else widget.label)
            label.setToolTip(widget.tooltip or "")
            self._layout.addRow(label, widget.native)

    def show_row(self, widget: Widget, shown: bool) -> None:
        widget.native.setVisible(shown)
        self._layout.labelForField(widget.native).setVisible(shown)


class Listing(ComboBox):
    """A combo box whose items follow the viewer."""

    def reset_choices(self, *_: Any) -> None:
        """magicgui would empty it whenever the dock moves."""

    def offer(self, choices: Iterable[tuple[str, Any]]) -> None:
        """Replace the items without a signal, keeping the value if possible."""
        choices, value = list(choices), self.value
        with self.changed.blocked():
            self.choices = []
            self.choices = choices
            for index, (_, data) in enumerate(choices):
                if data == value:
                    self.native.setCurrentIndex(index)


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
    """An integer box takes the keyboard whenever code changes it."""
    window = widget.native.window()
    before = window.focusWidget()
    yield
    if before is None:
        widget.native.clearFocus()
    elif window.focusWidget() is not before:
        before.setFocus()


def set_quietly(widget: Any, value: Any) -> None:
    with widget.changed.blocked():
        widget.value = value


def ask_open(parent: QWidget, title: str, pattern: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, "", pattern)
    return Path(name) if name else None


def ask_save(
    parent: QWidget, title: str, suggestion: Path, kinds: dict[str, tuple[str, ...]]
) -> Path | None:
    """A path to write, with any overwriting confirmed. The first kind leads."""
    filters = {
        f"{kind} ({' '.join('*' + e for e in ends)})": ends
        for kind, ends in kinds.items()
    }
    name, chosen = QFileDialog.getSaveFileName(
        parent, title, str(suggestion), ";;".join(filters)
    )
    if not name:
        return None
    path = Path(name)
    known = tuple(ending for endings in kinds.values() for ending in endings)
    endings = filters.get(chosen, known)
    stem, ending = split_name(path)
    if not path.name.lower().endswith(known):
        path = path.with_name(path.name + endings[0])
    elif ending == split_name(suggestion)[1] and ending not in endings:
        path = path.with_name(stem + endings[0])  # Only the kind was changed.
    if (
        path != Path(name)
        and path.exists()
        and not confirm(parent, f"Replace {path.name}?")
    ):
        return None
    return path


def confirm(parent: QWidget, question: str) -> bool:
    buttons = QMessageBox.StandardButton
    box = QMessageBox(
        QMessageBox.Icon.Question,
        "napari-isf",
        question,
        buttons.Yes | buttons.No,
        parent,
    )
    box.setTextFormat(Qt.TextFormat.PlainText)
    return box.exec() == buttons.Yes
