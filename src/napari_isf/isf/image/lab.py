"""sRGB to CIE Lab (D65) by table look-up, as the powers would take most of a run."""

import numpy as np

from ..._utils.compiling import inlined, kernel

_LEVELS = 4080  # A multiple of 255, so 8-bit values fall on table entries.
_GRID = np.arange(_LEVELS + 2) / _LEVELS
_LINEAR = np.where(
    _GRID > 0.04045, ((_GRID + 0.055) / 1.055) ** 2.4, _GRID / 12.92
).astype(np.float32)
_CUBE_ROOT = np.where(
    _GRID > 0.008856, np.cbrt(_GRID), 7.787 * _GRID + 16 / 116
).astype(np.float32)
_TO_XYZ = (
    np.array(
        [
            [0.412453, 0.357580, 0.180423],
            [0.212671, 0.715160, 0.072169],
            [0.019334, 0.119193, 0.950227],
        ]
    )
    / np.array([[0.95047], [1.0], [1.08883]])
    * _LEVELS
).astype(np.float32)


@inlined
def _cube_root(row: int, red: float, green: float, blue: float) -> float:
    position = _TO_XYZ[row, 0] * red + _TO_XYZ[row, 1] * green + _TO_XYZ[row, 2] * blue
    index = np.uint32(position)
    below = _CUBE_ROOT[index]
    above = _CUBE_ROOT[np.uint32(index + 1)]
    return below + (position - np.float32(index)) * (above - below)


@kernel
def _convert(levels: np.ndarray, unit: float, lab: np.ndarray) -> None:
    for i in range(len(levels)):
        red = _LINEAR[levels[i, 0]]
        green = _LINEAR[levels[i, 1]]
        blue = _LINEAR[levels[i, 2]]
        x = _cube_root(0, red, green, blue)
        y = _cube_root(1, red, green, blue)
        z = _cube_root(2, red, green, blue)
        lab[i, 0] = np.rint(unit * (116 * y - 16))
        lab[i, 1] = np.rint(unit * 500 * (x - y))
        lab[i, 2] = np.rint(unit * 200 * (y - z))


def to_lab(rgb: np.ndarray, low: float, high: float, unit: int) -> np.ndarray:
    """Convert sRGB values from `low` to `high` into Lab times `unit`, as int16."""
    if rgb.dtype == np.uint8 and (low, high) == (0, 255):
        levels = np.multiply(rgb, _LEVELS // 255, dtype=np.uint16, order="C")
    else:
        shares = np.nan_to_num((rgb.astype(float) - low) / (high - low)).clip(0, 1)
        levels = np.rint(shares * _LEVELS).astype(np.uint16, order="C")
    lab = np.empty(rgb.shape, np.int16)
    _convert(levels.reshape(-1, 3), float(unit), lab.reshape(-1, 3))
    return lab
