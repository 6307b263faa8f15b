"""An image layer, with what its axes mean and which level of it is meant."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from napari.components import Dims
from napari.layers import Image, Labels, Layer

from ..._utils import memory
from ...document.crop import Crop
from ...io.scan import RGBA
from ...io.space.geometry import Geometry
from ...io.stored.work_file import Reference
from ...io.window import white_in
from ...isf.image.features import Range
from . import placement
from .layer_data import opening_window
from .picking import time_point_in_view
from .placement import Transform, metadata_of

Roles = tuple[str, ...]
VALUE_MAP = "napari_isf_value_map"  # A key in the metadata of such a picture.
_MAX_CHANNELS = 64
_GUESSED_CHANNELS = 4
_RANGE_SAMPLES = 50_000


def levels_of(layer: Image | Labels) -> list[Any]:
    return list(layer.data) if layer.multiscale else [layer.data]


def is_scan(layer: Layer | None) -> bool:
    """Whether it is an image, and no picture of our own measurements."""
    return isinstance(layer, Image) and VALUE_MAP not in layer.metadata


def are_channels(one: Image, other: Image) -> bool:
    """Whether our reader made two layers from the channels of one image."""
    first, second = (metadata_of(layer) for layer in (one, other))
    return (
        bool(first.get("channel_of"))
        and all(first[key] == second.get(key) for key in ("channel_of", "path"))
        and one.data.shape == other.data.shape
    )


def possible_roles(layer: Image) -> list[Roles]:
    """List what the axes may mean, the likeliest first."""
    shape, ndim = levels_of(layer)[0].shape[: layer.ndim], layer.ndim
    options = [
        roles
        for roles in product(("space", "time", "channel"), repeat=ndim)
        if 2 <= roles.count("space") <= 3
        and roles.count("channel") <= (not layer.rgb)
        and all(
            r != "channel" or n <= _MAX_CHANNELS
            for r, n in zip(roles, shape, strict=True)
        )
        and "time" not in [r for r in roles if r != "channel"][-2:]
    ]
    known = metadata_of(layer).get("roles")
    named = {"t": "time", "time": "time", "c": "channel", "channel": "channel"}

    def likelihood(roles: Roles) -> tuple[Any, ...]:
        axes = list(zip(roles, layer.axis_labels, shape, strict=True))
        return (
            roles == known,
            sum(named.get(str(label).lower()) == role for role, label, _ in axes),
            roles.count("space"),
            sum((role == "channel") == (n <= _GUESSED_CHANNELS) for role, _, n in axes),
            [role == "space" for role in roles[::-1]],
        )

    return sorted(options, key=likelihood, reverse=True)


def user_window(layer: Image) -> Range | None:
    """The contrast limits, if they are a CT's window or were narrowed by the user."""
    low, high = map(float, layer.contrast_limits)
    if (opened := opening_window(layer)) and np.allclose(
        (low, high), opened.limits, atol=0
    ):
        return (low, high) if opened.is_ct else None
    moved = not np.allclose((low, high), layer.contrast_limits_range, atol=0)
    data = levels_of(layer)[-1]
    if not isinstance(data, np.ndarray):
        return (low, high) if moved else None
    stride = max(1, int((data.size / _RANGE_SAMPLES) ** (1 / data.ndim)))
    sample = data[(slice(None, None, stride),) * data.ndim]
    cut_off = np.mean((sample < np.float64(low)) | (sample > np.float64(high)))
    # Limits given with the layer also set its slider's range, so only the data tells.
    return (low, high) if cut_off > (0 if moved else 0.02) else None


@dataclass(frozen=True, eq=False)
class Source:
    """The image to segment."""

    layer: Image
    roles: Roles
    level: int = 0
    siblings: tuple[Image, ...] = ()  # Further channels, which are layers of their own.

    def has_grid_of(self, other: "Source | None") -> bool:
        return (
            other is not None
            and (other.layer == self.layer or are_channels(other.layer, self.layer))
            and (other.roles, other.level) == (self.roles, self.level)
        )

    @property
    def data(self) -> Any:
        return levels_of(self.layer)[self.level]

    @property
    def space(self) -> tuple[int, ...]:
        return tuple(axis for axis, role in enumerate(self.roles) if role == "space")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the labels, which have one channel."""
        pairs = zip(self.data.shape, self.roles, strict=False)
        return tuple(1 if role == "channel" else int(n) for n, role in pairs)

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.space)

    @property
    def channels(self) -> int:
        own = math.prod(self.data.shape) // max(1, math.prod(self.shape))
        return own * (1 + len(self.siblings))

    @property
    def channel_names(self) -> list[str]:
        """The channels' names, or an empty list unless each has a name of its own."""
        if self.layer.rgb:
            return list(RGBA[: self.channels]) if not self.siblings else []
        stem = metadata_of(self.layer).get("channel_of")
        names = [x.name.removeprefix(f"{stem} ") for x in self._layers]
        is_named = not all(re.fullmatch(r"channel \d+", name) for name in names)
        return names if is_named and len(set(names)) == self.channels else []

    @property
    def _layers(self) -> list[Image]:
        """The channels' layers, in their file's order."""
        return sorted(
            (self.layer, *self.siblings),
            key=lambda layer: metadata_of(layer).get("channel", 0),
        )

    @property
    def steps(self) -> np.ndarray:
        """The size of a label's voxel in the finest level. It spans all channels."""
        return np.divide(levels_of(self.layer)[0].shape[: len(self.roles)], self.shape)

    @property
    def transform(self) -> Transform:
        steps = self.steps
        return placement.resampled(
            placement.transform_of(self.layer), (steps - 1) / 2, steps
        )

    @property
    def geometry(self) -> Geometry:
        full = tuple(int(levels_of(self.layer)[0].shape[axis]) for axis in self.space)
        transform = placement.transform_of(self.layer)
        steps = self.steps[list(self.space)]
        geometry = placement.geometry_of(
            transform, self.space, full, self.layer.metadata
        )
        return geometry.part(full, (steps - 1) / 2, steps, self.spatial_shape)

    @property
    def path(self) -> Path | None:
        path = metadata_of(self.layer).get("path") or self.layer.source.path
        return Path(path).resolve() if path else None

    def reference(self) -> Reference:
        """Describe the image for saved work, with no checksum yet."""
        path = str(self.path) if self.path else None
        return Reference(
            self.layer.name,
            path,
            "",
            tuple(map(int, self.data.shape)),
            self.roles,
            self.level,
            self.transform,
            self.geometry,
            metadata_of(self.layer).get("corrections"),
        )

    def crop(self, dims: Dims) -> Crop:
        """All of the time point in view."""
        return time_point_in_view(self.transform, self.shape, self.space, dims)

    def reader(self, crop: Crop) -> Callable[[], Any]:
        """Return a thread-safe reader of the lazy pixels, with channels last."""
        parts = self._parts(crop)
        return lambda: _concatenated(parts())

    def slicer(self, crop: Crop) -> Callable[[], Any]:
        """Return a reader whose result can only be sliced, which spares a copy."""
        parts = self._parts(crop)
        return lambda: _JoinedChannels(parts())

    def labeller_pixels(self, crop: Crop) -> Callable[[], Any]:
        """Return a slicer for the labeller, with 16-bit colours scaled to 255."""
        read, layer = self.slicer(crop), self.layer
        if not layer.rgb or self.data.dtype != np.uint16:
            return read
        window, coarsest = opening_window(layer), levels_of(layer)[-1]
        return lambda: _Scaled(
            read(), 255 / (window.full[1] if window else white_in(coarsest))
        )

    def _parts(self, crop: Crop) -> Callable[[], list[Any]]:
        arrays = [levels_of(layer)[self.level] for layer in self._layers]
        return partial(_pixels, arrays, self.roles, crop)

    def values_at(self, voxels: np.ndarray) -> np.ndarray:
        """The channels of some voxels of one time point."""
        pixels = self.reader(Crop.time_point(voxels[0], self.shape, self.space))()
        local = tuple(voxels[:, self.space].T)
        return np.asarray(
            pixels[local] if isinstance(pixels, np.ndarray) else pixels.vindex[local]
        )

    def run_bytes(self, shape: tuple[int, ...]) -> int:

        voxels, itemsize = math.prod(shape), np.dtype(self.data.dtype).itemsize
        # Beside the run, the window holds two frames and the organs.
        return memory.run_bytes(voxels, self.channels, itemsize) + 6 * voxels

    def require_memory(self, crop: Crop) -> None:
        memory.require(
            self.run_bytes(crop.shape),
            f"A run on {' × '.join(map(str, crop.shape))} voxels",
            "Choose a region or a coarser level, or run it in blocks.",
        )


class _JoinedChannels:
    """Several arrays as one, joined along their last axis as they are sliced."""

    def __init__(self, parts: list[Any]) -> None:
        self._parts = parts
        self.shape = (*parts[0].shape[:-1], sum(part.shape[-1] for part in parts))
        self.dtype = np.result_type(*(part.dtype for part in parts))

    def __getitem__(self, key: tuple[slice, ...]) -> Any:
        return _concatenated([part[key[:-1]] for part in self._parts])[..., key[-1]]


class _Scaled:
    """Colours from 0 to 255, made as they are sliced."""

    def __init__(self, pixels: Any, factor: float) -> None:
        self._pixels, self._factor = pixels, np.float32(factor)
        self.shape, self.dtype = pixels.shape, np.dtype(np.uint8)

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        scaled = np.asarray(self._pixels[key]) * self._factor
        return np.rint(scaled).clip(0, 255).astype(np.uint8)


def _concatenated(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def _pixels(arrays: list[Any], roles: Roles, crop: Crop) -> list[Any]:
    key = tuple(
        {"space": span, "time": span.start, "channel": slice(None)}[role]
        for role, span in zip(roles, crop.box, strict=True)
    )
    channels = []
    for array in arrays:
        if not isinstance(array, np.ndarray):
            import dask.array  # Slow to import, and seldom used.

            array = dask.array.asarray(array)
        pixels = array[key]
        if "channel" in roles:
            pixels = np.moveaxis(
                pixels, [r for r in roles if r != "time"].index("channel"), -1
            )
        channels.append(pixels if pixels.ndim > len(crop.space) else pixels[..., None])
    return channels
