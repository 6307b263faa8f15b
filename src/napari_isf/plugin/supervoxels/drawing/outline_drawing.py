"""The overlay of any section: thin outlines, and the highlights."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from napari.components import Dims
from napari.layers import Labels
from napari.utils.colormaps import CyclicLabelColormap
from scipy import ndimage

from ....document.crop import Crop
from ....document.organs import Organ
from ...layers.layer_data import preview_colormap
from ...layers.sections import Section, crop_section_reader, section_reader
from ...state.document import Document
from ...state.highlights import CHANGED, COLORS, SEEDS, TRAILS, Highlight, Lines, Tint
from ...state.view_state import ViewState

OUTLINE, CROSSHAIR, _SHADOW = 1, 2, 3
HIGHLIGHTS = {name: 4 + 2 * i for i, name in enumerate(COLORS)}  # The next is fainter.
_FIRST_ORGAN = 4 + 2 * len(COLORS)
CROSSHAIR_COLOR = (1.0, 0.9, 0.2, 0.8)
CROSSHAIR_GAP = 8  # In pixels, so that the voxel itself can be seen.
_ORGAN_COLORS = 256 - _FIRST_ORGAN
_FAINT = (1, 1, 1, 0.75)


class ScreenOverlay(NamedTuple):
    """The parts of a document that are drawn at the screen's resolution."""

    outlined: list[tuple[Crop, Callable[[Any], np.ndarray]]]  # Each with its reader.
    organs: list[tuple[Labels, Organ | None]]  # Each with its row, if it holds objects.
    colors: tuple[Organ, ...]
    highlights: dict[str, Highlight]
    outline_color: tuple[float, ...]
    outline_width: int

    @classmethod
    def of(cls, document: Document, view_state: ViewState) -> "ScreenOverlay":
        with_organs = view_state.shows_borders
        labelling, slots = document.labelling, document.label_layers.slots
        rows = [
            (slots[key], labelling.organs.get(-key))
            for key in labelling.layers
            if key in slots
        ]
        organs = [*rows, (document.preview_slot, None)] if with_organs else []
        outlined, layer = [], document.supervoxel_slot.layer
        if document.zoom:
            outlined.append((document.zoom[0], document.zoom[1].__getitem__))
        shown, slowed = document.supervoxels, document.slowed_step
        if shown and document.is_outlined and layer is not None and layer.visible:
            read = slowed.labels.__getitem__ if slowed else shown.shown_at
            outlined.append((shown.crop, read))
        return cls(
            outlined,
            [(slot.layer, row) for slot, row in organs if slot.layer is not None],
            tuple(labelling.organs.values()) if with_organs else (),
            {x: document.highlights[x] for x in COLORS if x in document.highlights},
            view_state.outline_rgba(document),
            view_state.outline_width,
        )

    @property
    def is_empty(self) -> bool:
        return not (self.outlined or self.organs or self.highlights)

    def palette(self) -> np.ndarray:
        colors = np.zeros((256, 4))
        colors[[OUTLINE, CROSSHAIR]] = self.outline_color, CROSSHAIR_COLOR
        colors[_SHADOW] = 0, 0, 0, 0.6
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
        grid = document.image.transform
        outlined = [crop_section_reader(*one, section) for one in self.outlined]
        organs = [
            (section_reader(x, section, grid, dims), row)
            for x, row in self.organs
            if x.visible
        ]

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
                    lines = widened(lines, self.outline_width)
                    # Changed voxels lie along the borders, which must not hide them.
                    lines &= drawing[box] != HIGHLIGHTS[CHANGED]
                    _stamp(drawing[box], lines, OUTLINE)
            for (box, labels), row in ((cut(), row) for cut, row in organs if cut):
                rim = _rim(labels)
                values = row.value if row else labels[rim]
                drawing[box][rim] = _FIRST_ORGAN + (values - 1) % _ORGAN_COLORS
            for name, other in self.highlights.items():
                if isinstance(other, Lines):
                    if name in (TRAILS, SEEDS):  # Yellow alone is lost on white.
                        draw_lines(drawing, section, other, _SHADOW, is_shadow=True)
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


def widened(lines: np.ndarray, width: int) -> np.ndarray:
    return lines if width == 1 else ndimage.maximum_filter(lines, width)


def _rim(labels: np.ndarray) -> np.ndarray:
    """Each organ's own outermost pixels."""
    rim, inner = np.ones(labels.shape, bool), labels[1:-1, 1:-1]
    rim[1:-1, 1:-1] = (inner != labels[2:, 1:-1]) | (inner != labels[:-2, 1:-1])
    rim[1:-1, 1:-1] |= (inner != labels[1:-1, 2:]) | (inner != labels[1:-1, :-2])
    return rim & (labels > 0)


def draw_lines(
    drawing: np.ndarray,
    section: Section,
    lines: Lines,
    number: int,
    is_shadow: bool = False,
) -> None:
    """Draw lines. Those off the plane but within reach get the next, fainter number."""
    dots = lines.dots[:, None]
    across = [axis for axis in range(len(section.origin)) if axis not in section.axes]
    for ends, width in ((lines.ends, lines.width), (dots, 2 * lines.width + 1)):
        for axis in across:
            depths = np.abs(ends[..., axis] - section.origin[axis])
            ends = ends[np.minimum(depths[:, 0], depths[:, -1]) <= lines.reach[axis]]
        is_off = (np.abs(ends - section.origin)[..., across] > 0.5).any(axis=(1, 2))
        pen = np.arange(-is_shadow, width + is_shadow) - width // 2
        for chosen, shade in ((is_off, number + (not is_shadow)), (~is_off, number)):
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
