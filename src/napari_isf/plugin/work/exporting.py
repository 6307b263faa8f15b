"""A document's labels, tables and surfaces, made ready for files."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...annotation.canvas import boxes_in
from ...annotation.crop import Crop
from ...io.scan import Scan
from ...io.tables.measurements import Table, table_of
from ...regions.measure import Block, measure
from ...regions.surface import surface_of
from ...support import memory
from ...support.boxes import Box, corner, overlap, within
from ..layers.layer_data import dicom_files_of, scan_of
from ..state.document import Document

ORGANS, MASKS, SUPERVOXELS, ITERATIONS = CONTENTS = (
    "organs",
    "organs, one mask each",
    "supervoxels, as shown",
    "supervoxels, all iterations",
)


def labels_to_export(document: Document, content: str) -> Callable[[], Scan]:
    """Checks now. The function that it returns copies the voxels, on any thread."""
    labels, files = _labels(document, content), dicom_files(document)
    return lambda: replace(labels(), dicom_files=files)


def dicom_files(document: Document) -> tuple[str, ...]:
    return dicom_files_of(document.source.layer) if document.source else ()


def _labels(document: Document, content: str) -> Callable[[], Scan]:
    if content in (ORGANS, MASKS):
        return _organs(document)
    supervoxels = document.supervoxels
    if supervoxels is None or supervoxels.is_preview:
        raise ValueError(
            "There are no supervoxels of the volume yet. Press Run, and wait for it."
        )
    crop = supervoxels.crop
    steps = list(document.run.log.steps.values()) if document.run else []
    geometry, axes = document.geometry_in(crop), "ZYX"[-len(crop.space) :]
    if content == SUPERVOXELS:
        made_by = document.made_by("supervoxels", regions=supervoxels.count)
        return lambda: Scan(
            supervoxels.shown, axes, geometry, organs=(), made_by=made_by
        )
    if not steps:
        raise ValueError(
            "Saved work keeps no iterations. Press Run to make them again."
        )
    made_by = document.made_by(
        "supervoxels", iterations=[step.index + 1 for step in steps]
    )
    return lambda: Scan(
        np.stack([s.labels for s in steps]),
        "T" + axes,
        geometry,
        organs=(),
        made_by=made_by,
    )


def _organs(document: Document) -> Callable[[], Scan]:
    labelling = document.labelling
    if not any(labelling.counts[value] for value in labelling.organs):
        pending = (
            "Accept the grown preview" if labelling.prompts else "Label one in step 2"
        )
        raise ValueError(
            f"No organ has voxels yet. {pending}, or export the supervoxels."
        )
    crop = document.organ_crop
    memory.require(
        4 * int(np.prod(crop.shape)), "This export", "Run on a smaller region."
    )
    state = {
        **document.transform_at(crop.box),
        "metadata": document.metadata_for(crop),
    }
    details: dict[str, Any] = {
        "organs": tuple(labelling.organs.values()),
        "made_by": document.made_by("organs"),
    }
    return lambda: replace(
        scan_of(np.array(labelling.canvas.array[crop.box]), state), **details
    )


def time_point(document: Document) -> Crop:
    """All of the time point that was segmented last."""
    shape = document.labelling.canvas.shape
    start = (
        corner(document.supervoxels.crop.box)
        if document.supervoxels
        else (0,) * len(shape)
    )
    return Crop.time_point(start, shape, document.space)


def table(document: Document, of_organs: bool) -> Callable[[], Table]:
    labelling, geometry = document.labelling, document.image.geometry
    shown = document.supervoxels
    crop = time_point(document) if of_organs or shown is None else shown.crop
    read = document.require_source().reader(time_point(document))
    organs = labelling.organs if of_organs else None

    def labels_in(box: Box) -> np.ndarray:
        if of_organs or shown is None:
            return labelling.canvas.array[box].reshape(Crop(box, crop.space).shape)
        return shown.shown[crop.local(within(box, crop.box))]

    def blocks() -> Iterator[Block]:
        pixels = read()
        for block in (
            labelling.canvas.written_boxes() if of_organs else boxes_in(crop.box)
        ):
            if box := overlap(block, crop.box):
                local = crop.local(box)
                yield Block(corner(local), labels_in(box), np.asarray(pixels[local]))

    highest = (
        max(organs, default=0) if organs is not None else shown.count if shown else 0
    )
    shape = document.spatial_shape
    return lambda: table_of(measure(blocks(), highest), organs, geometry, shape)


def surface(document: Document) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
    """The current organ's vertices, in the image's voxel indices, and triangles."""
    value, canvas = document.organ, document.labelling.canvas
    if not (value and document.labelling.counts[value]):
        raise ValueError("The chosen organ has no voxels. Choose another in step 2.")
    crop = Crop(
        overlap(time_point(document).box, canvas.view_box) or (), document.space
    )

    def build() -> tuple[np.ndarray, np.ndarray]:
        vertices, triangles = surface_of(
            canvas.array[crop.box].reshape(crop.shape) == value,
            document.image.geometry.spacing,
        )
        return vertices + crop.local(corner(crop.box)), triangles

    return build
