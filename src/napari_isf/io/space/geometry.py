"""How a shown array relates to its file's grid, and to physical space."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from nibabel.orientations import io_orientation

from ...isf.image.features import checked_spacing
from ...isf.image.uneven_slices import UnevenSlices
from ..errors import Refusal
from .units import conversion

# The directions in which the shown axes run, as radiologists view each plane. All
# three have one handedness, so that napari's 3D view is never a mirror image.
_AXIAL, _CORONAL, _SAGITTAL = "IPL", "AIL", "LIP"
_PATIENT_AXES = ("LR", "PA", "IS")
OPPOSITE = dict(zip("LRPAIS", "RLAPSI", strict=True))
_THICK_SLICES = 1.5
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_UNPLACED = [0, 0]  # As the codes of a NIfTI with neither qform nor sform.


@dataclass(frozen=True)
class Geometry:
    """How a shown array lies on its file's grid, and in physical space.

    A *stored* array has the file's own grid, slowest axis first: (k, j, i).
    """

    spacing: tuple[float, ...]  # Along the shown axes.
    unit: str | None = None
    order: tuple[int, ...] = ()  # The stored axis behind each shown one.
    flips: tuple[bool, ...] = ()  # Whether each shown axis runs against it.
    # From (i, j, k): to RAS with directions, and else to ITK's space, which is LPS.
    affine: list[list[float]] | None = None
    directions: str | None = None  # Towards which side of the patient each axis runs.
    header: dict[str, Any] = field(default_factory=dict)  # To hand back to NIfTI.
    # If the stored slices are uneven, how far each lies off the grid, in (k, j, i).
    slice_offsets: list[list[float]] | None = None

    def __post_init__(self) -> None:
        ndim = len(self.spacing)
        order = tuple(self.order) or tuple(range(ndim))
        flips = tuple(self.flips) or (False,) * ndim
        if sorted(order) != list(range(len(flips))) or len(flips) != ndim:
            raise ValueError(f"{order} is no order of {ndim} axes")
        object.__setattr__(self, "spacing", checked_spacing(self.spacing, ndim))
        object.__setattr__(self, "order", order)
        object.__setattr__(self, "flips", flips)

    @classmethod
    def of_patient(
        cls,
        affine: np.ndarray,
        stored_shape: tuple[int, ...],
        unit: str | None,
        directions: str | None = None,
    ) -> "Geometry":
        """Build an upright geometry: in the plane of thick slices, or else axial."""
        sides = np.linalg.norm(affine[:3, :3], axis=0)
        if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
            raise Refusal(
                "its orientation matrix is not valid, so its voxels have no place. "
                "Convert it from the scanner's files again."
            )
        patient_axes, signs = io_orientation(affine).T.astype(int)
        thickness = np.where(np.array(stored_shape[::-1]) == 1, np.inf, sides)
        across = 2
        if thickness.max() > _THICK_SLICES * np.median(thickness):
            across = patient_axes[thickness.argmax()]
        directions = directions or (_SAGITTAL, _CORONAL, _AXIAL)[across]
        runs = [
            _PATIENT_AXES[a][int(s > 0)]
            for a, s in zip(patient_axes, signs, strict=True)
        ]
        columns = [runs.index(d if d in runs else OPPOSITE[d]) for d in directions]
        return cls(
            tuple(float(f"{side:.7g}") for side in sides[columns]),
            unit,
            tuple(2 - column for column in columns),
            tuple(d not in runs for d in directions),
            affine.tolist(),
            directions,
        )

    @classmethod
    def of_grid(cls, affine: np.ndarray, ndim: int, unit: str | None) -> "Geometry":
        """A grid that has a place in space, but in no patient."""
        sides = np.linalg.norm(affine[:3, :ndim], axis=0)[::-1]
        spacing = tuple(float(f"{side:.7g}") for side in sides)
        return cls(spacing, unit, affine=affine.tolist())

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Geometry":
        geometry = cls(**fields)
        # Older files give such a grid the place that nibabel makes up for it.
        is_unplaced = geometry.header.get("codes") == _UNPLACED
        return geometry.unplaced() if is_unplaced else geometry

    def unplaced(self) -> "Geometry":
        """Drop the position and the patient's sides and put the grid where ITK does."""
        affine = replace(self, affine=None).file_affine().tolist()
        header = self.header | {"codes": _UNPLACED}
        return replace(self, affine=affine, directions=None, header=header)

    def starting_at(self, origin: Sequence[float]) -> "Geometry":
        """Set the origin, for formats that give one only if it is not 0."""
        if not any(origin):
            return self
        affine = self.file_affine()
        affine[: self.ndim, 3] = origin[::-1]
        return replace(self, affine=affine.tolist())

    def facing(self, directions: str | None) -> "Geometry":
        """Return this grid with its axes in other directions, or the usual ones."""
        turned = self.of_patient(self.file_affine(), (0, 0, 0), self.unit, directions)
        return replace(turned, header=self.header, slice_offsets=self.slice_offsets)

    @property
    def in_patient(self) -> bool:
        return self.directions is not None

    @property
    def has_position(self) -> bool:
        return self.affine is not None and self.header.get("codes") != _UNPLACED

    @property
    def is_moved(self) -> bool:
        """Whether a voxel size alone would not say where it lies."""
        affine = (LPS_TO_RAS if self.in_patient else np.eye(4)) @ self.file_affine()
        steps = affine[:3, [*range(self.ndim), 3]] / min(self.spacing)
        steps[range(self.ndim), range(self.ndim)] = steps.diagonal()[: self.ndim] < 0
        return not np.allclose(steps, 0, atol=1e-4)

    @property
    def tilt(self) -> float:
        """The degrees by which its axes miss right angles, as under a tilted gantry."""
        axes = self.file_affine()[:3, : self.ndim] / self.stored_spacing[::-1]
        cosines = np.abs(axes.T @ axes - np.eye(self.ndim))
        return float(np.degrees(np.arcsin(min(1, cosines.max()))))

    @property
    def ndim(self) -> int:
        return len(self.spacing)

    @property
    def stored_spacing(self) -> tuple[float, ...]:
        return tuple(self.spacing[axis] for axis in np.argsort(self.order))

    @property
    def voxel_volume(self) -> float:
        """A voxel's volume, which a shear makes less than its sides' product."""
        sides = self.file_affine()[:3, : self.ndim]
        return float(np.sqrt(np.linalg.det(sides.T @ sides)))

    @property
    def uneven_slices(self) -> UnevenSlices | None:
        """The offsets of unevenly spaced slices along the shown axes, or None."""
        if self.slice_offsets is None:
            return None
        axis, signs = self.order.index(0), np.where(self.flips, -1, 1)
        offsets = np.array(self.slice_offsets)[:: signs[axis], self.order]
        return UnevenSlices(axis, offsets * signs)

    @property
    def axis_labels(self) -> tuple[str, ...]:
        if self.directions is None:
            return ("z", "y", "x")[-self.ndim :]
        return tuple(f"{OPPOSITE[d]}→{d}" for d in self.directions)

    def stored_shape(self, shown: Sequence[int]) -> tuple[int, ...]:
        return tuple(shown[axis] for axis in np.argsort(self.order))

    def to_shown(self, stored: Any, first: int = 0) -> Any:
        """Rearrange the spatial axes, which begin at axis `first`."""
        return self._flip(_permute(stored, self.order, first), first)

    def to_stored(self, shown: Any, first: int = 0) -> Any:
        return _permute(self._flip(shown, first), np.argsort(self.order), first)

    def _flip(self, array: Any, first: int) -> Any:
        if not any(self.flips):
            return array
        steps = [1] * first + [-1 if flip else 1 for flip in self.flips]
        return array[tuple(slice(None, None, step) for step in steps)]

    def file_affine(self) -> np.ndarray:
        if self.affine is not None:
            return np.array(self.affine, float)
        return np.diag([*self.stored_spacing[::-1], 1.0, 1.0][:4])

    def shown_affine(self, shape: tuple[int, ...]) -> np.ndarray:
        """The 4 x 4 map to space from shown indices; in 2D, the third is 0."""
        return self.file_affine() @ self.to_file_indices(shape)

    def itk_affine(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the map from shown indices to LPS, where all grids compare."""
        affine = self.shown_affine(shape)
        return LPS_TO_RAS @ affine if self.in_patient else affine

    def to_file_indices(self, shape: tuple[int, ...]) -> np.ndarray:
        matrix = np.eye(4)
        matrix[: self.ndim] = 0
        for axis, (stored, flip) in enumerate(zip(self.order, self.flips, strict=True)):
            row = self.ndim - 1 - stored
            matrix[row, axis], matrix[row, 3] = (
                (-1, shape[axis] - 1) if flip else (1, 0)
            )
        return matrix

    def part(
        self, shape: tuple[int, ...], start: Any, step: Any, new_shape: tuple[int, ...]
    ) -> "Geometry":
        """The geometry of the voxels at `start + step * index`."""
        if shape == new_shape and not np.any(start) and np.all(np.equal(step, 1)):
            return self
        sampling = np.eye(4)
        sampling[range(self.ndim), range(self.ndim)] = step
        sampling[: self.ndim, 3] = start
        back = np.linalg.inv(self.to_file_indices(new_shape))
        affine = self.shown_affine(shape) @ sampling @ back
        spacing = tuple(np.multiply(self.spacing, step).tolist())
        return replace(
            self, spacing=spacing, affine=affine.tolist(), header={}, slice_offsets=None
        )

    def with_spacing(self, spacing: tuple[float, ...], unit: str | None) -> "Geometry":
        if np.allclose(spacing, self.spacing, rtol=1e-6, atol=0):
            return replace(self, unit=unit)
        changed = replace(self, spacing=spacing, unit=unit, header={})
        if not self.has_position:
            return changed.unplaced() if self.affine else changed
        affine = self.file_affine()
        ratios = np.divide(changed.stored_spacing, self.stored_spacing)
        affine[:, : self.ndim] *= ratios[::-1]
        return replace(changed, affine=affine.tolist())

    def in_unit(self, unit: str | None) -> "Geometry":
        factor = conversion(self.unit, unit)
        if factor == 1:
            return self
        spacing = tuple(side * factor for side in self.spacing)
        if not self.has_position:
            return self.with_spacing(spacing, unit)
        affine = np.diag([factor] * 3 + [1]) @ self.file_affine()
        return replace(
            self, spacing=spacing, unit=unit, affine=affine.tolist(), header={}
        )

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def _permute(array: Any, order: Any, first: int) -> Any:
    axes = list(range(array.ndim))
    axes[first : first + len(order)] = [first + int(axis) for axis in order]
    return array if axes == sorted(axes) else array.transpose(axes)
