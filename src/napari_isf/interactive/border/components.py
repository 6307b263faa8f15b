"""Connected components by run-length encoding, ten times as quick as SciPy's."""

from typing import NamedTuple

import numpy as np

from ..._utils.compiling import allocating_kernel, kernel
from ...isf.graph.merge_tree import root_of

TOUCHING = np.ones((3, 3, 3))


class Components(NamedTuple):
    """The 6-connected components of a mask, and those of its background."""

    shape: tuple[int, ...]
    starts: np.ndarray  # Each run's first flat index, and the mask's size at the end.
    owners: np.ndarray  # Each run's piece, named by that piece's first run.

    @classmethod
    def of(cls, mask: np.ndarray) -> "Components":
        begins = np.ones(mask.shape, bool)
        np.not_equal(mask[..., 1:], mask[..., :-1], out=begins[..., 1:])
        starts = np.append(np.flatnonzero(begins), mask.size)
        rows = starts.searchsorted(np.arange(0, mask.size + 1, mask.shape[2]))
        values = mask.ravel()[starts[:-1]]
        return cls(mask.shape, starts, _joined(starts, rows, values, *mask.shape[1:]))

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.owners, np.diff(self.starts), self.owners.size)

    def holding(self, voxels: np.ndarray) -> np.ndarray:
        """Which pieces hold one of some voxels."""
        flat = np.ravel_multi_index(tuple(voxels.T), self.shape)
        return self._of_runs(self.starts.searchsorted(flat, "right") - 1)

    def meeting(self, mask: np.ndarray) -> np.ndarray:
        """Which pieces share a voxel with another mask."""
        met = np.zeros(self.owners.size, bool)
        _meet(self.starts, mask.ravel(), met)
        return self._of_runs(met)

    def mask_of(self, chosen: np.ndarray) -> np.ndarray:
        return np.repeat(chosen[self.owners], np.diff(self.starts)).reshape(self.shape)

    def _of_runs(self, runs: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners[runs], minlength=self.owners.size) > 0


def dilated(mask: np.ndarray) -> np.ndarray:
    """Dilate by one voxel along each axis, far quicker than SciPy's general routine."""
    for axis in range(3):
        grown = mask.copy()
        old, new = np.moveaxis(mask, axis, 0), np.moveaxis(grown, axis, 0)
        new[1:] |= old[:-1]
        new[:-1] |= old[1:]
        mask = grown
    return mask


@allocating_kernel
def _joined(
    starts: np.ndarray, rows: np.ndarray, values: np.ndarray, height: int, width: int
) -> np.ndarray:
    owners = np.arange(values.size)
    for row in range(rows.size - 1):
        for back, exists in ((1, row % height > 0), (height, row >= height)):
            if not exists:
                continue
            run, other = rows[row], rows[row - back]
            while run < rows[row + 1]:
                if values[run] == values[other]:
                    one, two = root_of(owners, run), root_of(owners, other)
                    owners[max(one, two)] = min(one, two)
                lead = starts[run + 1] - starts[other + 1] - back * width
                run, other = run + (lead <= 0), other + (lead >= 0)
    for run in range(owners.size):
        owners[run] = owners[owners[run]]
    return owners


@kernel
def _meet(starts: np.ndarray, mask: np.ndarray, met: np.ndarray) -> None:
    for run in range(met.size):
        found = False
        for value in mask[starts[run] : starts[run + 1]]:
            found |= value
        met[run] = found
