"""The finishing operations, with their sizes."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from qtpy.QtWidgets import QDoubleSpinBox, QPushButton

from ...document.commands.finishing import MaskOperation
from ...document.crop import Crop
from ...interactive.finishing import interpolation, morphology
from ..layers.picking import drawn_axes
from ..qt.inputs import button
from ..qt.layout import column, row
from ..state.document import Document
from ..state.workspace import Controller, Workspace
from .finishing import finish
from .layer_actions import LayerActions

_USUAL_PIXELS, _SPECK_PIXELS = 3, 6  # The first size, and the side of a first speck.


class FinishForm(Controller):
    """The buttons that each submit one operation, at the size shown."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._grid: tuple[tuple[float, ...], str] | None = None
        self.size, self.least = QDoubleSpinBox(), QDoubleSpinBox()
        self.size.setToolTip("The margin, or the width of the bumps and holes that go.")
        self.least.setToolTip("Pieces smaller than this are dropped.")

        def operation(
            text: str, make: Callable[[Document], MaskOperation], tip: str
        ) -> QPushButton:
            def apply() -> None:
                document = workspace.require_document()
                finish(document, make(document), self._status)

            return button(text, self._status.guarded(apply), tip)

        margin = "Move the border by the size. Other organs keep their voxels."
        self.layer_actions = LayerActions(workspace)
        self.native = column(
            row(
                operation("Smooth", self._smooth, "Level bumps and dents of the size."),
                operation("Expand", partial(self._margin, 1), margin),
                operation("Shrink", partial(self._margin, -1), margin),
                self.size,
            ),
            row(
                operation("Keep largest", _keep_largest, "Drop all other pieces."),
                operation("Drop small", self._drop_small, "Drop the pieces below…"),
                self.least,
            ),
            row(
                operation(
                    "Fill holes",
                    self._fill_holes,
                    "All that are closed in 3D, and small ones in the slices.",
                ),
                operation(
                    "Fill between slices",
                    _fill_between,
                    "Label every few slices first. The rest follow the image.",
                ),
            ),
            self.layer_actions.native,
        )
        workspace.document_changed.connect(self._suit_grid)
        self._suit_grid()

    def _suit_grid(self) -> None:
        geometry = (document := self._workspace.document) and document.image.geometry
        if not geometry or self._grid == (
            grid := (geometry.spacing, geometry.unit or "px")
        ):
            return
        self._grid = spacing, unit = grid
        side, ndim = min(spacing), len(spacing)
        for box, value, suffix in (
            (self.size, _USUAL_PIXELS * side, unit),
            (self.least, (_SPECK_PIXELS * side) ** ndim, unit + "²³"[ndim - 2]),
        ):
            step = 10.0 ** math.floor(math.log10(value))
            box.setDecimals(max(0, 1 - round(math.log10(step))))
            box.setRange(step / 10, step * (100 if box is self.size else 1e5))
            box.setSingleStep(step / 2)
            box.setValue(round(value / step) * step)
            box.setSuffix(f" {suffix}")

    def _smooth(self, document: Document) -> MaskOperation:
        spacing, size = document.image.geometry.spacing, self.size.value()
        return MaskOperation(
            lambda mask, _: morphology.smoothed(mask, spacing, size), 2 * size
        )

    def _margin(self, sign: int, document: Document) -> MaskOperation:
        spacing, size = document.image.geometry.spacing, sign * self.size.value()
        if abs(size) < min(spacing):
            raise ValueError(
                f"A margin needs at least a voxel's side, {min(spacing):.3g}."
            )
        return MaskOperation(
            lambda mask, _: morphology.with_margin(mask, spacing, size), max(size, 0)
        )

    def _drop_small(self, document: Document) -> MaskOperation:
        spacing, least = document.image.geometry.spacing, self.least.value()
        return MaskOperation(
            lambda mask, _: morphology.without_small_pieces(mask, spacing, least)
        )

    def _fill_holes(self, document: Document) -> MaskOperation:
        spacing, size = document.image.geometry.spacing, self.size.value()
        drawn = drawn_axes(self._workspace.viewer.dims, len(document.image.roles))[-2:]
        across = int(np.isin(document.space, drawn).argmin())
        return MaskOperation(
            lambda mask, _: morphology.without_holes(mask, spacing, size, across)
        )


def _keep_largest(_: Document) -> MaskOperation:
    return MaskOperation(lambda mask, _: morphology.largest_piece(mask))


def _fill_between(document: Document) -> MaskOperation:
    spacing = document.image.geometry.spacing
    read = document.require_source().labeller_pixels(document.in_view)

    def fill(mask: np.ndarray, part: Crop) -> np.ndarray:
        pixels = np.asarray(read()[(*part.local(part.box), slice(None))])
        return interpolation.filled_between(mask, spacing, pixels)

    return MaskOperation(fill, interpolation.REACH * float(np.median(spacing)))
