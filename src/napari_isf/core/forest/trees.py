"""The seeds of one iteration."""

from typing import NamedTuple

import numpy as np


class Trees(NamedTuple):
    """Each array has a row for each label, after a row 0 for no label."""

    seeds: np.ndarray  # Lattice points.
    colors: np.ndarray  # What a voxel's colour is compared with.
    moved: np.ndarray  # Which trees must be grown again.
    pieces: np.ndarray  # The piece of the mask that each lies in.

    @classmethod
    def from_seeds(
        cls, seeds: np.ndarray, colors: np.ndarray, pieces: np.ndarray
    ) -> "Trees":
        """New trees, from arrays that have no row 0 yet."""
        rows = np.arange(-1, len(seeds)).clip(0)
        return cls(seeds[rows], colors[rows], np.arange(rows.size) > 0, pieces[rows])

    @property
    def total(self) -> int:
        return len(self.seeds) - 1
