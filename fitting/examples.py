"""A training example: one input of the network, with its ground truth."""

from typing import NamedTuple

import numpy as np

from napari_isf._utils.boxes import corner, shape_of, size_of
from napari_isf.interactive.border.components import dilated
from napari_isf.interactive.border.refinement import factors_at
from napari_isf.interactive.model.features import cell_features, flipped_features
from napari_isf.interactive.model.input import ModelInput
from napari_isf.interactive.view import picked

_POINTS = 2000  # Of each of three kinds: anywhere, on the border, and in a mistake.


class Example(NamedTuple):
    """An input's features, and the ground truth at a sample of its voxels."""

    features: np.ndarray
    places: np.ndarray  # From -1 to 1 across the view.
    factors: np.ndarray  # The last is 1 in the labels so far, and -1 elsewhere.
    truths: np.ndarray
    weights: np.ndarray  # The share of the view that each voxel stands for.
    unseen: float  # What the labels lack beyond the view, as a share of the view.

    @classmethod
    def of(
        cls,
        rng: np.random.Generator,
        inputs: ModelInput,
        values: np.ndarray,
        before: np.ndarray,
        wanted: np.ndarray,
    ) -> "Example":
        """Sample an example. `values` cover the view's box, and the masks the image."""
        view, box = inputs.view, inputs.view.box
        samples, weights = _importance_samples(rng, inputs, picked(wanted, view.voxels))
        inner = ((samples + rng.random(samples.shape)) * view.scale).astype(int)
        inner = np.minimum(inner, np.subtract(shape_of(box), 1))
        voxels = inner + corner(box)
        held = np.where(before[tuple(voxels.T)], 1, -1)
        lacking = wanted & ~before
        return cls(
            cell_features(inputs).astype(np.float16),
            ((2 * view.in_cells(voxels) + 1) / view.cells - 1).astype(np.float32),
            np.column_stack([factors_at(inputs, values, inner), held]).astype(
                np.float16
            ),
            wanted[tuple(voxels.T)],
            weights,
            (np.count_nonzero(lacking) - np.count_nonzero(lacking[box])) / size_of(box),
        )

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self[:-1])

    def flipped(self, rng: np.random.Generator) -> "Example":
        """Augment the example by flipping and swapping its axes."""
        flat = int(len(self.features) == 1)
        flips = tuple(np.flatnonzero(rng.random(3) < 0.5).tolist())
        order = [0] * flat + rng.permutation(range(flat, 3)).tolist()
        places = self.places.copy()
        places[:, flips] *= -1
        return self._replace(
            features=flipped_features(self.features, flips, order),
            places=places[:, order],
        )


def _importance_samples(
    rng: np.random.Generator, inputs: ModelInput, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draw weighted points, as even ones would miss thin vessels and small errors."""
    border = dilated(dilated(wanted) & dilated(~wanted))
    kinds = np.ones_like(wanted), border, dilated(wanted != inputs.current_mask)
    drawn, density = [], np.zeros(wanted.size, np.float32)
    for where in filter(np.size, map(np.flatnonzero, kinds)):
        drawn.append(rng.choice(where, _POINTS))
        density[where] += _POINTS * wanted.size / where.size
    chosen = np.sort(np.concatenate(drawn))
    return np.transpose(np.unravel_index(chosen, wanted.shape)), 1 / density[chosen]
