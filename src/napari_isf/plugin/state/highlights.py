"""Passing marks on the image: tinted voxels, and lines between voxels."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...document.crop import Crop

# Their names and colours, from the bottom up. In the 3D view, each is a layer.
COLORS = {
    (IN_RANGE := "in the range"): (0.2, 1.0, 0.3, 0.45),
    (CHANGED := "changed voxels"): (1.0, 0.25, 0.1, 0.85),
    (HOVER := "under the cursor"): (1.0, 0.18, 0.58, 0.4),
    (TRAILS := "seed trails"): (1.0, 0.9, 0.0, 1.0),
    (SEEDS := "seeds"): (1.0, 0.9, 0.0, 1.0),
    (TREE := "tree"): (1.0, 0.85, 0.2, 1.0),
    (PATH := "optimum path"): (0.0, 1.0, 0.2, 1.0),
}


class Tint(NamedTuple):
    """Some voxels. A slice of them costs no more than that slice."""

    crop: Crop
    mask_at: Callable[[Any], np.ndarray]  # Takes a key into the crop's local array.


class Lines(NamedTuple):
    """Line segments and dots, in the voxels of the whole image."""

    ends: np.ndarray  # (line, 2, axis)
    dots: np.ndarray  # (dot, axis)
    reach: np.ndarray  # For each axis, how far from a slice they still show, faintly.
    width: int = 1  # In pixels.

    @classmethod
    def in_crop(
        cls, crop: Crop, ends: np.ndarray, dots: np.ndarray, reach: Any, width: int = 1
    ) -> "Lines":
        """Build them from a crop's local voxels. They show in no other time point."""
        full = np.full(len(crop.box), 0.5)
        full[list(crop.space)] = np.maximum(reach, 0.5)
        return cls(crop.to_full(ends), crop.to_full(dots), full, width)


Highlight = Tint | Lines
