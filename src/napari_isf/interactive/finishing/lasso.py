"""The voxels inside a line that was drawn on the screen."""

from typing import NamedTuple

import numpy as np
from skimage import measure

_ROUNDING = 1e-6


class Lasso(NamedTuple):
    """A closed line, and the projection of the view that it was drawn in."""

    points: np.ndarray  # (count, 2)
    projection: np.ndarray  # (2, ndim): from a voxel to such a point.

    def holds(self, voxels: np.ndarray) -> np.ndarray:
        """Return which voxels lie inside the line, at any depth."""
        places = voxels @ self.projection.T
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        inside = ((places >= low) & (places <= high) & (low < high)).all(axis=1)
        # The test takes time for each corner, so those on straight parts are dropped.
        corners = measure.approximate_polygon(self.points, _ROUNDING)
        inside[inside] = measure.points_in_poly(places[inside], corners)
        return inside
