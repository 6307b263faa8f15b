"""Measurements as a table in physical units, and as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...document.organs import Organ
from ...isf.measure import Measurements, compactness_of, edges_of
from ..atomic import Writer, text_writer, write_files
from ..space.geometry import Geometry

Table = dict[str, list[Any]]


def table_of(
    found: Measurements,
    organs: Mapping[int, Organ] | None,
    geometry: Geometry,
    shape: tuple[int, ...],
    channel_names: Sequence[str] = (),
) -> Table:
    ndim, unit = geometry.ndim, geometry.unit or "px"
    affine = geometry.shown_affine(shape)
    table: Table = {"label": found.values.tolist()}
    if organs is not None:
        rows = [organs[value] for value in table["label"]]
        table = {"label": [o.number for o in rows], "name": [o.name for o in rows]}
    table["voxels"] = found.voxels.tolist()
    size = f"{'volume' if ndim == 3 else 'area'} ({unit}{'²³'[ndim - 2]})"
    table[size] = (found.sizes * geometry.voxel_volume).tolist()
    centroids = found.centroids @ affine[:ndim, :ndim].T + affine[:ndim, 3]
    for axis, column in zip(
        "RAS" if geometry.directions else "xyz", centroids.T, strict=False
    ):
        table[f"centroid {axis} ({unit})"] = column.tolist()
    count = found.means.shape[1]
    is_named = (
        all(channel_names) and len(set(channel_names)) == len(channel_names) == count
    )
    for index, channel in enumerate(channel_names if is_named else range(1, count + 1)):
        ending = f" {channel}" * (count > 1)
        table[f"mean{ending}"] = found.means[:, index].tolist()
        table[f"standard deviation{ending}"] = found.deviations[:, index].tolist()
    return table


def supervoxel_table(
    found: Measurements,
    labels: np.ndarray,
    geometry: Geometry,
    shape: tuple[int, ...],
    channel_names: Sequence[str] = (),
) -> Table:
    """Tabulate the supervoxels. `labels` may be a part of an image of this shape."""
    compactness = compactness_of(found, labels, geometry.spacing).tolist()
    return table_of(found, None, geometry, shape, channel_names) | {
        "compactness": compactness
    }


def neighbour_table(
    found: Measurements, labels: np.ndarray, geometry: Geometry
) -> Table:
    edges = edges_of(found, labels, geometry.spacing)
    unit = geometry.unit or "px"
    titles = {"area": f"area ({unit}²)" if geometry.ndim == 3 else f"length ({unit})"}
    return {titles.get(name, name): column.tolist() for name, column in edges.items()}


def stacked(tables: Mapping[int, Table], title: str) -> Table:
    """One below the other, with each one's number in a first column."""
    joined: Table = {title: []}
    for number, table in tables.items():
        joined[title] += [number] * len(next(iter(table.values())))
        for name, column in table.items():
            joined.setdefault(name, []).extend(column)
    return joined


def save_csv(path: Path, table: Table) -> None:
    write_files({path: csv_writer(table)})


def csv_writer(table: Table) -> Writer:
    text = io.StringIO()
    rows = (map(_cell, row) for row in zip(*table.values(), strict=True))
    csv.writer(text).writerows([table, *rows])
    # The byte-order mark tells Excel that this is UTF-8.
    return text_writer(text.getvalue(), "utf-8-sig")


def _cell(value: Any) -> Any:
    """Format a cell. Text that starts like a formula is quoted, or it would be run."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
        return "'" + value
    return f"{value:.10g}" if isinstance(value, float) else value
