"""An image or a label image, as every format reads and writes it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..annotation.organs import Organ
from ..support import memory
from .errors import Refusal
from .space.geometry import Geometry
from .space.grids import PlacedGrid, overlay, regridded

AXES = "CTZYXS"  # Channels, time, space, and the samples of an RGB pixel.
_NO_SIZE = "The file gives no voxel size along"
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
    is_inverted: bool = False  # Whether low values are meant to look white.
    dicom_files: tuple[str, ...] = ()  # Which a DICOM SEG of it must refer to.
    # Gives the stored array as work and block jobs knew it, before it was read rightly.
    uncorrected: Callable[[], Any] | None = None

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
            return _packed(geometry.to_shown(array, _first_spatial(ordered)))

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

    @property
    def grid(self) -> PlacedGrid:
        return PlacedGrid(self.name, self.spatial_shape, self.geometry)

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

    def on_grid(self, image: PlacedGrid) -> tuple[np.ndarray, str]:
        """These labels as `image` is shown, and a note if that took any doing."""
        labels = self.as_labels()
        if labels.data.size != math.prod(self.spatial_shape):
            raise ValueError(
                f"{self.name} has several channels or time points, {self.data.shape}. "
                "Save the one that you mean alone."
            )
        found = overlay(self.grid, image)
        data = labels.data.reshape(self.spatial_shape)
        return np.asarray(regridded(data, found.matrix, image.shape)), found.note

    def rearranged(self, geometry: Geometry) -> "Scan":
        """The same stored voxels, under another geometry."""
        first = _first_spatial(self.axes)
        data, *coarser = (
            _packed(geometry.to_shown(self.geometry.to_stored(level, first), first))
            for level in (self.data, *self.coarser)
        )
        return replace(self, data=data, coarser=tuple(coarser), geometry=geometry)

    def facing(self, directions: str | None) -> "Scan":
        return self.rearranged(self.geometry.facing(directions))

    def as_first_read(self, geometry: Geometry) -> "Scan":
        """Without the corrections that older work and block jobs know nothing of."""
        stored = self.uncorrected() if self.uncorrected else self.stored
        axes = self.axes
        if stored.shape != self.stored.shape or geometry.ndim != self.geometry.ndim:
            axes = ("ZYX"[-geometry.ndim :] + "S")[: stored.ndim]
        kept = {
            key: getattr(self, key) for key in ("name", "channel_names", "ct_window")
        }
        return Scan.from_stored(stored, axes, geometry, **kept)

    @property
    def is_size_assumed(self) -> bool:
        return any(note.startswith(_NO_SIZE) for note in self.notes)

    def noting(self, *notes: str) -> "Scan":
        return replace(self, notes=(*self.notes, *notes))


class Part(NamedTuple):
    """One of the volumes at a path. A disc's are read only if they are chosen."""

    name: str
    shape: tuple[int, ...]
    is_labels: bool
    load: Callable[[], Scan]
    details: str = ""

    @classmethod
    def of(cls, scan: Scan) -> "Part":
        return cls(scan.name, scan.data.shape, scan.organs is not None, lambda: scan)

    def noting(self, note: str) -> "Part":
        return self._replace(load=lambda: self.load().noting(note))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def title(self) -> str:
        size = "×".join(map(str, self.shape))
        return f"{self.name} ({size}{', ' * bool(self.details)}{self.details})"


def _packed(array: Any) -> Any:
    if not isinstance(array, np.ndarray):
        return array
    return np.ascontiguousarray(array, array.dtype.newbyteorder("="))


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


def unnamed_axes(data: Any) -> str:
    """Of a bare array. A short last axis of bytes is a colour."""
    is_rgb = data.ndim > 2 and data.shape[-1] in (3, 4) and data.dtype == np.uint8
    return ("?" * data.ndim + ("YXS" if is_rgb else "YX"))[-data.ndim :]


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
        f"{_NO_SIZE} {axes}, so one was assumed. To change it, use the widget's voxel "
        "size, or --spacing."
    )
