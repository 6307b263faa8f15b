"""The table of a layer of objects. After an edit, only those near it are measured."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.boxes import Box, corner, overlap, shape_of
from ...document.crop import Crop
from ...document.label_map import LabelMap, totals
from ...document.labelling import Labelling
from ...isf.measure import Block, Measurements, measure_blocks
from ..space.geometry import Geometry
from .measurements import table_of

_Parts = Iterator[tuple[Box, np.ndarray]]
_AXIS_FACTORS = {2: 16, 3: 20}  # An ellipse's or ellipsoid's squared axis, by variance.


class ObjectTable:
    """Measures one layer of objects. Call it from one thread at a time."""

    def __init__(
        self,
        layer: int,
        frames: Sequence[Crop],
        readers: Sequence[Callable[[], Any]],
        geometry: Geometry,
        channel_names: Sequence[str],
    ) -> None:
        """`readers` give each time point's pixels, with their channels last."""
        self._layer, self._frames, self._readers = layer, frames, readers
        self._geometry, self._channel_names = geometry, channel_names
        self._last: Labelling | None = None
        self._rows: list[pd.DataFrame] = []  # For each time point.

    def of(self, labelling: Labelling) -> pd.DataFrame:
        """Return a row for each object, and each time point that it lies in."""
        before, rows = self._last, self._rows.copy()
        if before is None or _names(before) != _names(labelling):
            before = Labelling.of(labelling.shape)
            rows = [pd.DataFrame()] * len(self._frames)
        for time, frame in enumerate(self._frames):
            if boxes := list(_changes(before, labelling, frame.box)):
                maps = before.map_of(self._layer), labelling.map_of(self._layer)
                near = np.union1d(*(one.values_in(boxes) for one in maps))
                new = self._measured(labelling, time, near)
                rows[time] = _replaced(rows[time], near, new)
        self._last, self._rows = labelling, rows
        return _joined(rows)

    def _measured(
        self, labelling: Labelling, time: int, numbers: np.ndarray
    ) -> pd.DataFrame:
        """Measure those of some objects that lie in a time point."""
        frame, geometry, layer = self._frames[time], self._geometry, self._layer
        ranks = partial(_ranks, labelling.map_of(layer), frame.box, numbers)
        if next(ranks(), None) is None:
            return pd.DataFrame()

        def blocks(values_in: Callable[[Box], Any]) -> Iterator[Block]:
            for box, labels in ranks():
                local = frame.local(box)
                values = np.asarray(values_in(local))
                yield Block(corner(local), labels.reshape(shape_of(local)), values)

        pixels, count = self._readers[time](), numbers.size
        intensities = blocks(lambda box: pixels[(*box, slice(None))])
        found = measure_blocks(intensities, count, geometry.uneven_slices)
        places = blocks(lambda box: _places(box, frame.shape, geometry.spacing))
        form = measure_blocks(places, count)
        lengths = _axis_lengths(form.deviations[:, 1:] ** 2, frame.shape)
        named = found._replace(values=numbers[found.values - 1])
        unit = geometry.unit or "px"
        table: dict[str, Any] = {
            **({"time": time} if self._frames[1:] else {}),
            "label": named.values,
            "name": labelling.organs[-layer].name,
        } | table_of(named, None, geometry, frame.shape, self._channel_names)
        table[f"major axis ({unit})"] = lengths[:, -1]
        table[f"minor axis ({unit})"] = lengths[:, 0]
        table["touches edge"] = form.means[:, 0] > 0
        holders = {
            key: _holders(ranks(), labelling.map_of(key), found)
            for key in labelling.layers
            if key != layer
        }
        return pd.DataFrame(table | _holder_columns(holders, labelling))


def _names(labelling: Labelling) -> list[tuple[int, str, int]]:
    return [(o.value, o.name, o.layer) for o in labelling.organs.values()]


def _changes(before: Labelling, after: Labelling, frame: Box) -> Iterator[Box]:
    """Yield the boxes of a time point in which any layer has changed."""
    for key in after.layers:
        old, new = before.map_of(key), after.map_of(key)
        for box in filter(None, (overlap(b, frame) for b in new.boxes_unlike(old))):
            if old.is_empty or not np.array_equal(old[box], new[box]):
                yield box


def _ranks(objects: LabelMap, frame: Box, numbers: np.ndarray) -> _Parts:
    """Yield the parts that hold some objects, each counted from 1 among `numbers`."""
    for box, labels in objects.blocks_in(frame, numbers):
        places = np.searchsorted(numbers, labels)
        if (is_chosen := numbers.take(places, mode="clip") == labels).any():
            yield box, (places + 1) * is_chosen


def _replaced(
    rows: pd.DataFrame, numbers: np.ndarray, new: pd.DataFrame
) -> pd.DataFrame:
    """Replace the rows of some objects, and keep all in order."""
    if rows.empty:
        return new
    rows = _joined([rows[~np.isin(rows["label"], numbers)], new])
    return rows if rows.empty else rows.sort_values("label", kind="stable")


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


def _holders(ranks: _Parts, other: LabelMap, found: Measurements) -> np.ndarray:
    """Return the value of another layer that holds over half of each object, or 0."""
    holders, shares = np.zeros(len(found.values), np.int64), []
    for box, labels in () if other.is_empty else ranks:
        both = (labels > 0) & ((around := other[box]) > 0)
        shares.append(np.unique_counts(labels[both] << 32 | around[both]))
    if shares:
        pairs, counts = totals(*map(np.concatenate, zip(*shares, strict=True)))
        rows = np.searchsorted(found.values, pairs >> 32)
        is_most = 2 * counts > found.voxels[rows]
        holders[rows[is_most]] = pairs[is_most] & 0xFFFFFFFF
    return holders


def _holder_columns(
    holders: dict[int, np.ndarray], labelling: Labelling
) -> dict[str, Any]:
    """Name each object's organs in one column. Other objects get a column a layer."""
    names = {value: organ.name for value, organ in labelling.organs.items()}
    organs = zip(*(own.tolist() for k, own in holders.items() if k >= 0), strict=True)
    listed = ["; ".join(names[v] for v in own if v in names) for own in organs]
    objects = {f"in {names[-key]}": own for key, own in holders.items() if key < 0}
    return {"organ": listed, **objects}
