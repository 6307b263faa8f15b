"""Supervoxels in the 3D view: which are background, and the plane that cuts them."""

from typing import Any, NamedTuple

import numpy as np
from napari.components import Dims
from napari.layers import Labels

from ...core.image.features import Range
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
        """The solids also take the image's own clipping planes."""
        layer, source = document.supervoxel_slot.layer, document.source
        if layer is None:
            return
        axes = drawn_axes(dims, layer.ndim)
        planes = [
            {"position": x.position, "normal": x.normal, "enabled": x.enabled}
            for x in (source.layer.experimental_clipping_planes if source else ())
        ]
        if self.depth and len(axes) == 3 and document.solid is not None:
            axis = axes[self.axis]
            index, plane = self._plane(layer, axes)
            planes.append(plane)
            _cover(document, layer, axis, index)
        else:
            document.cut_slot.remove()
        if planes or len(layer.experimental_clipping_planes):
            layer.experimental_clipping_planes = planes

    def _plane(self, layer: Labels, axes: list[int]) -> tuple[int, dict[str, Any]]:
        """The slice that it lies in, and the plane in the world."""
        axis, matrix = axes[self.axis], matrix_of(transform_of(layer))
        sign = 1 if self.sign * matrix[axis, axis] > 0 else -1
        share = self.depth if sign > 0 else 1 - self.depth
        index = round(share * (layer.data.shape[axis] - 1))
        position = (matrix[:, axis] * index + matrix[:, -1])[axes]
        normal = sign * np.linalg.inv(matrix)[axis, axes]
        return index, {"position": tuple(position), "normal": tuple(normal)}


def _cover(document: Document, solids: Labels, axis: int, index: int) -> None:
    """napari leaves a cut face unlit, so one slice of the labels covers it."""
    slot, is_new = document.cut_slot, document.cut_slot.layer is None
    face = slot.show(
        solids.data.take([index], axis),
        resampled(transform_of(solids), np.eye(solids.ndim)[axis] * index),
        name="cut face",
        colormap=solids.colormap,
        opacity=1,
        rendering="translucent",
    )
    if face is None:
        return
    face.editable, face.visible = False, solids.visible
    if is_new:
        slot.raise_above(solids)
    elif not np.array_equal(face.colormap.colors, solids.colormap.colors):
        face.colormap = solids.colormap
