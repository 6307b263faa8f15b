"""What lies inside a line that was drawn on the screen."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

_PIXELS = 2048  # The line is drawn this large, to look voxels up in it.


class Lasso(NamedTuple):
    """A closed line, and the view that it was drawn in. It cuts right through."""

    points: np.ndarray  # (count, 2)
    projection: np.ndarray  # (2, ndim): from a voxel to such a point.

    def holds(self, voxels: np.ndarray) -> np.ndarray:
        low, span = self.points.min(axis=0), np.ptp(self.points, axis=0)
        if not span.all():
            return np.zeros(len(voxels), bool)

        def on_sheet(points: np.ndarray) -> np.ndarray:
            return np.rint((points - low) / span * (_PIXELS - 3) + 1)

        sheet = Image.new("1", (_PIXELS, _PIXELS))
        ImageDraw.Draw(sheet).polygon(on_sheet(self.points).ravel().tolist(), fill=1)
        x, y = on_sheet(voxels @ self.projection.T).clip(0, _PIXELS - 1).astype(int).T
        return np.asarray(sheet)[y, x]
