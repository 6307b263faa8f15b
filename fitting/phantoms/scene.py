"""A phantom while it is painted, and how it is then imaged."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_isf._utils.boxes import Box, around, overlap, shape_of, whole, within

from .noise import noise

FAR = -30.0  # The depth of what a solid does not reach.
_LEAST_VOXELS = 70


@dataclass
class Phantom:
    image: np.ndarray  # (z, y, x, channels)
    owners: np.ndarray
    spacing: tuple[float, ...]
    objects: dict[tuple[int, ...], float]  # Each one's owners, and its chance.


class Solid(NamedTuple):
    """A shape as the depth below its surface, which is negative outside."""

    box: Box
    depth: np.ndarray

    def grown(self, margin: Any) -> "Solid":
        return Solid(self.box, self.depth + margin)

    def cut(self, depth: np.ndarray) -> "Solid":
        return Solid(self.box, np.minimum(self.depth, depth))

    def joined(self, other: "Solid") -> "Solid":
        box = around([self.box, other.box])
        return Solid(box, np.maximum(self.within(box), other.within(box)))

    def within(self, box: Box) -> np.ndarray:
        """Return the solid's depth on another box."""
        depth = np.full(shape_of(box), FAR, np.float32)
        if shared := overlap(self.box, box):
            depth[within(shared, box)] = self.depth[within(shared, self.box)]
        return depth


class Scene:
    """Later solids cover earlier ones, as an organ dents its neighbour."""

    def __init__(
        self, rng: np.random.Generator, shape: Any, steps: Any, channels: int
    ) -> None:
        self.rng, self.steps, self.channels = rng, np.array(steps), channels
        self.shape = tuple(int(n) for n in shape)
        self.is_flat = self.shape[0] == 1
        self.box, self.extent = whole(self.shape), (np.array(shape) - 1) * self.steps
        self.span = float(self.extent[1:].mean())
        self.image = np.zeros((channels, *self.shape), np.float32)
        self.owners = np.zeros(self.shape, np.int16)
        self.objects: dict[int, tuple[float, int]] = {}  # Weight, and first size.
        self.wholes: dict[tuple[int, ...], float] = {}  # Objects made of others.

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def between(self, low: float, high: float) -> float:
        """Evenly on a logarithmic scale."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def direction(self) -> np.ndarray:
        vector = self.rng.normal(size=3) * (not self.is_flat, 1, 1)
        return vector / np.linalg.norm(vector)

    def place(self, spread: float = 1) -> np.ndarray:
        return self.extent * (0.5 + spread * self.rng.uniform(-0.5, 0.5, 3))

    def free_place(self, spread: float) -> np.ndarray:
        """Draw a place that is in no object, if a few tries find one."""
        for _ in range(6):
            place = self.place(spread)
            if not self.owners[tuple((place // self.steps).astype(int))]:
                break
        return place

    def noise(self, box: Box, width: float) -> np.ndarray:
        return noise(self.rng, self.is_flat, shape_of(box), self.steps, width)

    def height(self, box: Box, origin: np.ndarray, up: np.ndarray) -> np.ndarray:
        """Each voxel's distance above a plane."""
        axes = zip(np.ogrid[box], self.steps, origin, up, strict=True)
        return sum((((i * step - at) * u).astype("f4") for i, step, at, u in axes), 0)

    def paint(self, solid: Solid, color: np.ndarray, softness: float = 1) -> None:
        """`color` has a value for each channel, or a box of values for each."""
        cover = (solid.depth / np.float32(softness) + np.float32(0.5)).clip(0, 1)
        part = self.image[(slice(None), *solid.box)]
        part += cover * (as_field(color) - part)

    def claim(self, solid: Solid, weight: float = 0, owner: int = 0) -> int:
        """Give the solid's voxels to an object, or with no weight, to none."""
        if weight:
            owner = len(self.objects) + 1
            self.objects[owner] = weight, np.count_nonzero(solid.depth > 0)
        np.copyto(self.owners[solid.box], owner, where=solid.depth > 0)
        return owner

    def claim_each(self, solid: Solid, numbers: np.ndarray, weight: float) -> int:
        """Make an object of each numbered part. Returns the owner of number 0."""
        first, inside = len(self.objects) + 1, solid.depth > 0
        sizes = np.bincount(numbers[inside], minlength=numbers.max() + 1)
        weights = weight * sizes**0.3 / len(sizes)
        for rim in (numbers[:, [0, -1]], numbers[..., [0, -1]]):
            weights[rim] *= 0.5  # People label whole ones first.
        for number, pair in enumerate(
            zip(weights.tolist(), sizes.tolist(), strict=True)
        ):
            self.objects[first + number] = pair
        np.copyto(self.owners[solid.box], first + numbers, where=inside)
        return first

    def imaged(self, blur: float, thickness: int, grain: float) -> Phantom:
        """Blur, average into thick slices, and add noise."""
        image, rng = self.image, self.rng
        image = ndimage.gaussian_filter(image, (0, *blur / self.steps), truncate=2.5)
        slices = self.shape[0] // thickness * thickness
        image = sum(image[:, i:slices:thickness] for i in range(thickness))
        image /= thickness
        owners = self.owners[thickness // 2 : slices : thickness]
        spacing = self.steps * (thickness, 1, 1)
        width = self.between(0.5, 1.1)
        for channel in image:
            channel += grain * (
                noise(rng, self.is_flat, owners.shape, spacing, width)
                if width > 0.65
                else rng.standard_normal(owners.shape, np.float32)
            )
        sizes = np.bincount(owners.ravel(), minlength=len(self.objects) + 1)
        least = max(_LEAST_VOXELS, (5 * blur) ** (3 - self.is_flat) / spacing[0])
        objects = {  # What later solids have eaten away looks like no organ.
            (owner,): weight
            * min(1, 1.15 * thickness * sizes[owner] / max(first, 1)) ** 3
            for owner, (weight, first) in self.objects.items()
            if weight and sizes[owner] >= least
        }
        objects |= {k: w for k, w in self.wholes.items() if sizes[[*k]].sum() >= least}
        image = np.ascontiguousarray(np.moveaxis(image, 0, -1), np.float32)
        return Phantom(image, owners.copy(), tuple(spacing.tolist()), objects)


def as_field(color: np.ndarray) -> np.ndarray:
    color = np.asarray(color, np.float32)
    return color if color.ndim == 4 else color.reshape(-1, 1, 1, 1)
