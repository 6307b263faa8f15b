"""Error messages, sizes and keys as text, and napari's notifications."""

import sys

from ...io.space.geometry import Geometry

CONTROL = "Cmd" if sys.platform == "darwin" else "Ctrl"


def notify(text: str, is_error: bool = False) -> None:
    from napari.utils import notifications

    # napari's label would take a name in angle brackets for markup.
    show = notifications.show_error if is_error else notifications.show_info
    show(text.replace("<", "‹").replace(">", "›"))


def explain(error: BaseException) -> str:
    """Describe an error. Ours are sentences already; others get their type in front."""
    if isinstance(error, ValueError):
        return str(error)
    if isinstance(error, MemoryError):
        return (
            "There is not enough memory. Close other images, or use a smaller region."
        )
    return f"{type(error).__name__}: {error}"


def size_text(size: float, geometry: Geometry) -> str:
    if geometry.unit is None:
        return f"{size:,.0f}"
    if (geometry.unit, geometry.ndim) == ("mm", 3) and size >= 1000:
        return f"{size / 1000:,.1f} mL"
    number = f"{size:,.0f}" if size >= 100 else f"{size:.3g}"
    return f"{number} {geometry.unit}{'²³'[geometry.ndim - 2]}"
