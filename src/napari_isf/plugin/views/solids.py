"""Supervoxels in the 3D view: which are background, and the plane that cuts them."""

from typing import Any, NamedTuple

import numpy as np
from napari.components import Dims

from ...core.boxes import corner
from ...core.features import Range
from ..layers.picking import drawn_axes
from ..layers.placement import matrix_of, resampled, transform_of
from ..state.document import Document

_MARGIN = 0.1  # Of the contrast limits: this near to the background is background.
_DARK, _BRIGHT = 0.12, 0.85


def solid_ones(labels: np.ndarray, means: np.ndarray, limits: Range) -> np.ndarray:
    """For each label, whether it stands out from the background at the volume's rim."""
    shares = np.interp(means, limits, (0, 1)).max(axis=1)
    rim = np.concatenate([labels.take((0, -1), a).ravel() for a in range(labels.ndim)])
    darkest, usual = np.percentile(shares[rim], (25, 50))
    if darkest > _BRIGHT:
        is_solid = shares < usual - _MARGIN
    else:  # If the rim is grey, tissue reaches it.
        is_solid = shares > _MARGIN + (darkest if darkest < _DARK else 0)
    is_solid[0] = False
    return is_solid


class Cutting(NamedTuple):
    """Takes a share of the solids away, from one end of an axis of the 3D view."""

    depth: float = 0
    axis: int = 0
    sign: int = 1

    @classmethod
    def facing(cls, ahead: Any, depth: float) -> "Cutting":
        axis = int(np.abs(ahead).argmax())
        return cls(depth, axis, 1 if ahead[axis] > 0 else -1)

    def apply(self, document: Document, dims: Dims) -> None:
        layer, supervoxels = document.supervoxel_slot.layer, document.supervoxels
        if layer is None or supervoxels is None:
            return
        axes, crop = drawn_axes(dims, layer.ndim), supervoxels.crop
        if not self.depth or len(axes) < 3 or document.solid is None:
            document.cut_slot.remove()
            if len(layer.experimental_clipping_planes):
                layer.experimental_clipping_planes = []
            return
        axis, matrix = axes[self.axis], matrix_of(transform_of(layer))
        last = layer.data.shape[axis] - 1
        is_forward = self.sign * matrix[axis, axis] > 0
        index = round(last * (self.depth if is_forward else 1 - self.depth))
        point = np.r_[np.eye(layer.ndim)[axis] * index, 1]
        normal = np.linalg.inv(matrix)[axis, axes] * (1 if is_forward else -1)
        plane = {"position": tuple((matrix @ point)[axes]), "normal": tuple(normal)}
        layer.experimental_clipping_planes = [plane]
        # napari leaves a cut face unlit, so one slice of the labels covers it.
        start = np.add(corner(crop.box), point[:-1])
        is_new = document.cut_slot.layer is None
        face = document.cut_slot.show(
            layer.data.take([index], axis),
            resampled(document.image.transform, start),
            name="cut face",
            colormap=layer.colormap,
            opacity=1,
            rendering="translucent",
        )
        if face is not None:
            if is_new:
                document.cut_slot.raise_above(layer)
            face.editable, face.visible = False, layer.visible
            if not np.array_equal(face.colormap.colors, layer.colormap.colors):
                face.colormap = layer.colormap
