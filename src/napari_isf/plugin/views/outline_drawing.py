"""Lines one pixel wide around supervoxels and organs, for any section."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from napari.components import Dims
from napari.layers import Labels

from ..layers.sections import Section, cutter
from ..state.document import Document

OUTLINE, CROSSHAIR, _FIRST_ORGAN = 1, 2, 3
CROSSHAIR_COLOR = (1.0, 0.9, 0.2, 0.8)
CROSSHAIR_GAP = 8  # In pixels, so that the voxel itself can be seen.
_OUTLINE_COLOR = (0.0, 0.65, 0.9, 0.75)  # Shows on black and on white.
_ORGAN_COLORS = 256 - _FIRST_ORGAN


class OutlinedLayers(NamedTuple):
    """The layers of a document that get lines."""

    supervoxels: list[Labels]
    organs: list[Labels]

    @classmethod
    def of(cls, document: Document, with_organs: bool) -> "OutlinedLayers":
        supervoxels = [document.supervoxel_slot] * document.is_outlined
        organs = [document.organ_slot, document.preview_slot] * with_organs
        return cls(
            *(
                [slot.layer for slot in slots if slot.layer is not None]
                for slots in ([*supervoxels, document.zoom_slot], organs)
            )
        )

    def palette(self) -> np.ndarray:
        colors = np.zeros((256, 4))
        colors[[OUTLINE, CROSSHAIR]] = _OUTLINE_COLOR, CROSSHAIR_COLOR
        if self.organs:  # The preview's colours include the organs'.
            values = np.arange(1, _ORGAN_COLORS + 1, dtype=np.uint8)
            colors[_FIRST_ORGAN:] = self.organs[-1].colormap.map(values)
        return colors

    def drawer(
        self, document: Document, section: Section, dims: Dims, densest: float = 1
    ) -> Callable[[], np.ndarray]:
        """It gives numbers in the palette, on any thread.

        Outlines that would cover more than `densest` of their layer are left out.
        """
        grid = document.image.transform
        supervoxels, organs = (
            [cutter(x, section, grid, dims) for x in layers if x.visible]
            for layers in self
        )

        def draw() -> np.ndarray:
            drawing = np.zeros(section.shape, np.uint8)
            for box, labels in (cut() for cut in supervoxels if cut):
                lines = _between(labels)
                if np.count_nonzero(lines) <= densest * lines.size:
                    np.copyto(drawing[box], OUTLINE, where=lines)
            for box, labels in (cut() for cut in organs if cut):
                rim = _rim(labels)
                drawing[box][rim] = _FIRST_ORGAN + (labels[rim] - 1) % _ORGAN_COLORS
            return drawing

        return draw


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
