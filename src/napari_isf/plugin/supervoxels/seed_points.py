"""A Points layer as the seeds of a run."""

import numpy as np
from napari.components import Dims
from napari.layers import Points

from ..._utils.boxes import contains, corner
from ...document.crop import Crop
from ..layers.picking import to_world
from ..layers.placement import matrix_of, transform_of
from ..layers.source import Source


def seeds_in(
    layer: Points, source: Source, crop: Crop, dims: Dims
) -> tuple[np.ndarray, str]:
    """The crop's own voxels, and a note if some points are not among them."""
    if layer.ndim < len(crop.box) - crop.space[0] or not len(layer.data):
        raise ValueError(
            f"{layer.name} has no points with the image's axes. Select the image, add "
            "a Points layer and click some, or set the seeds to none."
        )
    own, other = matrix_of(transform_of(layer)), matrix_of(source.transform)
    world = (layer.data @ own[:-1, :-1].T + own[:-1, -1]) * to_world(layer.units, dims)
    units = to_world(source.transform["units"], dims)
    count = min(layer.ndim, len(crop.box))
    places = np.tile(other[:-1] @ (*corner(crop.box), 1), (len(world), 1))
    places[:, -count:] = world[:, -count:] / units[-count:]
    voxels = np.linalg.solve(other[:-1, :-1], (places - other[:-1, -1]).T).T
    voxels = np.floor(voxels + 0.5).astype(int)
    inside = (voxels[contains(crop.box, voxels)] - corner(crop.box))[:, crop.space]
    if not len(inside):
        raise ValueError(
            f"No point of {layer.name} lies in what is to be segmented. Move some "
            "there, or set the seeds to none."
        )
    seeds = inside[np.sort(np.unique(inside, axis=0, return_index=True)[1])]
    unused = len(world) - len(seeds)
    return seeds, (
        f"{unused} of the points lie elsewhere or on another, and are not used."
        if unused
        else ""
    )
