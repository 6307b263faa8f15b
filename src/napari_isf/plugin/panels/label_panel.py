"""Step 2: choose an organ and a tool, and click."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import (
    CheckBox,
    Container,
    FloatSpinBox,
    RadioButtons,
    SpinBox,
)
from qtpy.QtWidgets import QMenu

from ...annotation.organs import READY_LISTS
from ..document import Document
from ..source import Source
from ..tools import GROW, PAINT, SIMILAR, TOOLS
from ..workspace import Workspace
from .organ_list import OrganList
from .parts import Form, Text, button, keeping_focus, page, row, set_quietly, slider

_KEYS = "1–9 choose an organ. Space-drag pans, the wheel zooms, Ctrl+Z undoes."
_SLIDER_STEPS = 50  # For a tenfold count.


class LabelPanel:
    def __init__(self, workspace: Workspace, source: Callable[[], Source]) -> None:
        self._workspace, self._source = workspace, source
        tools, guarded = workspace.tools, workspace.guarded
        self.organs = OrganList(workspace)
        self.ready = button(
            "Ready list", lambda: None, "Add the usual organs of a brain or a knee."
        )
        self.ready.setMenu(QMenu(self.ready))
        for name in READY_LISTS:
            self.ready.menu().addAction(name).triggered.connect(
                guarded(partial(self.add_list, name))
            )
        self.take_over = button(
            "Continue", lambda: None, "Go on labelling in a labels layer that you have."
        )
        self.take_over.setMenu(QMenu(self.take_over))
        self.take_over.menu().aboutToShow.connect(guarded(self._list_layers))
        self.tool = RadioButtons(
            label="a click will", choices=[(t.name, t) for t in TOOLS], value=PAINT
        )
        self.tool.native.layout().setSpacing(0)
        self.tool.native.layout().setContentsMargins(0, 0, 0, 0)
        self.slice_only = CheckBox(
            text="this slice only", tooltip="Leave the other slices alone."
        )
        self.tolerance = FloatSpinBox(
            label="tolerance",
            value=tools.tolerance,
            max=200,
            step=1,
            tooltip="Raise it to take more. The image's intensity range spans 100.",
        )
        tip = (
            "Lower it for a few large regions that take the bulk of an organ; raise "
            "it for the edge."
        )
        self.granularity = slider(min=0, max=1, readout=False, tooltip=tip)
        self.regions = SpinBox(min=1, max=1, step=None, tooltip=tip)
        self.regions.native.setKeyboardTracking(False)
        self._cut_row = Container(
            widgets=[self.granularity, self.regions],
            layout="horizontal",
            labels=False,
            label="granularity",
            tooltip=tip,
        )
        self._form = Form(self.tool, self.slice_only, self.tolerance, self._cut_row)
        self.accept = button(
            "Accept",
            guarded(tools.accept),
            "Turn the grown preview into organs (Enter).",
        )
        self._growing = row(
            self.accept,
            button(
                "Clear marks",
                guarded(lambda: workspace.require_document().labelling.set_marks({})),
                "Remove every mark.",
            ),
        )
        self.keys = Text()
        self.native = page(
            self.organs,
            row(
                button("Add", guarded(self._add), "Add an organ."),
                button(
                    "Delete",
                    guarded(self._delete),
                    "Remove the chosen organ. Undo brings it back.",
                ),
                self.ready,
                self.take_over,
            ),
            self._form,
            self._growing,
            row(
                button("Undo", guarded(workspace.mouse.undo), "Ctrl+Z"),
                button("Redo", guarded(workspace.mouse.redo), "Ctrl+Shift+Z"),
            ),
            self.keys,
        )
        self.tool.changed.connect(self._choose_tool)
        self.slice_only.changed.connect(
            lambda on: setattr(tools, "this_slice_only", on)
        )
        self.tolerance.changed.connect(lambda value: setattr(tools, "tolerance", value))
        self.granularity.changed.connect(self._slide)
        self.regions.changed.connect(self._cut)
        workspace.supervoxels_changed.connect(self._show_cut)
        self._choose_tool(PAINT)
        self._show_cut()

    def add_list(self, name: str) -> None:
        labelling = self._document().labelling
        labelling.add_organs(READY_LISTS[name])
        first = next(
            o.value for o in labelling.organs.values() if o.name == READY_LISTS[name][0]
        )
        self._workspace.choose_organ(first)

    def _document(self) -> Document:
        return self._workspace.document or self._workspace.document_for(self._source())

    def _add(self) -> None:
        self._workspace.choose_organ(self._document().labelling.add_organ().value)

    def _delete(self) -> None:
        document = self._workspace.require_document()
        if document.organ not in document.labelling.organs:
            raise ValueError("Choose an organ in the list first.")
        document.labelling.delete_organ(document.organ)

    def _list_layers(self) -> None:
        menu, workspace = self.take_over.menu(), self._workspace
        menu.clear()
        source = self._source()
        for layer in workspace.continuable(source):
            action = menu.addAction(layer.name.replace("&", "&&"))
            action.triggered.connect(
                workspace.guarded(partial(workspace.continue_layer, source, layer))
            )
        if menu.isEmpty():
            menu.addAction("No other labels layer has the image's shape").setEnabled(
                False
            )

    def _choose_tool(self, tool: Any) -> None:
        self._workspace.tools.choose(tool)
        self._form.show_row(self.slice_only, tool in (PAINT, SIMILAR))
        self._form.show_row(self.tolerance, tool is SIMILAR)
        self._growing.setVisible(tool is GROW)
        self.keys.say(f"{tool.keys} {_KEYS}")
        self._workspace.activate_organs()

    def _slide(self, position: int) -> None:
        at_end = position == self.granularity.max
        self._cut(
            self.regions.max if at_end else round(10 ** (position / _SLIDER_STEPS))
        )

    def _cut(self, count: int) -> None:
        document, supervoxels = self._workspace.require_supervoxels()
        self._workspace.show(document, supervoxels.cut(count))

    def _show_cut(self) -> None:
        document = self._workspace.document
        supervoxels = document and document.supervoxels
        analysis = supervoxels and supervoxels.analysis
        self._cut_row.enabled = analysis is not None
        if not supervoxels:
            return
        most = analysis.tree.most if analysis else supervoxels.count
        with keeping_focus(self.regions), self.regions.changed.blocked():
            self.regions.max, self.regions.value = most, supervoxels.count
        with self.granularity.changed.blocked():
            self.granularity.max = max(1, _position(most))
        if round(10 ** (self.granularity.value / _SLIDER_STEPS)) != supervoxels.count:
            set_quietly(self.granularity, _position(supervoxels.count))


def _position(count: int) -> int:
    return round(_SLIDER_STEPS * math.log10(count))
