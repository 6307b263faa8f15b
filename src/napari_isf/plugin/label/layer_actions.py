"""Moving the chosen organ between layers, and making layers of objects."""

from collections.abc import Callable
from functools import partial
from itertools import count

from qtpy.QtWidgets import QMenu

from ...document.commands.objects import GatherObjects, JoinObjects, SplitIntoObjects
from ...document.commands.organ_list import MoveOrgan
from ...document.history import Outcome
from ...document.organs import names_of
from ..qt.inputs import button, fill_menu, menu_button
from ..qt.layout import row
from ..state.document import Document
from ..state.workspace import Controller, Workspace
from .growing import accept_any_preview

_SPLIT = "Split into objects"


class LayerActions(Controller):
    """A row of buttons, and the same actions for the list's own menu."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        guarded = self._status.guarded
        self.move_button = menu_button(
            "Move to", "Move it to the layer of other organs.", {}
        )
        self.move_button.menu().aboutToShow.connect(self._list_layers)
        self.native = row(
            button(
                "Own layer",
                guarded(self._give_own_layer),
                "Put it on its own layer, so that it may overlap the others.",
            ),
            self.move_button,
            button(
                _SPLIT,
                guarded(self._split),
                "Number each of its pieces, and part those that touch at a neck.",
            ),
        )

    def fill(self, menu: QMenu) -> None:
        """Fill the list's menu with what can be done now."""
        document, actions = self._workspace.require_document(), {}
        if document.organ and document.layer >= 0:
            actions = {
                "Put on its own layer": self._give_own_layer,
                **self._moves("Move to "),
                _SPLIT: self._split,
            }
        if document.layer < 0:
            actions["Join into one organ"] = self._join
        if sum(organ.is_numbered for organ in document.labelling.layers[0]) > 1:
            actions["Make objects of the numbered organs"] = self._gather
        self._offer(menu, actions)

    def _list_layers(self) -> None:
        moves = self._moves("") if self._workspace.document else {}
        self._offer(self.move_button.menu(), moves, "There is no other layer")

    def _offer(
        self, menu: QMenu, actions: dict[str, Callable[[], None]], if_none: str = ""
    ) -> None:
        guarded = self._status.guarded
        fill_menu(menu, {t: guarded(act) for t, act in actions.items()}, if_none)

    def _moves(self, start: str) -> dict[str, Callable[[], None]]:
        document = self._workspace.require_document()
        return {
            f"{start}layer {layer + 1}, with {names_of(organs)}": partial(
                self._move, layer
            )
            for layer, organs in document.labelling.layers.items()
            if layer >= 0 and layer != document.layer
        }

    def _give_own_layer(self) -> None:
        document = self._workspace.require_document()
        layers = document.labelling.layers
        if document.layer > 0 and not layers[document.layer][1:]:
            raise ValueError("It is alone on its layer already.")
        self._move(next(layer for layer in count() if layer not in layers))

    def _move(self, layer: int) -> None:
        document = self._workspace.require_document()
        if document.organ not in document.labelling.organs:
            raise ValueError("Choose an organ in the list first.")
        document.label_layers.take_writes()
        document.editor.submit(MoveOrgan(document.organ, layer))

    def _split(self) -> None:
        document = self._workspace.require_document()
        organ, spacing = document.require_organ(), document.image.geometry.spacing
        self._prepare(document)
        document.editor.submit(SplitIntoObjects(organ, document.space, spacing))

    def _join(self) -> None:
        self._prepare(document := self._workspace.require_document())
        document.editor.submit(JoinObjects(document.layer))

    def _gather(self) -> None:
        self._prepare(document := self._workspace.require_document())
        document.editor.submit(GatherObjects(), partial(self._choose, document))

    def _prepare(self, document: Document) -> None:
        """Take in all that is shown, so accept any preview."""
        self._status.say("Working…")
        document.label_layers.take_writes()
        accept_any_preview(document)

    def _choose(self, document: Document, outcome: Outcome) -> None:
        if (
            document is self._workspace.document
            and outcome.value in document.labelling.organs
        ):
            self._workspace.choose_organ(outcome.value)
