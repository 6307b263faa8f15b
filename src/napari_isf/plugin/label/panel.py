"""The Label tab: choose an organ and a tool, and click."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import starmap

from qtpy.QtWidgets import QMenu

from ...document.commands.objects import AddObjects
from ...document.commands.organ_list import AddOrgan, AddPreset, DeleteOrgan
from ...document.organs import MAX_ORGAN, PRESETS, Organ
from ...io.tables.label_table import read_table
from ..layers.source import Source
from ..qt.dialogs import ask_open
from ..qt.inputs import button, fill_menu, menu_button
from ..qt.layout import Popup, page, row, rule
from ..state.document import Document
from ..state.opener import Opener
from ..state.workspace import Controller, Workspace
from .carrying import CarryControl
from .finish_form import FinishForm
from .organ_list import OrganList
from .tool_row import ToolRow
from .toolbox import Toolbox


class LabelPanel(Controller):
    """The second tab: the organs and the tools."""

    def __init__(
        self,
        workspace: Workspace,
        opener: Opener,
        toolbox: Toolbox,
        source: Callable[[], Source],
        finish: FinishForm,
    ) -> None:
        super().__init__(workspace)
        self._source = source
        self._opener, self._finish, guarded = opener, finish, self._status.guarded
        self.organs = OrganList(workspace, self._fill_list_menu)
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
        self.tools, self.carry = ToolRow(workspace, toolbox), CarryControl(workspace)
        self.finish = Popup(
            "Finish the organ",
            "Smooth it, fill it, move it to a layer, carry it through time, or delete "
            "it.",
            finish.native,
            self.carry.button,
            button(
                "Delete",
                guarded(self._delete),
                "Remove the chosen organ. Undo brings it back.",
            ),
        )
        self.native = page(
            self.organs,
            row(
                button("Add", guarded(self._add), "Add an organ."),
                self.presets,
                self.import_button,
            ),
            rule(),
            self.tools.native,
            rule(),
            self.finish,
            self.carry.progress,
        )
        self.native.widget().layout().setStretchFactor(self.organs, 1)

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

    def _fill_list_menu(self, menu: QMenu) -> None:
        self._finish.layer_actions.fill(menu)
        menu.addAction("Delete").triggered.connect(self._status.guarded(self._delete))

    def _list_layers(self) -> None:
        menu, opener = self.import_button.menu(), self._opener
        menu.clear()  # Even if there is no image to import for.
        source, guarded = self._source(), self._status.guarded
        actions = {
            layer.name: guarded(partial(opener.import_layer, source, layer))
            for layer in opener.importable(source)
        }
        fill_menu(menu, actions, "There is no other labels layer")
