"""Labels, rows, forms, popups and pages."""

from collections.abc import Iterable

from magicgui.widgets import CheckBox, Container, Widget
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtGui import QKeyEvent
from qtpy.QtWidgets import (
    QApplication,
    QBoxLayout,
    QComboBox,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)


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


def native(widget: Widget | QWidget) -> QWidget:
    return widget.native if isinstance(widget, Widget) else widget


def _box(layout: QBoxLayout, widgets: Iterable[Widget | QWidget]) -> QWidget:
    box = QWidget()
    box.setLayout(layout)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for widget in widgets:
        layout.addWidget(native(widget))
    return box


def row(*widgets: Widget | QWidget) -> QWidget:
    return _box(QHBoxLayout(), widgets)


def column(*widgets: Widget | QWidget) -> QWidget:
    return _box(QVBoxLayout(), widgets)


def rule() -> QWidget:
    """A line between two groups of controls."""
    made = QWidget()
    made.setFixedHeight(17)
    made.setStyleSheet("margin: 8px 0; border-top: 1px solid #80808080")
    return made


class _Panel(QFrame):
    """A popup's window."""

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Pass on to napari the keys that no control has used, such as undo."""
        if event.key() in (Qt.Key.Key_Escape, Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.hide()
        else:
            self.keyReleaseEvent(event)

    def keyReleaseEvent(self, event: QKeyEvent) -> None:
        QApplication.sendEvent(self.parent().parent(), event)

    def hideEvent(self, _: QEvent) -> None:
        """Take what is typed, as closing a popup moves no focus."""
        for box in self.findChildren(QLineEdit):
            if box.isModified():
                box.editingFinished.emit()


class Popup(QPushButton):
    """A button that opens further controls below it, until a click elsewhere."""

    def __init__(self, title: str, tip: str, *widgets: Widget | QWidget) -> None:
        super().__init__(f"{title} ▾")
        self.setToolTip(tip)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.panel = _Panel(self, Qt.WindowType.Popup)
        self.panel.setObjectName("popup")
        self.panel.setStyleSheet("#popup { border: 1px solid #808080 }")
        # The click that closes it must not label the canvas.
        self.panel.setAttribute(Qt.WidgetAttribute.WA_NoMouseReplay)
        layout = QVBoxLayout(self.panel)
        layout.setSizeConstraint(QVBoxLayout.SizeConstraint.SetFixedSize)
        layout.addWidget(column(*widgets))
        _keep_narrow(self.panel, 16)
        self.clicked.connect(self._open)

    def closing_on_use(self) -> "Popup":
        """Let its buttons close it, as a click on the canvas comes next."""
        for one in self.panel.findChildren(QPushButton):
            if one.menu() is None:
                one.clicked.connect(self.panel.hide)
        return self

    def _open(self) -> None:
        self.panel.adjustSize()
        place, screen = self.panel.rect(), self.screen().availableGeometry()
        place.moveTopLeft(self.mapToGlobal(self.rect().bottomLeft()))
        place.moveRight(min(place.right(), screen.right()))
        if place.bottom() > screen.bottom():
            place.moveBottom(self.mapToGlobal(self.rect().topLeft()).y())
        self.panel.move(place.x(), max(place.y(), screen.top()))
        self.panel.show()


class _Page(QScrollArea):
    """A scroll area that asks for little room."""

    def sizeHint(self) -> QSize:
        """Ask for little room, which the canvas needs more than the controls do."""
        return QSize(300, 500)


def page(*widgets: Widget | QWidget) -> QScrollArea:
    """A column that scrolls on a screen too small for it."""
    content = column(*widgets)
    content.layout().setContentsMargins(4, 4, 4, 2)
    content.layout().addStretch()
    area = _Page()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    _keep_narrow(content, 6)
    return area


def _keep_narrow(parent: QWidget, letters: int) -> None:
    """Keep a long name in a list from widening its window."""
    for combo in parent.findChildren(QComboBox):
        combo.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        combo.setMinimumContentsLength(max(letters, combo.minimumContentsLength()))


class Form(QWidget):
    """A form of magicgui widgets beside their labels. A row can be hidden whole."""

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
