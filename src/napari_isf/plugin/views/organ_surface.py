"""An organ as a surface layer."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Surface

from ...annotation.crop import Crop
from ...annotation.organs import Organ
from ...support.boxes import corner
from ..state.document import Document


def add_surface(
    viewer: ViewerModel,
    document: Document,
    organ: Organ,
    frame: Crop,
    surface: tuple[np.ndarray, np.ndarray],
) -> None:
    """The vertices are in the voxels of one time point, the `frame`."""
    vertices, triangles = surface
    points = np.tile(np.array(corner(frame.box), float), (len(vertices), 1))
    points[:, frame.space] = vertices
    layer = Surface(
        (points, triangles),
        name=f"{organ.name} surface",
        shading="smooth",
        blending="opaque",
        vertex_colors=np.tile(np.divide(organ.rgb, 255), (len(points), 1)),
        **document.image.transform,
    )
    if (solids := document.supervoxel_slot.layer) is not None:
        solids.visible = False  # They would hide the surface.
    viewer.dims.ndisplay = 3
    viewer.add_layer(layer)
