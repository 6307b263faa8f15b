"""An image or a label image, as every format reads and writes it."""

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._utils import memory
from ..document.organs import Organ, by_layer
from .corrections import Corrections
from .errors import Refusal
from .space.dicom_frames import DicomFrame, DicomFrames, References, files_of, places_of
from .space.geometry import Geometry
from .space.grids import PlacedGrid, match_grids, regridded

AXES = "CTZYXS"  # Channels, time, space, and the samples of an RGB pixel.
RGBA = ("red", "green", "blue", "alpha")
NO_SIZE = "The file gives no voxel size along"
_MAX_CHANNELS = 4  # Of an axis that the file does not name.


class LayerSet(NamedTuple):
    """One label layer's place among those that belong together."""

    token: str
    place: int
    size: int


@dataclass(frozen=True, eq=False)
class Scan:
    """An image or labels from a file, with named axes and a geometry.

    Several label layers lie along the axis C, in the order of `by_layer(organs)`.
    """

    data: Any  # A numpy or dask array, upright.
    axes: str  # Some of AXES, in that order.
    geometry: Geometry
    name: str = ""
    notes: tuple[str, ...] = ()  # What had to be assumed.
    channel_names: tuple[str, ...] = ()
    frame_names: tuple[str, ...] = ()  # Of a stack of files, each one's stem.
    organs: tuple[Organ, ...] | None = None  # None for an image.
    made_by: dict[str, Any] = field(default_factory=dict)
    coarser: tuple[Any, ...] = ()  # The further levels of a pyramid.
    ct_window: tuple[float, float] | None = None  # If the file says that it is a CT.
    # A sample's own contrast limits, and arguments of `Settings` for the widget.
    limits: tuple[float, float] | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    file_axes: str = ""  # Their order in the file, if that differs.
    is_inverted: bool = False  # Whether low values are meant to look white.
    is_lossy: bool = False  # Whether compression has changed its values.
    dicom_frames: DicomFrames = ()  # Which a DICOM SEG of it must refer to.
    refers_to: References = ()  # Of a DICOM SEG, the frames that its planes name.
    corrections: Corrections | None = None  # Those that it was read with, if known.
    layer_set: LayerSet | None = None
    # Of a part or a coarser level: its corner and a pixel's sides, in the file's x, y.
    window: tuple[Sequence[float], Sequence[float]] | None = None

    @classmethod
    def from_stored(
        cls, data: Any, axes: str, geometry: Geometry, **rest: Any
    ) -> "Scan":
        """Build a scan from an array on the file's grid, with its axes in any order."""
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
    def stored_shape(self) -> tuple[int, ...]:
        """The shape of the spatial axes, on the file's own grid."""
        return self.geometry.stored_shape(self.spatial_shape)

    @property
    def labels_axes(self) -> str:
        """Labels of this image have its time points, but not its channels."""
        return self.axes.strip("CS")

    @property
    def labels_shape(self) -> tuple[int, ...]:
        return tuple(int(self.data.shape[self.axes.index(a)]) for a in self.labels_axes)

    @property
    def grid(self) -> PlacedGrid:
        return PlacedGrid(
            self.name, self.spatial_shape, self.geometry, self.dicom_frames
        )

    @property
    def dicom_files(self) -> tuple[str, ...]:
        return files_of(self.dicom_frames)

    def along(self, axis: str) -> list["Scan"]:
        """Each channel or time point; or just this scan, if it has no such axis."""
        if axis not in self.axes:
            return [self]
        before = (slice(None),) * self.axes.index(axis)

        def at(frames: Any, index: int) -> Any:
            is_timed = axis == "T" and len(frames) == self.data.shape[len(before)]
            return frames[index : index + 1] if is_timed else frames

        return [
            replace(
                self,
                data=self.data[(*before, index)],
                coarser=tuple(level[(*before, index)] for level in self.coarser),
                axes=self.axes.replace(axis, ""),
                dicom_frames=at(self.dicom_frames, index),
                refers_to=at(self.refers_to, index),
            )
            for index in range(self.data.shape[len(before)])
        ]

    @property
    def is_objects(self) -> bool:
        """Whether it is one layer, whose values are the numbers of objects."""
        return bool(self.organs) and all(o.is_objects for o in self.organs or ())

    @property
    def label_layers(self) -> list["Scan"]:
        """Each label layer with its organs; or just this scan, if it has no others."""
        groups = list(by_layer(self.organs or ()).values())
        if not (self.axes[0] == "C" and 1 < len(groups) == len(self.data)):
            return [self]
        token = self.layer_set.token if self.layer_set else uuid.uuid4().hex
        return [
            replace(
                layer,
                name=f"{self.name} {own[0].name}".strip() if place else self.name,
                organs=own,
                layer_set=LayerSet(token, place, len(groups)),
            )
            for place, (layer, own) in enumerate(
                zip(self.along("C"), groups, strict=True)
            )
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

    @property
    def names_of_channels(self) -> tuple[str, ...]:
        """The names of the channels of `pixels`, as far as the file gives them."""
        if "S" in self.axes:
            return RGBA[: self.data.shape[-1]]
        return self.channel_names

    def as_labels(self) -> "Scan":
        """Give each colour of an RGB mask a label of its own, with 0 for black."""
        if "S" not in self.axes:
            return self
        colors = np.asarray(self.data[..., :3], np.int64)
        return replace(self, data=colors @ (1 << 32, 1 << 16, 1), axes=self.axes[:-1])

    def on_grid(self, image: PlacedGrid) -> tuple[np.ndarray, str]:
        """Return these labels on the grid of `image`, and a note of any change."""
        if (layers := self.label_layers)[1:]:
            placed, notes = zip(*(one.on_grid(image) for one in layers), strict=True)
            note = (
                f"{self.name} has layers. Where they overlap, the higher number counts."
            )
            return np.max(placed, axis=0), f"{notes[0]} {note}".strip()
        labels = self.as_labels().on_frames(image)
        if labels.data.size != math.prod(labels.spatial_shape):
            raise ValueError(
                f"{self.name} has several channels or time points, {self.data.shape}. "
                "Save the one that you mean alone."
            )
        found = match_grids(labels.grid, image)
        data = labels.data.reshape(labels.spatial_shape)
        return np.asarray(regridded(data, found.matrix, image.shape)), found.note

    def on_frames(self, image: PlacedGrid) -> "Scan":
        """A DICOM SEG on the very frames that it names, if the image has them.

        Positions alone cannot tell its time point, or a slice of an uneven stack.
        """
        frames, geometry = image.dicom_frames, image.geometry
        if not (self.refers_to and (places := places_of(self.refers_to, frames))):
            return self
        plane, stored = self.stored.shape[-2:], geometry.stored_shape(image.shape)
        turn = (self.geometry.file_affine() - geometry.file_affine())[:3, :2]
        is_placed = self.geometry.in_patient and geometry.in_patient
        if (1, *stored)[-3:] != (len(frames[0]), *plane) or (
            is_placed and not np.allclose(turn, 0, atol=1e-3 * min(geometry.spacing))
        ):
            return self
        times = (len(frames),) if len(frames) > 1 else ()
        data = np.zeros((*times, *stored), self.data.dtype)
        own = self.stored.reshape(-1, *plane)[list(places)]
        data.reshape(-1, *plane)[list(places.values())] = own
        axes = "T" * len(times) + "ZYX"[-len(stored) :]
        kept = {
            key: getattr(self, key) for key in ("name", "notes", "organs", "layer_set")
        }
        return Scan.from_stored(data, axes, geometry, **kept)

    def rearranged(self, geometry: Geometry) -> "Scan":
        """Return the same stored voxels under another geometry."""
        first = _first_spatial(self.axes)
        data, *coarser = (
            _packed(geometry.to_shown(self.geometry.to_stored(level, first), first))
            for level in (self.data, *self.coarser)
        )
        return replace(self, data=data, coarser=tuple(coarser), geometry=geometry)

    def facing(self, directions: str | None) -> "Scan":
        return self.rearranged(self.geometry.facing(directions))

    @property
    def is_size_assumed(self) -> bool:
        return any(note.startswith(NO_SIZE) for note in self.notes)

    def with_notes(self, *notes: str) -> "Scan":
        return replace(self, notes=(*self.notes, *notes))


class Part(NamedTuple):
    """One of the volumes at a path. A disc's are read only if they are chosen."""

    name: str
    shape: tuple[int, ...]
    is_labels: bool
    load: Callable[[], Scan]
    details: str = ""
    # Of DICOM, its frames; or for a SEG those that it names, each with the SEG's path.
    dicom_frames: tuple[DicomFrame, ...] = ()

    @classmethod
    def of(cls, scan: Scan) -> "Part":
        return cls(scan.name, scan.data.shape, scan.organs is not None, lambda: scan)

    def with_notes(self, note: str) -> "Part":
        return self._replace(load=lambda: self.load().with_notes(note))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def title(self) -> str:
        size = "×".join(map(str, self.shape))
        return f"{self.name} ({', '.join(filter(None, [size, self.details]))})"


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
    """Return the axes of a bare array. A short last axis of bytes holds colours."""
    is_rgb = data.ndim > 2 and data.shape[-1] in (3, 4) and data.dtype == np.uint8
    return ("?" * data.ndim + ("YXS" if is_rgb else "YX"))[-data.ndim :]


def require_memory(shape: tuple[int, ...], itemsize: int) -> None:
    """Refuse a shape that is empty or too large. Turning it upright takes one copy."""
    if min(shape) < 1:
        raise Refusal(f"its header claims the shape {shape}, which holds nothing.")
    memory.require(
        2 * math.prod(map(int, shape)) * itemsize,
        f"its shape {tuple(map(int, shape))}",
        "If the shape is right, convert it to OME-Zarr or TIFF, which are read lazily.",
    )


def no_size_note(axes: str) -> str:
    return (
        f"{NO_SIZE} {axes}, so one was assumed. To change it, use the widget's voxel "
        "size, or --spacing."
    )
