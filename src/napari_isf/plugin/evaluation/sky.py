"""The widget that finds the sky in a photograph."""

from dataclasses import asdict, replace

import numpy as np
from magicgui.widgets import FloatSpinBox, SpinBox
from napari.components import ViewerModel
from qtpy.QtCore import Qt

from ...evaluation._sky import SETTINGS, SKY, THRESHOLD, find_sky
from ..layers.layer_data import description, organ_colormap
from ..layers.slot import LayerSlot
from ..layers.source import Source, is_scan
from ..qt.dock import Dock
from ..qt.inputs import button
from ..qt.layout import Form, Text, page
from ..qt.messages import explain
from ..state.jobs import Jobs


class SkyWidget(Dock):
    """Adds the sky of a photograph as a labels layer."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(labels=False)
        self._viewer, self._slot = napari_viewer, LayerSlot(napari_viewer)
        self.status = Text("Choose a photograph, and press Find the sky.")
        self.jobs = Jobs(lambda error: self.status.say(explain(error), True))
        self.superpixels = SpinBox(
            label="superpixels",
            value=SETTINGS.n_segments,
            min=1,
            max=100_000,
            step=None,
            tooltip="Raise it to follow thin masts and branches.",
        )
        self.threshold = FloatSpinBox(
            label="threshold",
            value=THRESHOLD,
            max=100,
            step=0.5,
            tooltip="Raise it if clouds are left out. Lower it if the sky leaks into "
            "the land.",
        )
        start = button(
            "Find the sky",
            self._find,
            "Merge like colours, and take the largest region at the top.",
        )
        content = page(Form(self.superpixels, self.threshold), start, self.status)
        self.become_tab(Qt.DockWidgetArea.RightDockWidgetArea)
        self.fill(
            napari_viewer,
            content,
            on_hidden=self.jobs.close,
            on_removed=self.jobs.close,
        )

    def _find(self) -> None:
        layers = [self._viewer.layers.selection.active, *reversed(self._viewer.layers)]
        image = next((x for x in layers if is_scan(x) and x.ndim == 2), None)
        if image is None:
            self.status.say("There is no 2D image. Open a photograph.", True)
            return
        source = Source(image, ("space", "space"))
        read = source.reader(source.crop(self._viewer.dims))
        threshold = self.threshold.value
        settings = replace(SETTINGS, n_segments=self.superpixels.value)
        metadata = description(
            source.geometry, source.shape, source.roles, organs=[asdict(SKY)]
        )

        def show(mask: np.ndarray) -> None:
            self._slot.revive()
            layer = self._slot.show(
                mask.view("uint8"),
                source.transform,
                name="sky",
                colormap=organ_colormap([SKY]),
            )
            if layer is not None:
                layer.metadata = metadata
            self.status.say(f"{mask.mean():.1%} of {image.name} is sky.")

        self.status.say("Looking…")
        self.jobs.start("sky", lambda: find_sky(read(), settings, threshold), show)
