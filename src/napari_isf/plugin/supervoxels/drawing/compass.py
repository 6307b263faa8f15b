"""Letters at the canvas's edges that name the patient's sides, as in radiology."""

from napari.components import ViewerModel
from napari.components.overlays import TextOverlay

from ....io.space.geometry import OPPOSITE
from ...layers import placement
from ...layers.picking import drawn_axes
from ...layers.source import Source

_EDGES = ("top_center", "bottom_center", "middle_left", "middle_right")


def show_compass(viewer: ViewerModel, source: Source | None) -> None:
    letters = _letters(viewer, source)
    overlays = viewer.canvas.overlays
    for index, edge in enumerate(_EDGES):
        key = f"isf_{edge}"
        if letters and key not in overlays:
            overlays[key] = TextOverlay(
                position=edge, font_size=14, color="orange", box=False
            )
        if key in overlays:
            overlays[key].text = letters[index : index + 1]
            overlays[key].visible = bool(letters)


def _letters(viewer: ViewerModel, source: Source | None) -> str:
    directions = source and source.geometry.directions
    if not (source and directions) or viewer.dims.ndisplay == 3:
        return ""
    matrix, letters = placement.matrix_of(source.transform), ""
    axes = drawn_axes(viewer.dims, len(source.roles))
    for axis, runs in zip(axes, viewer.scene.camera.orientation2d, strict=True):
        if axis not in source.space or abs(matrix[:-1, axis]).argmax() != axis:
            return ""
        end = directions[source.space.index(axis)]
        forward = (str(runs) in ("down", "right")) == (matrix[axis, axis] > 0)
        letters += OPPOSITE[end] + end if forward else end + OPPOSITE[end]
    return letters
