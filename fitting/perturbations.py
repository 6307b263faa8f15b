"""Nearly right masks, as a model, an atlas or a brush leaves them."""

import edt
import numpy as np

from napari_isf.interactive.border.components import dilated
from napari_isf.interactive.pixels import Grid, occupied


class Perturbations:
    """Makes wrong masks of one object. All its arrays are of the box around that."""

    def __init__(
        self,
        rng: np.random.Generator,
        grid: Grid,
        truth: np.ndarray,
        owners: np.ndarray,
    ) -> None:
        self._rng, self._grid = rng, grid
        tight = occupied(truth) or ()
        self.box = grid.widened(tight, 0.45 * grid.side(tight) + 3)
        self.truth, self._owners = truth[self.box], owners[self.box]
        volume = np.count_nonzero(self.truth) * grid.spacing[grid.is_flat :].prod()
        self._side = volume ** (1 / (3 - grid.is_flat))

    def redrawn(self) -> np.ndarray:
        """Return the truth, drawn a little off the image's edges, as people do."""
        moved = self._drifted(self.truth, self._rng.uniform(0.01, 0.09))
        return moved if moved.any() else self.truth

    def given(self) -> np.ndarray:
        rng, mask = self._rng, self.truth
        draw = rng.random()
        if draw < 0.5:
            mask = self._drifted(mask, rng.uniform(0.04, 0.2))
        if draw > 0.43:
            perturbations = self._patched, self._joined, self._cut, self._dabbed
            for kind in rng.choice(4, rng.choice([1, 1, 2]), p=[0.7, 0.14, 0.11, 0.05]):
                mask = perturbations[kind](mask) if mask.any() else mask
        return mask

    def _drifted(self, mask: np.ndarray, loss: float) -> np.ndarray:
        """Move the border in and out, until the Dice has fallen by about `loss`."""
        rng, flat = self._rng, int(self._grid.is_flat)
        drift = self._waves(rng.integers(4, 14)) + rng.normal(0, rng.choice([0.1, 0.7]))
        sides = mask.reshape(mask.shape[flat:]).view(np.uint8) + 1
        depth = edt.edt(sides, self._grid.spacing[flat:]).reshape(mask.shape)
        depth -= rng.uniform(0, 0.5)
        pull = np.where(mask, -drift, drift) / depth
        count = min(int(2 * loss * np.count_nonzero(mask)) + 1, pull.size)
        return mask ^ (pull > max(0, np.partition(pull.ravel(), -count)[-count]))

    def _patched(self, mask: np.ndarray) -> np.ndarray:
        """Add or remove a ball on the border."""
        rng = self._rng
        ball = self._ball(self._on_rim(mask), self._side * rng.uniform(0.12, 0.65))
        return mask | ball if rng.random() < 0.5 else mask & ~ball

    def _joined(self, mask: np.ndarray) -> np.ndarray:
        """Add a neighbouring object, or the near part of one."""
        touched = self._owners[dilated(dilated(mask)) & ~dilated(self.truth)]
        if not touched.any():
            return self._patched(mask)
        other = self._owners == self._rng.choice(touched[touched > 0])
        seam = dilated(dilated(other)) & dilated(dilated(mask))
        ball = self._ball(self._any_of(seam), self._side * self._rng.uniform(0.3, 1.2))
        return mask | (other | seam) & ball

    def _cut(self, mask: np.ndarray) -> np.ndarray:
        """Remove all on one side of a slice."""
        axis = self._rng.integers(self._grid.is_flat, 3)
        along = np.indices(mask.shape, sparse=True)[axis] - self._any_of(mask)[axis]
        return mask & (along * self._rng.choice([-1, 1]) >= 0)

    def _dabbed(self, mask: np.ndarray) -> np.ndarray:
        """Keep only a brush's dab, in one slice or in all."""
        centre = self._any_of(mask)
        ball = self._ball(centre, self._side * self._rng.uniform(0.15, 0.7))
        if self._rng.random() < 0.5:
            ball[np.arange(len(ball)) != centre[0]] = False
        return mask & ball

    def _ball(self, centre: np.ndarray, radius: float) -> np.ndarray:
        rng, grid = self._rng, self._grid
        roughness = rng.choice([0, 0.1, 0.25])
        steps = grid.spacing * np.exp(rng.normal(0, roughness, 3))
        axes = np.indices(self.truth.shape, np.float32, sparse=True)
        squares = sum(
            ((i - at) * step).astype("f4") ** 2
            for i, at, step in zip(axes, centre, steps, strict=True)
        )
        return squares < (radius * (1 + roughness * self._waves(12))) ** 2

    def _waves(self, knots: int) -> np.ndarray:
        """A smooth field of unit variance, with so many knots along each side."""
        field = self._rng.standard_normal((knots,) * 3, np.float32)
        for count in self.truth.shape:
            apart = np.arange(knots)[:, None] - np.linspace(0, knots - 1, count)
            shares = np.exp(-1.5 * apart**2, dtype=np.float32)
            field = np.tensordot(field, shares / np.linalg.norm(shares, axis=0), (0, 0))
        return field

    def _on_rim(self, mask: np.ndarray) -> np.ndarray:
        rim = mask & dilated(~mask)
        return self._any_of(rim if rim.any() else mask)

    def _any_of(self, mask: np.ndarray) -> np.ndarray:
        index = self._rng.choice(np.flatnonzero(mask))
        return np.array(np.unravel_index(index, mask.shape))
