"""Asking for a file, or for consent."""

import html
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QApplication,
    QFileDialog,
    QInputDialog,
    QMessageBox,
    QWidget,
)

from ...io.names import split_name


def ask_open(parent: QWidget, title: str, pattern: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, "", pattern)
    return Path(name) if name else None


def ask_folder(parent: QWidget, title: str) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title)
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


def ask_text(parent: QWidget, question: str, text: str) -> str:
    """Ask for a line of text. It is empty if the user cancels."""
    label = f"<p>{html.escape(question)}</p>"
    answer, is_given = QInputDialog.getText(parent, "napari-isf", label, text=text)
    return answer.strip() if is_given else ""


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


def choose(question: str, *answers: str) -> int:
    """The answer's index. Closing the box gives the first."""
    box = QMessageBox(QApplication.activeWindow())
    box.setWindowTitle("napari-isf")
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(question)
    buttons = [box.addButton(x, QMessageBox.ButtonRole.AcceptRole) for x in answers]
    box.setEscapeButton(buttons[0])
    box.exec()
    return buttons.index(box.clickedButton())
