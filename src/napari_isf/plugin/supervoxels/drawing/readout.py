"""The size and the mean of the supervoxel under the cursor, in the canvas's corner."""

import numpy as np
from napari.components.overlays import TextOverlay

from ....document.supervoxels import Voxel, region_at
from ...qt.messages import size_text
from ...state.workspace import Controller, Workspace

_JOB, _OVERLAY = "readout", "isf_readout"
_MOST_CHANNELS = 4


class Readout(Controller):
    """Measures in the background, as the image may be lazy."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._told: tuple[object, int, str] | None = None

    def tell(self, voxel: Voxel | None, more: str = "") -> None:
        """Describe the supervoxel at a voxel. `more` is a further line."""
        document = self._workspace.document
        supervoxels = document and document.supervoxels
        local = voxel and supervoxels and supervoxels.crop.to_local(voxel)
        if not (document and supervoxels and local and supervoxels.fine[local]):
            self.close()
            return
        labels, geometry = supervoxels.shown, document.image.geometry
        if self._told == (told := (supervoxels, int(labels[local]), more)):
            return
        self._told = told
        read = document.source.slicer(supervoxels.crop) if document.source else None

        def start() -> None:
            if self._told is told:
                self._jobs.start(_JOB, measure, show)

        def show(text: str) -> None:
            self._show(f"{text}\n{more}".strip())

        def measure() -> str:
            region = region_at(labels, local)
            assert region is not None
            count = np.count_nonzero(region.mask)
            if slices := geometry.uneven_slices:
                crop, axis = supervoxels.crop, slices.axis
                thickness = slices.thickness[crop.local(crop.box)[axis]]
                count = thickness[region.box[axis]][region.mask.nonzero()[axis]].sum()
            size = size_text(count * geometry.voxel_volume, geometry)
            text = f"supervoxel {told[1]}: {size}{'' if geometry.unit else ' voxels'}"
            if read is None:
                return text
            values = np.asarray(read()[(*region.box, slice(_MOST_CHANNELS))])
            means = values[region.mask].mean(axis=0, dtype=float)
            return f"{text}, mean {' '.join(f'{mean:.4g}' for mean in means)}"

        self._jobs.later(start)  # After the frame that tints the supervoxel.

    def close(self) -> None:
        self._jobs.drop(_JOB)
        self._told = None
        self._show("")

    def _show(self, text: str) -> None:
        overlays = self._viewer.canvas.overlays
        if text and _OVERLAY not in overlays:
            overlays[_OVERLAY] = TextOverlay(position="bottom_left", font_size=8)
        if _OVERLAY in overlays:
            overlays[_OVERLAY].text, overlays[_OVERLAY].visible = text, bool(text)
