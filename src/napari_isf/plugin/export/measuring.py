"""A document's tables and surfaces."""

from collections.abc import Callable
from functools import partial
from itertools import chain, product

import numpy as np

from ..._utils import memory
from ..._utils.boxes import corner, overlap, shape_of, size_of
from ...document.crop import Crop
from ...document.history import Snapshot
from ...document.labelling import Labelling
from ...document.meshes import surface_of
from ...io.tables.measurements import (
    Table,
    neighbour_table,
    stacked,
    supervoxel_table,
    table_of,
)
from ...io.tables.objects import ObjectTable
from ...isf.measure import Block, measure_blocks, measure_regions
from ..state.document import Document

_BYTES_A_VOXEL = 4
ORGANS, OBJECTS, SUPERVOXELS, NEIGHBOURS = ROWS = (
    "organs",
    "objects",
    "supervoxels",
    "neighbours",
)


def table(document: Document, rows: str) -> Callable[[Snapshot], Table]:
    """Return a function that tabulates one kind of `ROWS`."""
    if rows == OBJECTS:
        return partial(_objects, document.object_tables())
    geometry, shape = document.image.geometry, document.spatial_shape
    source, slices = document.require_source(), geometry.uneven_slices
    frames = Crop.time_points(document.labelling.shape, document.space)
    readers, names = list(map(source.reader, frames)), source.channel_names

    def organs_at(time: int, labelling: Labelling) -> Table:
        frame, organs, pixels = frames[time], labelling.organs, readers[time]()
        maps = map(labelling.organ_map, labelling.maps)
        parts = chain.from_iterable(one.blocks_in(frame.box) for one in maps)
        boxes = ((frame.local(box), labels) for box, labels in parts)
        blocks = (
            Block(corner(box), labels.reshape(shape_of(box)), np.asarray(pixels[box]))
            for box, labels in boxes
        )
        found = measure_blocks(blocks, max((*organs, *labelling.counts)), slices)
        return table_of(found, organs, geometry, shape, names)

    def of_organs(snapshot: Snapshot) -> Table:
        labelling = snapshot.labelling
        tables = {
            time: organs_at(time, labelling)
            for time, frame in enumerate(frames)
            if any(one.has_labels_in(frame.box) for one in labelling.maps.values())
        }
        if not tables:
            raise ValueError("There is nothing to measure. Label an organ first.")
        return stacked(tables, "time") if len(frames) > 1 else tables[0]

    def of_supervoxels(snapshot: Snapshot) -> Table:
        if (supervoxels := snapshot.supervoxels) is None:
            raise ValueError("There are no supervoxels. Press Run, under Supervoxels.")
        crop, labels = supervoxels.crop, supervoxels.shown
        time = next(t for t, one in enumerate(frames) if overlap(one.box, crop.box))
        box = crop.local(crop.box)
        found = measure_regions(readers[time]()[box], labels, None, slices, corner(box))
        if rows == NEIGHBOURS:
            table = neighbour_table(found, labels, geometry)
        else:
            table = supervoxel_table(found, labels, geometry, shape, names)
        return stacked({time: table}, "time") if len(frames) > 1 else table

    return of_organs if rows == ORGANS else of_supervoxels


def _objects(table_for: Callable[[int], ObjectTable], snapshot: Snapshot) -> Table:
    """Put the rows of all layers of objects below each other."""
    labelling, joined = snapshot.labelling, Table()
    found = [table_for(key).of(labelling) for key in labelling.layers if key < 0]
    if all(rows.empty for rows in found):
        raise ValueError("There are no objects. Use Split into objects, under Label.")
    for title, rows in product(dict.fromkeys(chain(*found)), found):
        cells = rows[title].tolist() if title in rows else [""] * len(rows)
        joined.setdefault(title, []).extend(cells)
    return joined


def surface(document: Document) -> Callable[[Snapshot], tuple[np.ndarray, np.ndarray]]:
    """The chosen organ in the time point in view: vertices in voxels, triangles."""
    value, frame = document.organ, document.in_view
    spacing, labelling = document.image.geometry.spacing, document.labelling
    missing = "The chosen organ has no voxels here. Choose another under Label."
    if value not in labelling.organs or labelling.is_unused(value):
        raise ValueError(missing)

    def build(snapshot: Snapshot) -> tuple[np.ndarray, np.ndarray]:
        label_map = snapshot.labelling.organ_map(snapshot.labelling.layer_of(value))
        if (box := label_map.box_of(value, frame.box)) is None:
            raise ValueError(missing)
        memory.require(_BYTES_A_VOXEL * size_of(box), "This surface", "Cut the organ.")
        part = Crop(box, frame.space)
        vertices, triangles = surface_of(part.read(label_map) == value, spacing)
        return vertices + part.local(corner(box)), triangles

    return build
