"""The row of view options under the tabs."""

from functools import partial

import numpy as np
from magicgui.widgets import ComboBox, SpinBox
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QWidget

from ...io.window import CT_WINDOWS, Window, window_of
from ...isf.image.features import Range
from ..layers.layer_data import opening_window
from ..layers.source import levels_of
from ..qt.inputs import DynamicComboBox, set_quietly, slider, switch
from ..qt.layout import Form, Popup, column, row
from ..state.view_state import OUTLINE_COLORS
from ..state.workspace import Workspace
from .drawing.supervoxels import STYLES, SupervoxelView
from .source_form import SourceForm

_CUSTOM, _CUT_STEPS = "own contrast", 200


class ViewBar:
    """The switches of the workspace's `ViewState`, the window, and in 3D the cut."""

    def __init__(
        self,
        workspace: Workspace,
        sources: SourceForm,
        supervoxels: SupervoxelView,
        *first: QWidget,
    ) -> None:
        self._workspace, self._sources = workspace, sources
        view_state = workspace.view_state
        self._layer: Image = None
        self._windows: dict[str, Range] = {}
        self.planes = switch(
            "3 planes",
            partial(view_state.set, "shows_planes"),
            "Show the other two planes, and the organs' surfaces. The right "
            "button moves the crosshair.",
        )
        self.borders = switch(
            "borders",
            partial(view_state.set, "shows_borders"),
            "Draw organs as a line with a faint fill. Hold H to see the bare image.",
        )
        self.window = DynamicComboBox(
            tooltip="The intensities that are shown, and segmented."
        )
        self.cut = slider(
            label="cut open",
            max=_CUT_STEPS,
            readout=False,
            tooltip="Cut into the supervoxels, from the side that faces you.",
        )
        self.window.native.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self._cut_row = Form(self.cut)
        self.style = ComboBox(
            label="draw as", choices=list(STYLES), tooltip="How supervoxels are drawn."
        )
        self.outline_color = ComboBox(
            label="outline colour",
            choices=[("automatic", ""), *((name, name) for name in OUTLINE_COLORS)],
            tooltip="Automatic is blue on grey images, and green on coloured ones.",
        )
        self.outline_width = SpinBox(
            label="outline width", value=1, min=1, max=5, tooltip="In screen pixels."
        )
        looks = Popup(
            "View",
            "How supervoxels and organs are drawn.",
            Form(self.style, self.outline_color, self.outline_width, self.borders),
        )
        self.native = column(
            self._cut_row, row(*first, self.planes, self.window, looks)
        )
        self.style.changed.connect(supervoxels.choose_style)
        for name in ("outline_color", "outline_width"):
            getattr(self, name).changed.connect(partial(view_state.set, name))
        self.window.changed.connect(self._set_window)
        self.cut.changed.connect(lambda step: supervoxels.cut(step / _CUT_STEPS))
        view_state.changed.connect(self._show_switches)
        workspace.supervoxels_changed.connect(self._show_switches)
        workspace.listen(workspace.viewer.dims.events.ndisplay, self._show_switches)
        sources.changed.connect(self._on_source)
        sources.contrast_changed.connect(self._show_window)
        self._on_source()

    def _on_source(self) -> None:
        source = self._sources.source
        if (layer := source.layer if source else None) != self._layer:
            self._layer, self._windows = layer, {}
            if layer is not None and not layer.rgb and (window := _window(layer)):
                self._windows = _choices(window)
                _widen_slider(layer, window.full)
        self._show_window()
        self._show_switches()

    def _show_switches(self, _: object = None) -> None:
        workspace, source = self._workspace, self._sources.source
        set_quietly(self.planes, workspace.view_state.shows_planes)
        is_volume = source is not None and len(source.space) == 3
        self.planes.enabled = is_volume or workspace.view_state.shows_planes
        has_solids = bool(workspace.document and workspace.document.supervoxels)
        self._cut_row.setVisible(
            has_solids and len(workspace.viewer.dims.displayed) == 3
        )

    def _show_window(self) -> None:
        shown = (
            name
            for name, limits in self._windows.items()
            if np.allclose(limits, self._layer.contrast_limits, atol=0)
        )
        name = next(shown, _CUSTOM)
        self.window.offer((x, x) for x in dict.fromkeys([*self._windows, name]))
        set_quietly(self.window, name)
        self.window.enabled = bool(self._windows)

    def _set_window(self, name: str) -> None:
        if name in self._windows:
            _widen_slider(self._layer, self._windows[name])
            self._layer.contrast_limits = self._windows[name]


def _window(layer: Image) -> Window | None:
    """Return a layer's window. Another reader's lazy layer is not read for that."""
    data = levels_of(layer)[-1]
    is_quick = isinstance(data, np.ndarray)
    return opening_window(layer) or (window_of(data) if is_quick else None)


def _choices(window: Window) -> dict[str, Range]:
    if not window.is_ct:
        return {"automatic": window.limits, "full range": window.full}
    own = (
        {}
        if window.limits in CT_WINDOWS.values()
        else {"as in the file": window.limits}
    )
    return own | CT_WINDOWS | {"full range": window.full}


def _widen_slider(layer: Image, limits: Range) -> None:
    """Widen the contrast slider, which napari confines to a layer's opening limits."""
    ends = *layer.contrast_limits_range, *limits
    if (wide := [min(ends), max(ends)]) != list(layer.contrast_limits_range):
        layer.contrast_limits_range = wide
