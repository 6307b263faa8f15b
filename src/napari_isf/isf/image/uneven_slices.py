"""Slices that are unevenly spaced, although their array is shown as even."""

from typing import Any, NamedTuple

import numpy as np


class UnevenSlices(NamedTuple):
    """How far each slice lies from its place on the even grid, in voxel indices."""

    axis: int
    offsets: np.ndarray  # (slice, axis)

    @property
    def thickness(self) -> np.ndarray:
        """Each slice's thickness, halfway to its neighbours; 1 on an even grid."""
        return 1 + np.gradient(self.offsets[:, self.axis])

    def true_indices(self, points: np.ndarray) -> np.ndarray:
        """Move points from the shown grid to where they truly lie."""
        return points + self._offsets_at(points, self._padded[0])

    def shown_indices(self, points: np.ndarray) -> np.ndarray:
        """The reverse of `true_indices`."""
        indices, offsets = self._padded
        return points - self._offsets_at(points, indices + offsets[:, self.axis])

    @property
    def _padded(self) -> tuple[np.ndarray, np.ndarray]:
        """The offsets with one more slice at each end, where surfaces reach."""
        offsets = np.pad(self.offsets, [(1, 1), (0, 0)], "reflect", reflect_type="odd")
        return np.arange(-1, len(offsets) - 1), offsets

    def _offsets_at(self, points: np.ndarray, places: Any) -> np.ndarray:
        along = points[..., self.axis]
        return np.stack([np.interp(along, places, x) for x in self._padded[1].T], -1)
