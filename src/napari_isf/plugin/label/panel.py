"""Step 2: choose an organ and a tool, and click."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import starmap

from magicgui.widgets import (
    Container,
    RadioButtons,
    SpinBox,
)
from qtpy.QtWidgets import QAbstractButton

from ...document.commands.objects import AddObjects
from ...document.commands.organ_list import AddOrgan, AddPreset, DeleteOrgan
from ...document.commands.splitting import SplitSupervoxel
from ...document.organs import MAX_ORGAN, PRESETS, Organ
from ...io.tables.label_table import read_table
from ..layers.source import Source
from ..qt.dialogs import ask_open
from ..qt.inputs import (
    button,
    fill_menu,
    keeping_focus,
    menu_button,
    set_quietly,
    slider,
)
from ..qt.layout import Form, Text, page, row
from ..qt.messages import CONTROL
from ..state.document import Document
from ..state.opener import Opener
from ..state.workspace import Controller, Workspace
from .carrying import CarryControl
from .finish_form import FinishForm
from .keys import Keys
from .organ_list import OrganList
from .toolbox import Toolbox
from .tools.tool import Tool

_KEYS = "1–9 choose an organ. Space-drag pans. Hold H to see the bare image."
_SLIDER_STEPS = 50  # For a tenfold count.


class LabelPanel(Controller):
    """The second tab: the organs, the tools, and the granularity."""

    def __init__(
        self,
        workspace: Workspace,
        opener: Opener,
        toolbox: Toolbox,
        keys: Keys,
        source: Callable[[], Source],
        finish: FinishForm,
    ) -> None:
        super().__init__(workspace)
        self._source = source
        self._opener, self._toolbox, guarded = opener, toolbox, self._status.guarded
        self.organs = OrganList(workspace, finish.layer_actions.fill)
        self.presets = menu_button(
            "Presets",
            "Add the organs of a brain, of a knee, of the last image, or of a table.",
            {},
        )
        self._last_list: list[Organ] = []
        self._offer_lists()
        workspace.closing.connect(self._keep_list)
        self.presets.menu().aboutToShow.connect(self._offer_lists)
        self.import_button = menu_button(
            "Import labels", "Go on labelling in a labels layer that you have.", {}
        )
        self.import_button.menu().aboutToShow.connect(guarded(self._list_layers))
        self.tool = RadioButtons(
            label="a click will",
            choices=[(t.name, t) for t in toolbox.tools],
            value=toolbox.tool,
        )
        self.tool.native.layout().setSpacing(0)
        self.tool.native.layout().setContentsMargins(0, 0, 0, 0)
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
        self._form = Form(self.tool, self._cut_row)
        self.keys, self.carry = Text(), CarryControl(workspace)
        self.native = page(
            self.organs,
            row(
                button("Add", guarded(self._add), "Add an organ."),
                button(
                    "Delete",
                    guarded(self._delete),
                    "Remove the chosen organ. Undo brings it back.",
                ),
                self.presets,
                self.import_button,
            ),
            self._form,
            *(tool.options for tool in toolbox.tools if tool.options is not None),
            row(
                button("Undo", guarded(keys.undo), f"{CONTROL}+Z"),
                button("Redo", guarded(keys.redo), f"{CONTROL}+Shift+Z"),
            ),
            self.carry.native,
            finish.native,
            self.keys,
        )
        self.native.widget().layout().setStretchFactor(self.organs, 1)
        self.tool.changed.connect(self._choose_tool)
        self.granularity.changed.connect(self._slide)
        self.regions.changed.connect(self._cut, max_args=1)
        workspace.supervoxels_changed.connect(self._show_cut)
        workspace.document_changed.connect(self._offer_tools)
        toolbox.changed.connect(self._show_tool)
        self._offer_tools()
        self._show_tool()
        self._show_cut()

    def add_list(self, name: str) -> None:
        self._add_organs(list(starmap(Organ.numbered, enumerate(PRESETS[name], 1))))

    def _add_organs(self, organs: Sequence[Organ]) -> None:
        document = self._document()
        document.editor.submit(AddPreset(organs))
        listed = document.labelling.organs.values()
        self._workspace.choose_organ(
            next(o.value for o in listed if o.name == organs[0].name)
        )

    def _offer_lists(self) -> None:
        workspace, menu = self._workspace, self.presets.menu()
        actions: dict[str, Callable[[], None]]
        actions = {name: partial(self.add_list, name) for name in PRESETS}
        for document in workspace.documents:
            if document is not workspace.document:
                self._keep_list(document)
        if self._last_list:
            actions["as in the last image"] = partial(self._add_organs, self._last_list)
        actions["from a label table…"] = self._add_table
        actions["a layer of objects, such as nuclei"] = self._add_objects
        fill_menu(menu, {t: self._status.guarded(act) for t, act in actions.items()})

    def _keep_list(self, document: Document) -> None:
        organs = list(document.labelling.organs.values())
        if organs and organs != [Organ.numbered(1)]:
            self._last_list = [organ.for_another_image() for organ in organs]

    def _add_table(self) -> None:
        kinds = "Label tables (*.txt *.label *.ctbl *.csv *.tsv)"
        if path := ask_open(self.native, "Take the organs of", kinds):
            if not (organs := [o for o in read_table(path) if o.value <= MAX_ORGAN]):
                raise ValueError(f"{path} lists no organ. Choose another table.")
            self._add_organs(organs)

    def _document(self) -> Document:
        return self._workspace.document or self._opener.ready_to_label(self._source())

    def _add(self) -> None:
        document = self._document()
        document.editor.submit(AddOrgan(value := document.labelling.free_value()))
        self._workspace.choose_organ(value)

    def _add_objects(self) -> None:
        document = self._document()
        document.editor.submit(AddObjects(value := document.labelling.free_value()))
        self._workspace.choose_organ(value)

    def _delete(self) -> None:
        document = self._workspace.require_document()
        if document.organ not in document.labelling.organs:
            raise ValueError("Choose an organ in the list first.")
        document.editor.submit(DeleteOrgan(document.organ))

    def _list_layers(self) -> None:
        menu, opener = self.import_button.menu(), self._opener
        menu.clear()  # Even if there is no image to import for.
        source, guarded = self._source(), self._status.guarded
        actions = {
            layer.name: guarded(partial(opener.import_layer, source, layer))
            for layer in opener.importable(source)
        }
        fill_menu(menu, actions, "There is no other labels layer")

    def _choose_tool(self, tool: Tool) -> None:
        self._toolbox.is_settled = True
        self._toolbox.choose(tool)
        self._workspace.activate_organs()

    def _offer_tools(self) -> None:
        """Show the tools for objects only while a layer of objects is chosen."""
        document, toolbox = self._workspace.document, self._toolbox
        has_objects = document is not None and document.layer < 0
        names = {tool.name for tool in toolbox.tools if tool.needs_objects}
        for choice in self.tool.native.findChildren(QAbstractButton):
            if choice.text() in names:
                choice.setVisible(has_objects)
        if toolbox.tool.needs_objects and not has_objects:
            toolbox.choose(toolbox.tools[0])

    def _show_tool(self) -> None:
        tool = self._toolbox.tool
        set_quietly(self.tool, tool)
        for other in self._toolbox.tools:
            if other.options is not None:
                other.options.setVisible(other is tool)
        self.keys.say(f"{tool.keys} {_KEYS}")

    def _slide(self, position: int) -> None:
        at_end = position == self.granularity.max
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
        self._cut_row.enabled = index is not None
        self._form.show_row(self._cut_row, bool(supervoxels))
        if not supervoxels:
            return
        most = index.tree.most if index else supervoxels.count
        with keeping_focus(self.regions), self.regions.changed.blocked():
            self.regions.max, self.regions.value = most, supervoxels.count
        with self.granularity.changed.blocked():
            self.granularity.max = max(1, _position(most))
        if round(10 ** (self.granularity.value / _SLIDER_STEPS)) != supervoxels.count:
            set_quietly(self.granularity, _position(supervoxels.count))


def _position(count: int) -> int:
    return round(_SLIDER_STEPS * math.log10(count))
