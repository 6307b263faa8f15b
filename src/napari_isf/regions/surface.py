"""An organ's closed surface."""

import numpy as np
from scipy import ndimage


def surface_of(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Vertices in voxel indices, and triangles that face outwards."""
    from skimage.measure import marching_cubes  # Slow to import, and seldom used.

    if mask.ndim != 3:
        raise ValueError("A surface needs a 3D image. Export this one as labels.")
    if not mask.any():
        raise ValueError("This organ has no voxels here. Label some first.")
    (box,) = ndimage.find_objects(mask.view(np.uint8))
    padded = np.pad(mask[box], 2).astype(np.float32)
    # The blur rounds the steps; the sharp share keeps every voxel on its own side.
    field = 0.55 * padded + 0.45 * ndimage.gaussian_filter(padded, 1)
    vertices, triangles, *_ = marching_cubes(field, 0.5, gradient_direction="ascent")
    return vertices + [span.start - 2 for span in box], triangles
