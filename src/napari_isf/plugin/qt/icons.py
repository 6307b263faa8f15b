"""Buttons that show a line drawing, in the colours of napari's theme."""

from collections.abc import Callable

from napari.components import ViewerModel
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QPixmap
from qtpy.QtWidgets import QToolButton

_SVG = (
    '<svg xmlns="http://www.w3.org/2000/svg" width="80" height="80" viewBox="0 0 20 '
    '20"><path d="{}" fill="none" stroke="{}" stroke-width="1.5" '
    'stroke-linecap="round" stroke-linejoin="round"/></svg>'
)


class IconButton(QToolButton):
    """Its text is for screen readers. `outline` is an SVG path, 20 units square."""

    def __init__(
        self,
        viewer: ViewerModel,
        outline: str,
        text: str,
        action: Callable[..., object],
        tip: str,
    ) -> None:
        super().__init__()
        self._viewer, self._outline = viewer, outline
        self.setText(text)
        self.setToolTip(tip)
        self.setIconSize(QSize(20, 20))
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.clicked.connect(action)
        self.match_theme()

    def match_theme(self, _: object = None) -> None:
        theme, picture = get_theme(self._viewer.theme), QPixmap()
        picture.loadFromData(_SVG.format(self._outline, theme.text.as_hex()).encode())
        self.setIcon(QIcon(picture))
        self.setStyleSheet(
            f"QToolButton {{ background: {theme.foreground.as_hex()}; border: none; "
            "border-radius: 3px; padding: 2px } "
            f"QToolButton:hover {{ background: {theme.primary.as_hex()} }} "
            f"QToolButton:checked {{ background: {theme.current.as_hex()} }}"
        )
