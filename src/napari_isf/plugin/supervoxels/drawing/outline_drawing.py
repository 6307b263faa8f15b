"""The overlay of any section: thin outlines, and the highlights."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from napari.components import Dims
from napari.layers import Labels
from napari.utils.colormaps import CyclicLabelColormap

from ....document.organs import Organ
from ....document.supervoxels import Supervoxels
from ...layers.layer_data import preview_colormap
from ...layers.sections import Section, crop_section_reader, section_reader
from ...state.document import Document
from ...state.highlights import CHANGED, COLORS, Highlight, Lines, Tint

OUTLINE, CROSSHAIR = 1, 2
HIGHLIGHTS = {name: 3 + 2 * i for i, name in enumerate(COLORS)}  # The next is fainter.
_FIRST_ORGAN = 3 + 2 * len(COLORS)
CROSSHAIR_COLOR = (1.0, 0.9, 0.2, 0.8)
CROSSHAIR_GAP = 8  # In pixels, so that the voxel itself can be seen.
_OUTLINE_COLOR = (0.0, 0.65, 0.9, 0.75)  # Shows on black and on white.
_ORGAN_COLORS = 256 - _FIRST_ORGAN
_FAINT = (1, 1, 1, 0.65)


class ScreenOverlay(NamedTuple):
    """The parts of a document that are drawn at the screen's resolution."""

    supervoxels: Supervoxels | None
    zooms: list[Labels]  # The labeller's own supervoxels.
    organs: list[tuple[Labels, Organ | None]]  # Each with its row, if it holds objects.
    colors: tuple[Organ, ...]
    highlights: dict[str, Highlight]

    @classmethod
    def of(cls, document: Document, with_organs: bool) -> "ScreenOverlay":
        labelling, slots = document.labelling, document.label_layers.slots
        rows = [
            (slots[key], labelling.organs.get(-key))
            for key in labelling.layers
            if key in slots
        ]
        organs = [*rows, (document.preview_slot, None)] if with_organs else []
        is_outlined = document.is_outlined and document.supervoxel_slot.layer
        return cls(
            document.supervoxels if is_outlined else None,
            [*filter(None, [document.zoom_slot.layer])],
            [(slot.layer, row) for slot, row in organs if slot.layer is not None],
            tuple(labelling.organs.values()) if with_organs else (),
            {x: document.highlights[x] for x in COLORS if x in document.highlights},
        )

    def palette(self) -> np.ndarray:
        colors = np.zeros((256, 4))
        colors[[OUTLINE, CROSSHAIR]] = _OUTLINE_COLOR, CROSSHAIR_COLOR
        for name, number in HIGHLIGHTS.items():
            colors[number : number + 2] = np.multiply(COLORS[name], [(1,) * 4, _FAINT])
        if self.organs:
            values = np.arange(1, _ORGAN_COLORS + 1, dtype=np.uint8)
            colors[_FIRST_ORGAN:] = _colormap(self.colors).map(values)
        return colors

    def drawer(
        self, document: Document, section: Section, dims: Dims, densest: float = 1
    ) -> Callable[[], np.ndarray]:
        """Return a thread-safe job that draws the overlay as indices of the palette.

        Outlines that would cover more than `densest` of their layer are left out.
        """
        grid, layer = document.image.transform, document.supervoxel_slot.layer
        outlined = [
            section_reader(x, section, grid, dims) for x in self.zooms if x.visible
        ]
        organs = [
            (section_reader(x, section, grid, dims), row)
            for x, row in self.organs
            if x.visible
        ]
        if (shown := self.supervoxels) and layer is not None and layer.visible:
            outlined.append(crop_section_reader(shown.crop, shown.shown_at, section))

        def draw() -> np.ndarray:
            drawing = np.zeros(section.shape, np.uint8)
            for name, tint in self.highlights.items():
                if isinstance(tint, Tint) and (
                    cut := crop_section_reader(*tint, section)
                ):
                    box, mask = cut()
                    _stamp(drawing[box], mask, HIGHLIGHTS[name])
            for box, labels in (cut() for cut in outlined if cut):
                lines = _between(labels)
                if np.count_nonzero(lines) <= densest * lines.size:
                    # Changed voxels lie along the borders, which must not hide them.
                    lines &= drawing[box] != HIGHLIGHTS[CHANGED]
                    _stamp(drawing[box], lines, OUTLINE)
            for (box, labels), row in ((cut(), row) for cut, row in organs if cut):
                rim = _rim(labels)
                values = row.value if row else labels[rim]
                drawing[box][rim] = _FIRST_ORGAN + (values - 1) % _ORGAN_COLORS
            for name, other in self.highlights.items():
                if isinstance(other, Lines):
                    draw_lines(drawing, section, other, HIGHLIGHTS[name])
            return drawing

        return draw


@lru_cache(1)
def _colormap(organs: tuple[Organ, ...]) -> CyclicLabelColormap:
    return preview_colormap(organs)[0]


def _stamp(drawing: np.ndarray, mask: np.ndarray, number: int) -> None:
    """Do `drawing[mask] = number`, with no branch to mispredict."""
    drawing += mask * (np.uint8(number) - drawing)


def _between(labels: np.ndarray) -> np.ndarray:
    """One pixel for each border, which the two sides share."""
    lines = np.zeros(labels.shape, bool)
    lines[1:] = labels[1:] != labels[:-1]
    lines[:, 1:] |= labels[:, 1:] != labels[:, :-1]
    # A staircase needs only every other corner, and then hides less.
    above, below = lines[:-2, 1:-1], lines[2:, 1:-1]
    lines[1:-1, 1:-1] &= ~(above & ~below & (lines[1:-1, :-2] ^ lines[1:-1, 2:]))
    return lines


def _rim(labels: np.ndarray) -> np.ndarray:
    """Each organ's own outermost pixels."""
    rim, inner = np.ones(labels.shape, bool), labels[1:-1, 1:-1]
    rim[1:-1, 1:-1] = (inner != labels[2:, 1:-1]) | (inner != labels[:-2, 1:-1])
    rim[1:-1, 1:-1] |= (inner != labels[1:-1, 2:]) | (inner != labels[1:-1, :-2])
    return rim & (labels > 0)


def draw_lines(
    drawing: np.ndarray, section: Section, lines: Lines, number: int
) -> None:
    """Draw lines. Those off the plane but within reach get the next, fainter number."""
    dots = lines.dots[:, None]
    across = [axis for axis in range(len(section.origin)) if axis not in section.axes]
    for ends, width in ((lines.ends, lines.width), (dots, 2 * lines.width + 1)):
        for axis in across:
            depths = np.abs(ends[..., axis] - section.origin[axis])
            ends = ends[np.minimum(depths[:, 0], depths[:, -1]) <= lines.reach[axis]]
        is_off = (np.abs(ends - section.origin)[..., across] > 0.5).any(axis=(1, 2))
        pen = np.arange(width) - width // 2
        for chosen, shade in ((is_off, number + 1), (~is_off, number)):
            rows, columns = _pixels_along(section.pixel_of(ends[chosen]), section.shape)
            rows, columns = np.broadcast_arrays(
                rows + pen[:, None, None], columns + pen[:, None]
            )
            inside = (rows >= 0) & (rows < section.shape[0])
            inside &= (columns >= 0) & (columns < section.shape[1])
            drawing[rows[inside], columns[inside]] = shade


def _pixels_along(ends: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the rows and columns of the pixels on lines that cross the picture."""
    starts, stops = ends[:, 0].T, ends[:, -1].T
    crosses = (np.maximum(starts, stops) > -1) & (
        np.minimum(starts, stops) < np.c_[[*shape]]
    )
    starts, spans = (x[:, crosses.all(axis=0)] for x in (starts, stops - starts))
    steps = np.ceil(np.abs(spans).max(axis=0)).astype(int)
    counts = steps + 1
    taken = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    strides = np.repeat(spans / steps.clip(1), counts, axis=1)
    return np.rint(np.repeat(starts, counts, axis=1) + strides * taken).astype(int)
