"""An image or a label image, as every format reads and writes it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..annotation.organs import Organ
from ..core import memory
from ..core.lattice import long_axes
from .errors import Refusal
from .geometry import OPPOSITE, Geometry

AXES = "CTZYXS"  # Channels, time, space, and the samples of an RGB pixel.
_MAX_CHANNELS = 4  # Of an axis that the file does not name.


@dataclass(frozen=True, eq=False)
class Scan:
    """An image or labels from a file, with named axes and a geometry."""

    data: Any  # A numpy or dask array, upright.
    axes: str  # Some of AXES, in that order.
    geometry: Geometry
    name: str = ""
    notes: tuple[str, ...] = ()  # What had to be assumed.
    channel_names: tuple[str, ...] = ()
    organs: tuple[Organ, ...] | None = None  # None for an image.
    made_by: dict[str, Any] = field(default_factory=dict)
    coarser: tuple[Any, ...] = ()  # The further levels of a pyramid.
    ct_window: tuple[float, float] | None = None  # If the file says that it is a CT.
    file_axes: str = ""  # Their order in the file, if that differs.

    @classmethod
    def from_stored(
        cls, data: Any, axes: str, geometry: Geometry, **rest: Any
    ) -> "Scan":
        """From an array on the file's grid, with its axes in any order."""
        if (
            len(axes) != data.ndim
            or len(set(axes)) != len(axes)
            or set(axes) - set(AXES)
        ):
            raise Refusal(
                f"the axes {axes} do not fit its shape {data.shape}. Name each axis "
                "once, with T, C, Z, Y, X or S (for RGB)."
            )
        ordered = "".join(axis for axis in AXES if axis in axes)

        def shown(array: Any) -> Any:
            array = array.transpose([axes.index(axis) for axis in ordered])
            array = geometry.to_shown(array, _first_spatial(ordered))
            if not isinstance(array, np.ndarray):
                return array
            return np.ascontiguousarray(array, array.dtype.newbyteorder("="))

        rest["coarser"] = tuple(map(shown, rest.get("coarser", ())))
        return cls(shown(data), ordered, geometry, file_axes=axes, **rest)

    @property
    def stored(self) -> Any:
        return self.geometry.to_stored(self.data, _first_spatial(self.axes))

    @property
    def stored_axes(self) -> str:
        return self.file_axes if set(self.file_axes) == set(self.axes) else self.axes

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        first = _first_spatial(self.axes)
        return self.data.shape[first : first + self.geometry.ndim]

    def along(self, axis: str) -> list["Scan"]:
        """Each channel or time point; or just this scan, if it has no such axis."""
        if axis not in self.axes:
            return [self]
        before = (slice(None),) * self.axes.index(axis)
        return [
            replace(
                self,
                data=self.data[(*before, index)],
                coarser=tuple(level[(*before, index)] for level in self.coarser),
                axes=self.axes.replace(axis, ""),
            )
            for index in range(self.data.shape[len(before)])
        ]

    def pixels(self, stored: bool = False) -> Any:
        """One time point, with a last axis for its channels or colours."""
        data = self.stored if stored else self.data
        if "C" not in self.axes:
            return data if "S" in self.axes else data[..., np.newaxis]
        if "S" in self.axes:
            raise ValueError(
                "This image has several RGB channels. Choose one (--channel)."
            )
        return np.moveaxis(data, 0, -1)

    def as_labels(self) -> "Scan":
        """In labels that were saved as colours, each colour is a label; black is 0."""
        if "S" not in self.axes:
            return self
        colors = np.asarray(self.data[..., :3], np.int64)
        return replace(self, data=colors @ (1 << 32, 1 << 16, 1), axes=self.axes[:-1])

    def on_grid_of(self, image: "Scan") -> np.ndarray:
        """These labels as `image` is shown. With no patient, by the files' grids."""
        data = self.as_labels()
        own, other = self.geometry, image.geometry
        labels = np.asarray(data.data)
        if own.directions and other.directions:
            sides = [{d, OPPOSITE[d]} for d in own.directions]
            order = tuple(sides.index({d, OPPOSITE[d]}) for d in other.directions)
            flips = tuple(d not in own.directions for d in other.directions)
            labels = replace(own, order=order, flips=flips).to_shown(
                labels, _first_spatial(data.axes)
            )
        elif own.ndim == other.ndim:
            labels = other.to_shown(np.asarray(data.stored), _first_spatial(data.axes))
        shape = image.spatial_shape
        if long_axes(labels.shape) != long_axes(shape):
            raise ValueError(
                f"{self.name} has shape {labels.shape} but {image.name} has {shape}. "
                "Both must lie on one grid."
            )
        return labels.reshape(shape)

    def noting(self, *notes: str) -> "Scan":
        return replace(self, notes=(*self.notes, *notes))


def _first_spatial(axes: str) -> int:
    return sum(axis in axes for axis in "CT")


def guess_axes(axes: str, shape: tuple[int, ...]) -> tuple[str, tuple[str, ...]]:
    """Name the axes that a file leaves unnamed, and say so."""
    named = list(axes)
    unknown = [i for i, axis in enumerate(axes) if axis not in AXES]
    if not unknown:
        return axes, ()
    shortest = min(unknown, key=lambda i: shape[i])
    crowded = len(unknown) > 1 or "Z" in axes
    if crowded and "C" not in axes and shape[shortest] <= _MAX_CHANNELS:
        named[shortest] = "C"
        unknown.remove(shortest)
    free = [axis for axis in "ZTC" if axis not in named]
    if len(unknown) > len(free):
        raise Refusal(f"it has too many axes, {shape}. Save one position at a time.")
    for index, axis in zip(reversed(unknown), free, strict=False):
        named[index] = axis
    guess = "".join(named)
    return guess, (
        f"The file does not name all axes of its shape {shape}; they are read as "
        f"{guess}. To change that, use the widget's axes, or --axes.",
    )


def require_memory(shape: tuple[int, ...], itemsize: int) -> None:
    """Turning an image upright takes one copy."""
    if min(shape) < 1:
        raise Refusal(f"its header claims the shape {shape}, which holds nothing.")
    memory.require(
        2 * math.prod(map(int, shape)) * itemsize,
        f"its shape {tuple(map(int, shape))}",
        "If the shape is right, convert it to OME-Zarr or TIFF, which are read lazily.",
    )


def no_size_note(axes: str) -> str:
    return (
        f"The file gives no voxel size along {axes}, so one was assumed. To change "
        "it, use the widget's voxel size, or --spacing."
    )
