"""The slider that merges the supervoxels into fewer, nested regions."""

import math

from magicgui.widgets import Container, SpinBox

from ...document.commands.splitting import SplitSupervoxel
from ..qt.inputs import keeping_focus, set_quietly, slider
from ..qt.layout import Form
from ..state.workspace import Controller, Workspace

_SLIDER_STEPS = 50  # For a tenfold count.
_TIP = (
    "Lower it for a few large regions that take the bulk of an organ; raise it for "
    "the edge."
)


class Granularity(Controller):
    """A slider and a number, which both show the count of regions."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.slider = slider(min=0, max=1, readout=False, tooltip=_TIP)
        self.regions = SpinBox(min=1, max=1, step=None, tooltip=_TIP)
        self.regions.native.setKeyboardTracking(False)
        self._row = Container(
            widgets=[self.slider, self.regions],
            layout="horizontal",
            labels=False,
            label="granularity",
            tooltip=_TIP,
        )
        self.native = Form(self._row)
        self.slider.changed.connect(self._slide)
        self.regions.changed.connect(self._cut, max_args=1)
        workspace.supervoxels_changed.connect(self._show_cut)
        self._show_cut()

    def _slide(self, position: int) -> None:
        at_end = position == self.slider.max
        count = self.regions.max if at_end else round(10 ** (position / _SLIDER_STEPS))
        self._cut(count, is_passing=True)

    def _cut(self, count: int, is_passing: bool = False) -> None:
        document = self._workspace.require_document()
        supervoxels = self._workspace.require_supervoxels(document)
        if any(isinstance(c, SplitSupervoxel) for c in document.editor.waiting):
            self._status.say("The granularity can change once the split is done.")
            self._show_cut()
        else:
            self._workspace.set_supervoxels(
                document, supervoxels.cut(count), is_passing
            )

    def _show_cut(self) -> None:
        document = self._workspace.document
        supervoxels = document and document.supervoxels
        index = supervoxels and supervoxels.index
        self._row.enabled = index is not None
        if not supervoxels:
            return
        most = index.tree.most if index else supervoxels.count
        with keeping_focus(self.regions), self.regions.changed.blocked():
            self.regions.max, self.regions.value = most, supervoxels.count
        with self.slider.changed.blocked():
            self.slider.max = max(1, _position(most))
        if round(10 ** (self.slider.value / _SLIDER_STEPS)) != supervoxels.count:
            set_quietly(self.slider, _position(supervoxels.count))


def _position(count: int) -> int:
    return round(_SLIDER_STEPS * math.log10(count))
