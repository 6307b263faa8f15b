"""A document's labels, made ready for files."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from ..._utils import memory
from ..._utils.boxes import Box, around, size_of
from ...document.crop import Crop
from ...document.history import Snapshot
from ...document.labelling import Labelling
from ...document.supervoxels import Supervoxels
from ...io import export
from ...io.atomic import Writer, write_files
from ...io.formats.dicom.seg import writer as seg_writer
from ...io.masks.layers import blank, exported_layers, stacked_layers, with_layers_of
from ...io.names import table_beside
from ...io.scan import Scan
from ...io.space.geometry import Geometry
from ..files.storage import Storage
from ..layers.layer_data import dicom_frames_of, paths_of, scan_of
from ..layers.placement import METADATA, metadata_of
from ..state import organ_layer
from ..state.document import Document
from ..state.runs import RunRecord
from ..state.workspace import Controller, Workspace

ORGANS, MASKS, SUPERVOXELS, ITERATIONS = CONTENTS = (
    "organs",
    "organs, one mask each",
    "supervoxels, as shown",
    "supervoxels, all iterations",
)
# The files, those that may not be replaced yet, what was left out, and other notes.
_Written = tuple[dict[Path, Writer], list[Path], str, list[str]]


def labels_to_export(
    document: Document, snapshot: Snapshot, run: RunRecord | None, content: str
) -> Callable[[], Scan]:
    """Check now, and return a thread-safe function that copies the voxels."""
    if content in (ORGANS, MASKS):
        return _organs(document, snapshot.labelling)
    return _supervoxels(document, snapshot.supervoxels, run, content)


def is_dicom(document: Document) -> bool:
    return bool(document.source and dicom_frames_of(document.source.layer))


def check_seg(document: Document, content: str) -> None:
    """Raises ValueError if this cannot be a DICOM SEG of the document's image."""
    if "channel" in document.image.roles:
        raise ValueError(
            "DICOM SEG needs labels on each frame, so no axis may be a channel. Use "
            ".nii.gz."
        )
    supervoxels = document.supervoxels
    count = supervoxels.count if supervoxels and content == SUPERVOXELS else 1
    seg_writer.check(count, has_iterations=content == ITERATIONS)


def seg_to_export(
    document: Document, snapshot: Snapshot, run: RunRecord | None, content: str
) -> Callable[[], Scan]:
    """Prepare a SEG on the series' own axes and voxels, however the user shows them."""
    check_seg(document, content)
    labels = labels_to_export(document, snapshot, run, content)
    labelling = snapshot.labelling
    layer, supervoxels = document.require_source().layer, snapshot.supervoxels
    known, frames = layer.metadata[METADATA], dicom_frames_of(layer)
    geometry = Geometry.from_json(known["geometry"])
    axes = "T" * ("time" in known["roles"]) + "ZYX"[-geometry.ndim :]

    def whole() -> Scan:
        part = labels()
        scan = replace(
            part,
            data=blank(labelling.shape),
            axes=axes,
            geometry=geometry,
            dicom_frames=frames,
        )
        if not (supervoxels and content == SUPERVOXELS):
            return with_layers_of(labelling, scan)
        data = np.zeros(labelling.shape, part.data.dtype)
        data[supervoxels.crop.box] = supervoxels.crop.expand(part.data)
        return replace(scan, data=data)

    return whole


def _supervoxels(
    document: Document,
    supervoxels: Supervoxels | None,
    run: RunRecord | None,
    content: str,
) -> Callable[[], Scan]:
    if supervoxels is None or supervoxels.is_preview:
        raise ValueError(
            "There are no supervoxels of the volume yet. Press Run, and wait for it."
        )
    crop = supervoxels.crop
    steps = list(run.log.steps.values()) if run else []
    geometry, axes = document.geometry_in(crop), "ZYX"[-len(crop.space) :]
    if content == SUPERVOXELS:
        made_by = document.made_by("supervoxels", regions=supervoxels.count)
        return lambda: Scan(
            supervoxels.shown, axes, geometry, organs=(), made_by=made_by
        )
    if not steps:
        raise ValueError(
            "Only a run has iterations, and saved work keeps none. Press Run."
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


def _organs(document: Document, labelling: Labelling) -> Callable[[], Scan]:
    if labelling.prompts and not labelling.counts:
        raise ValueError(
            "No organ has voxels yet. Accept the preview, or export the supervoxels."
        )
    crop = Crop(_exported_box(document), document.space)
    memory.require(
        _bytes_for(labelling, crop.box), "This export", "Run on a smaller region."
    )
    state = {
        **document.transform_at(crop.box),
        "metadata": document.metadata_for(crop),
    }
    details: dict[str, Any] = {
        "made_by": document.made_by("organs"),
        "frame_names": _frame_names(document, crop),
    }

    def scan(layer: int) -> Scan:
        data, organs = labelling.map_of(layer)[crop.box], labelling.layers[layer]
        return replace(scan_of(data, state), organs=organs, **details)

    return lambda: stacked_layers(list(map(scan, exported_layers(labelling))))


def _bytes_for(labelling: Labelling, box: Box) -> int:
    sizes = (2 * labelling.map_of(layer).dtype.itemsize for layer in labelling.layers)
    return max(sizes) * len(labelling.layers) * size_of(box)


def _window(
    document: Document, snapshot: Snapshot, of_organs: bool
) -> tuple[list[float], list[float]]:
    """Return an export's corner and a pixel's sides, in pixels of the whole file."""
    space, crop = list(document.space), Crop(_exported_box(document), document.space)
    if snapshot.supervoxels and not of_organs:
        crop = snapshot.supervoxels.crop
    to_file = document.image.geometry.to_file_indices(document.spatial_shape)[:2]
    ends = [(span.start, span.stop - 1) for span in crop.local(crop.box)]
    start = (to_file[:, : len(space)] @ ends).min(axis=1) + to_file[:, 3]
    steps = (
        document.require_source().steps[space]
        if document.image.level
        else np.ones(len(space))
    )
    sides = np.abs(to_file[:, : len(space)]) @ steps
    return (start * sides).tolist(), sides.tolist()


def _frame_names(document: Document, crop: Crop) -> tuple[str, ...]:
    """Return the names of the stacked files, if each is a time point."""
    known = metadata_of(document.source.layer) if document.source else {}
    is_series = document.image.roles[0] == "time"
    return tuple(known.get("frame_names", ()))[crop.box[0]] if is_series else ()


def _exported_box(document: Document) -> Box:
    """Return what to export: all time points, or the layer's part of a huge scan."""
    labelling, shape = document.labelling, document.labelling.shape
    shown = around([array.box for array in document.label_layers.arrays.values()])
    if size_of(shown) > organ_layer.DENSE_VOXELS:
        shown = document.organ_layer.box
    is_large = math.prod(document.spatial_shape) > organ_layer.DENSE_VOXELS
    series = tuple(
        shown[axis] if is_large and axis in document.space else slice(0, n)
        for axis, n in enumerate(shape)
    )
    return series if _bytes_for(labelling, series) < memory.available() else shown


def left_out(scan: Scan, labelling: Labelling, space: tuple[int, ...]) -> str:
    """What an export of the organs lacks, as a note for the user; or nothing."""
    frames = [n for axis, n in enumerate(labelling.shape) if axis not in space]
    if math.prod(scan.labels_shape[: -len(space)]) < math.prod(frames):
        return (
            "Only the time points in the organs layer are in it; Save work keeps all."
        )
    if np.count_nonzero(scan.data) < labelling.counts.total():
        return "Regions far from this one are not in it; Save work keeps all."
    return ""


class Exporter(Controller):
    """Writes an export on a worker, and asks before replacing unnamed files."""

    def __init__(
        self, workspace: Workspace, storage: Storage, confirm: Callable[[str], bool]
    ) -> None:
        super().__init__(workspace)
        self._storage, self._confirm = storage, confirm

    def start(
        self, document: Document, run: RunRecord | None, content: str, path: Path
    ) -> None:
        """Export the work as it is once the user's commands so far are done."""
        self._status.say("Exporting…")
        document.editor.read(partial(self._write, document, run, content, path))

    def _write(
        self,
        document: Document,
        run: RunRecord | None,
        content: str,
        path: Path,
        snapshot: Snapshot,
    ) -> None:
        workspace, labelling = self._workspace, snapshot.labelling
        is_seg = export.format_of(path) is export.DICOM_SEG and is_dicom(document)
        prepare = seg_to_export if is_seg else labels_to_export
        labels = prepare(document, snapshot, run, content)
        inputs = paths_of(
            layer for layer in workspace.viewer.layers if isinstance(layer, Image)
        )
        inputs += [Path(document.image.path)] if document.image.path else []
        of_organs = content in (ORGANS, MASKS)
        confirmed = {path, table_beside(path)}
        is_outline = export.format_of(path) in export.OUTLINES
        window = _window(document, snapshot, of_organs) if is_outline else None

        def write() -> _Written:
            scan = replace(labels(), window=window)
            files = export.plan(path, scan, per_organ=content == MASKS)
            unasked = [
                name for name in files if name not in confirmed and name.exists()
            ]
            if not unasked:
                write_files(files, inputs=inputs)
            lack = left_out(scan, labelling, document.space) if of_organs else ""
            return files, unasked, lack, [*scan.notes, *export.notes_on(path, scan)]

        def done(result: _Written) -> None:
            files, unasked, lack, notes = result
            if unasked:
                if self._confirm(
                    f"Replace {len(unasked)} files, such as {unasked[0].name}?"
                ):
                    confirmed.update(unasked)
                    self._jobs.start(f"export {path}", write, done)
                return
            if of_organs and not (lack or labelling.prompts or is_outline):
                self._storage.mark_saved(document, labelling)
            others = f", and {len(files) - 1} more beside it" if len(files) > 1 else ""
            said = f"Exported {next(iter(files))}{others}."
            if of_organs and labelling.prompts:
                said += f" {export.WAITING_PREVIEW}"
            elif of_organs and not labelling.counts:
                said += " No organ has voxels, so it holds only zeros."
            self._status.say(" ".join(filter(None, [said, lack, *notes])))

        self._jobs.start(f"export {path}", write, done)
