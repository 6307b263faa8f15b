"""The table of a layer of objects. After an edit, only those near it are measured."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.boxes import Box, corner, overlap, shape_of
from ...document.crop import Crop
from ...document.label_map import LabelMap, totals
from ...document.labelling import Labelling
from ...isf.measure import Block, measure_blocks
from ..space.geometry import Geometry
from .measurements import table_of

_AXIS_FACTORS = {2: 16, 3: 20}  # An ellipse's or ellipsoid's squared axis, by variance.


class ObjectTable:
    """Measures one layer of objects. Call it from one thread at a time."""

    def __init__(
        self,
        frames: Sequence[Crop],
        readers: Sequence[Callable[[], Any]],
        geometry: Geometry,
        channel_names: Sequence[str],
    ) -> None:
        """`readers` give each time point's pixels, with their channels last."""
        self._frames, self._readers = frames, readers
        self._geometry, self._channel_names = geometry, channel_names
        self._last: tuple[Labelling, int] | None = None
        self._rows: list[pd.DataFrame] = []

    def of(self, labelling: Labelling, layer: int) -> pd.DataFrame:
        """Return a row for each object, and each time point that it lies in."""
        before, rows = (
            Labelling.of(labelling.shape),
            [pd.DataFrame()] * len(self._frames),
        )
        if self._last and (_names(self._last[0]), self._last[1]) == (
            _names(labelling),
            layer,
        ):
            before, rows = self._last[0], self._rows.copy()
        changed = [
            box
            for key in labelling.layers
            for box in labelling.map_of(key).boxes_unlike(before.map_of(key))
        ]
        for time, frame in enumerate(self._frames):
            if not (
                boxes := [part for box in changed if (part := overlap(box, frame.box))]
            ):
                continue
            near = np.union1d(
                *(x.map_of(layer).values_in(boxes) for x in (before, labelling))
            )
            kept = (
                rows[time]
                if rows[time].empty
                else rows[time][~np.isin(rows[time]["label"], near)]
            )
            table = _joined([kept, self._measured(labelling, layer, time, near)])
            rows[time] = (
                table
                if table.empty
                else table.sort_values("label", kind="stable", ignore_index=True)
            )
        self._last, self._rows = (labelling, layer), rows
        return _joined(rows)

    def _measured(
        self, labelling: Labelling, layer: int, time: int, numbers: np.ndarray
    ) -> pd.DataFrame:
        frame, geometry = self._frames[time], self._geometry
        objects, pixels = labelling.map_of(layer), self._readers[time]()
        ranks = objects.renumbered(
            dict(zip(numbers.tolist(), range(1, numbers.size + 1), strict=True)),
            objects.dtype,
            frame.box,
        )
        if not ranks.has_labels_in(frame.box):
            return pd.DataFrame()

        def blocks(values_in: Callable[[Box], np.ndarray]) -> Iterator[Block]:
            for box, labels in ranks.blocks_in(frame.box):
                local = frame.local(box)
                yield Block(
                    corner(local), labels.reshape(shape_of(local)), values_in(local)
                )

        found = measure_blocks(
            blocks(lambda box: np.asarray(pixels[(*box, slice(None))])),
            numbers.size,
            geometry.uneven_slices,
        )
        form = measure_blocks(
            blocks(lambda box: _places(box, frame.shape, geometry.spacing)),
            numbers.size,
        )
        named = found._replace(values=numbers[found.values - 1])
        table: dict[str, Any] = {"time": time} if self._frames[1:] else {}
        table |= {"label": named.values, "name": labelling.organs[-layer].name}
        table |= table_of(named, None, geometry, frame.shape, self._channel_names)
        lengths, unit = (
            _axis_lengths(form.deviations[:, 1:] ** 2, frame.shape),
            geometry.unit or "px",
        )
        table[f"major axis ({unit})"], table[f"minor axis ({unit})"] = (
            lengths[:, -1],
            lengths[:, 0],
        )
        table["touches edge"] = form.means[:, 0] > 0
        holders = {
            key: _holders(
                ranks, labelling.map_of(key), frame.box, found.values, found.voxels
            )
            for key in labelling.layers
            if key != layer
        }
        names = {value: organ.name for value, organ in labelling.organs.items()}
        organs = zip(
            *(values.tolist() for key, values in holders.items() if key >= 0),
            strict=True,
        )
        table["organ"] = [
            "; ".join(names[v] for v in own if v in names) for own in organs
        ]
        table |= {
            f"in {names[-key]}": values for key, values in holders.items() if key < 0
        }
        return pd.DataFrame(table)


def _names(labelling: Labelling) -> dict[int, tuple[str, int]]:
    return {
        value: (organ.name, organ.layer) for value, organ in labelling.organs.items()
    }


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if not table.empty]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()


def _places(box: Box, shape: tuple[int, ...], spacing: Sequence[float]) -> np.ndarray:
    """Return channels whose means and variances describe each object's shape.

    The first is 1 at the image's edge. The others are the sums of each two coordinates.
    """
    axes = [axis for axis, n in enumerate(shape) if n > 1]
    grids, pairs = np.ogrid[box], list(combinations_with_replacement(axes, 2))
    places = np.zeros((*shape_of(box), 1 + len(pairs)))
    for axis in axes:
        places[..., 0] += (grids[axis] == 0) | (grids[axis] == shape[axis] - 1)
    for channel, (a, b) in enumerate(pairs, 1):
        places[..., channel] = grids[a] * spacing[a] + grids[b] * spacing[b]
    return places


def _axis_lengths(variances: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the axes of the ellipse or ellipsoid with each object's second moments."""
    ndim = sum(n > 1 for n in shape)
    sums = np.zeros((len(variances), ndim, ndim))
    sums[:, *np.triu_indices(ndim)] = variances
    own = sums.diagonal(axis1=1, axis2=2) / 4
    covariances = (sums - own[:, :, None] - own[:, None, :]) / 2
    return np.sqrt(
        _AXIS_FACTORS[max(ndim, 2)] * np.linalg.eigvalsh(covariances, "U").clip(0)
    )


def _holders(
    ranks: LabelMap, other: LabelMap, frame: Box, values: np.ndarray, voxels: np.ndarray
) -> np.ndarray:
    """Return the value of another layer that holds over half of each object, or 0."""
    holders, shares = np.zeros(len(values), np.int64), []
    for box, labels in ranks.blocks_in(frame):
        if other.has_labels_in(box):
            both = (labels > 0) & ((around := other[box]) > 0)
            shares.append(
                np.unique_counts(labels[both].astype(np.int64) << 32 | around[both])
            )
    if shares:
        pairs, counts = totals(*map(np.concatenate, zip(*shares, strict=True)))
        rows = np.searchsorted(values, pairs >> 32)
        is_most = 2 * counts > voxels[rows]
        holders[rows[is_most]] = pairs[is_most] & 0xFFFFFFFF
    return holders
