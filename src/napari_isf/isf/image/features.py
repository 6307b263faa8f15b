"""An image as the engine compares it: Lab, or channels that span 0 to 100."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._utils.memory import require, run_bytes
from ..._utils.threads import Workers, bands
from .intensity import default_range
from .lab import to_lab
from .lattice import MAX_VOXELS, Lattice, long_axes
from .smoothing import smoothed

UNIT = 64  # Features are int16, in steps of 1/64 of a Lab unit.
_LIMIT = 500 * UNIT
# Not one half: no ratio of small integers falls on this edge, so the rounding
# errors of a change of units do not move a voxel to another step.
_ROUNDING = 0.4871

Range = tuple[float, float]


class Scaling(NamedTuple):
    """How pixel values become features. Parts of one image must share it."""

    ranges: tuple[Range, ...]  # For each channel; for sRGB, black and white.
    clips: bool
    is_lab: bool


@dataclass(frozen=True, eq=False)
class Features:
    """An image's values on a padded lattice, and which of its voxels count."""

    lattice: Lattice
    values: np.ndarray  # (padded size, channels)
    inside: np.ndarray | None  # In the lattice's shape; None if all are inside.
    is_lab: bool

    @property
    def volume(self) -> np.ndarray:
        return self.lattice.interior(self.values)

    @property
    def channels(self) -> int:
        return self.values.shape[1]

    @cached_property
    def count(self) -> int:
        inside = self.inside
        return self.lattice.size if inside is None else int(np.count_nonzero(inside))

    @cached_property
    def sum_of_squares(self) -> float:
        """The sum of the squared features, over all channels and the whole mask."""
        total = 0.0
        for band in bands(self.lattice.shape):
            values = self.volume[band]
            values = values if self.inside is None else values[self.inside[band]]
            total += np.square(values, dtype=np.int32).sum(dtype=np.int64)
        return float(total)

    def colors_at(self, points: np.ndarray) -> np.ndarray:
        return self.values[self.lattice.flatten(points)].astype(np.float32)

    def crop(
        self, box: tuple[slice, ...], mask: np.ndarray | None = None
    ) -> "Features":
        """The features in a box of the image, and under a mask of that box."""
        shape = self.lattice.image_shape
        values = self.volume.reshape(*shape, -1)[box]
        lattice = Lattice(values.shape[:-1], self.lattice.image_spacing)
        if self.inside is not None:
            inside = self.inside.reshape(shape)[box]
            mask = inside if mask is None else inside & mask
        padded = np.zeros((lattice.padded_size, values.shape[-1]), np.int16)
        lattice.interior(padded)[...] = values.reshape(*lattice.shape, -1)
        if mask is not None:
            mask = np.ascontiguousarray(mask).reshape(lattice.shape)
        return Features(lattice, padded, mask, self.is_lab)


def prepare(
    image: ArrayLike,
    workers: Workers,
    *,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    intensity_range: Range | None = None,
    convert2lab: bool | None = None,
    sigma: float = 0,
    scaling: Scaling | None = None,
) -> Features:
    """Check an image and compute its features. See `segment` for the arguments."""
    pixels = channels_last(image, channel_axis)
    shape = pixels.shape[:-1]
    lattice = Lattice(shape, checked_spacing(spacing, len(shape)))
    pixels = pixels.reshape(*lattice.shape, -1)
    inside = _inside(pixels, mask, lattice)
    ranges, clips, is_lab = scaling or _scaling(
        pixels, inside, intensity_range, convert2lab
    )
    values = np.zeros((lattice.padded_size, 3 if is_lab else len(ranges)), np.int16)
    features = Features(lattice, values, inside, is_lab)

    def convert(band: tuple[slice, ...]) -> None:
        features.volume[band] = (
            to_lab(pixels[band][..., :3], *ranges[0], UNIT)
            if is_lab
            else _scale_grey(pixels[band], np.array(ranges), clips)
        )

    workers.map(convert, bands(lattice.shape))
    if sigma > 0:
        for channel in np.moveaxis(features.volume, -1, 0):
            channel[...] = np.rint(smoothed(channel, inside, sigma, lattice, workers))
    return features


def checked_spacing(spacing: Sequence[float] | None, ndim: int) -> tuple[float, ...]:
    if spacing is None:
        return (1.0,) * ndim
    sides = np.asarray(spacing, float)
    if sides.shape != (ndim,) or not np.all(np.isfinite(sides) & (sides > 0)):
        raise ValueError(
            f"spacing must be {ndim} positive numbers, one for each spatial axis, "
            f"not {sides.tolist()}."
        )
    return tuple(sides.tolist())


def checked_range(intensity_range: Range | None) -> Range | None:
    if intensity_range is None:
        return None
    ends = np.asarray(intensity_range)
    numbers = ends.shape == (2,) and ends.dtype.kind in "iuf"
    if not numbers or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise ValueError(
            "intensity_range must be two numbers, the lower one first, "
            f"not {ends.tolist()}."
        )
    return float(ends[0]), float(ends[1])


def spatial_shape(image: ArrayLike, channel_axis: int | None) -> tuple[int, ...]:
    shape = list(np.shape(image))  # Lazy arrays are not read yet.
    if channel_axis is not None:
        if not -len(shape) <= operator.index(channel_axis) < len(shape):
            raise ValueError(
                f"channel_axis={channel_axis} is not an axis of an image of shape "
                f"{tuple(shape)}. Use None for a grey image."
            )
        del shape[channel_axis]
    if len(shape) not in (2, 3) or 0 in np.shape(image):
        raise ValueError(
            f"The image must have 2 or 3 spatial axes, none empty, but has "
            f"{tuple(shape)}. Name the channels with channel_axis (None for grey), "
            "and segment one time point at a time."
        )
    return tuple(map(int, shape))


def check_real(dtype: DTypeLike) -> None:
    if np.dtype(dtype).kind not in "buif":
        raise ValueError(
            f"The image must hold real numbers, not {dtype}. Convert it first; for "
            "complex data, take the magnitude."
        )


def channels_last(image: ArrayLike, channel_axis: int | None) -> np.ndarray:
    shape = spatial_shape(image, channel_axis)
    voxels = math.prod(shape)
    itemsize = 0 if isinstance(image, np.ndarray) else getattr(image, "itemsize", 8)
    require(
        run_bytes(voxels, math.prod(np.shape(image)) // voxels, itemsize),
        f"An image of shape {shape}",
        "Crop it, use a coarser level, or segment it in blocks, to a .zarr output.",
    )
    if math.prod(n + 2 for n in long_axes(shape)) > MAX_VOXELS:
        raise ValueError(
            f"The image has {voxels:,} voxels and one run takes at most "
            f"{MAX_VOXELS:,}. Crop it, or use a coarser level."
        )
    pixels = np.asarray(image)
    check_real(pixels.dtype)
    if channel_axis is None:
        return pixels[..., np.newaxis]
    return np.moveaxis(pixels, channel_axis, -1)


def _inside(
    pixels: np.ndarray, mask: ArrayLike | None, lattice: Lattice
) -> np.ndarray | None:
    inside = None
    if mask is not None:
        if np.shape(mask) != lattice.image_shape:
            raise ValueError(
                f"The mask has shape {np.shape(mask)} but the image has "
                f"{lattice.image_shape}. Use a mask on the image's grid."
            )
        inside = np.array(mask, bool, order="C").reshape(lattice.shape)
        if not inside.any():
            raise ValueError("The mask is empty. Mark some voxels, or use no mask.")
    if pixels.dtype.kind == "f":
        finite = np.ascontiguousarray(np.isfinite(pixels).all(axis=-1))
        inside = finite if inside is None else inside & finite
        if not inside.any():
            raise ValueError(
                "Every voxel to segment is NaN or infinite. Check the image and mask."
            )
    return None if inside is None or inside.all() else inside


def scaling_of(
    sample: np.ndarray, intensity_range: Range | None, convert2lab: bool | None
) -> Scaling:
    """The scaling for a whole image, from a sample of shape (z, y, x, channels)."""
    inside = _inside(sample, None, Lattice(sample.shape[:-1], (1, 1, 1)))
    return _scaling(sample, inside, intensity_range, convert2lab)


def _scaling(
    pixels: np.ndarray,
    inside: np.ndarray | None,
    intensity_range: Range | None,
    convert2lab: bool | None,
) -> Scaling:
    window = checked_range(intensity_range)
    if rgb_range := _rgb_range(pixels, inside, window, convert2lab):
        return Scaling((rgb_range,), clips=True, is_lab=True)
    channels = np.moveaxis(pixels, -1, 0)
    ranges = tuple(window or default_range(channel, inside) for channel in channels)
    return Scaling(ranges, clips=window is not None, is_lab=False)


def _rgb_range(
    pixels: np.ndarray,
    inside: np.ndarray | None,
    window: Range | None,
    convert2lab: bool | None,
) -> Range | None:
    """Return the values of black and white if the image is sRGB, or else None."""
    if pixels.shape[-1] not in (3, 4):
        if convert2lab:
            raise ValueError(
                f"convert2lab needs 3 or 4 channels, but there are {pixels.shape[-1]}."
                " Set channel_axis, or leave convert2lab out."
            )
        return None
    if convert2lab is not None and not convert2lab:
        return None
    if pixels.dtype == np.uint8:
        return window or (0, 255)
    colors = pixels[..., :3] if inside is None else pixels[..., :3][inside]
    least, most = float(colors.min()), float(colors.max())
    if not convert2lab and (least < -0.01 or most > 255):
        return None
    return window or (0, white_of(most))


def white_of(most: float) -> float:
    """Return the value of white, as cameras often fill only 10 to 14 bits of 16."""
    tops = (2**bits - 1 for bits in (1, *range(8, 17)))
    return next((top for top in tops if most <= top * 1.01), most)


def _scale_grey(pixels: np.ndarray, ranges: np.ndarray, clip: bool) -> np.ndarray:
    low, high = ranges.T
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = np.subtract(pixels, low, dtype=float)
        scaled *= 100 * UNIT / (high - low)
    scaled += _ROUNDING
    if pixels.dtype.kind == "f":
        scaled[np.isnan(scaled)] = 0
    scaled.clip(*((0, 100 * UNIT) if clip else (-_LIMIT, _LIMIT)), out=scaled)
    return np.floor(scaled, out=scaled)
