"""Contrast at the object's own scale, so that no window is needed."""

from typing import NamedTuple

import numpy as np

TONES = 3
_SAMPLES = 4000


class Contrast(NamedTuple):
    """Turns values into *tones*: linear near the object's own, logarithmic beyond."""

    centre: np.ndarray
    axes: np.ndarray  # (1 or TONES, channels), divided by the spread.

    @classmethod
    def of(cls, values: np.ndarray, typical: np.ndarray) -> "Contrast":
        """From a view's values and some of the object's, both channels first."""
        centre = np.median(typical, axis=1)
        flat = values.reshape(len(values), -1)
        others = flat[:, :: flat.shape[1] // _SAMPLES | 1] - centre[:, None]
        near, far = np.percentile(np.linalg.norm(others, axis=0), (30, 98))
        scatter = np.median(np.linalg.norm(typical - centre[:, None], axis=0))
        spread = max(1.5 * scatter, near, 0.01 * far, 1e-2)
        axes = np.eye(1 if len(values) == 1 else TONES, len(values))
        if len(values) > TONES:
            axes = np.linalg.eigh(np.cov(others))[1].T[: -TONES - 1 : -1]
            axes *= np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
        return cls(centre.astype(np.float32), (axes / spread).astype(np.float32))

    @property
    def spread(self) -> float:
        return 1 / float(np.linalg.norm(self.axes[0]))

    def tones(self, values: np.ndarray) -> np.ndarray:
        offsets = values - self.centre[:, None, None, None]
        tones = np.einsum("tc,czyx->tzyx", self.axes, offsets)
        length = np.sqrt((tones * tones).sum(axis=0) + np.float32(1e-6))
        return tones * (np.log(length + np.sqrt(length * length + 1)) / length)
