"""The tab for questioning the supervoxels: their forest, and their measurements."""

from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QLabel

from ...io.names import safe_name
from ..qt.dialogs import ask_save
from ..qt.inputs import DynamicComboBox, button, set_quietly, switch
from ..qt.layout import Form, Text, column, page, row, rule
from ..state.workspace import Controller, Workspace
from .explorer import Explorer
from .range_form import RangeForm
from .value_map import COSTS, NOTHING, UNCERTAINTY


class ExplorePanel(Controller):
    """The Explore tab. Its switches stay on in the other tabs."""

    def __init__(self, workspace: Workspace, explorer: Explorer) -> None:
        super().__init__(workspace)
        self._explorer, guarded = explorer, self._status.guarded
        look = guarded(self._look)
        self.path = switch(
            "its path", look, "The cheapest way from the voxel's seed, in green."
        )
        self.tree = switch("its tree", look, "All the paths from that seed, in yellow.")
        self.color = DynamicComboBox(
            label="colour by",
            tooltip="Each voxel's path cost, how unsure label the rest is of it, or a "
            "measurement of its supervoxel, as the layer's features hold it.",
        )
        self.side_by_side = switch(
            "side by side",
            partial(workspace.view_state.set, "compares"),
            "Set these supervoxels beside the next run, another iteration, a layer, "
            "SLIC or a watershed.",
        )
        self.note, self.range = Text(), RangeForm(workspace, explorer)
        self._controls = column(
            Form(self.color),
            row(QLabel("under the cursor"), self.path, self.tree),
            self.note,
            rule(),
            self.range.native,
            rule(),
            row(QLabel("compare two sets"), self.side_by_side),
            rule(),
            row(
                QLabel("iterations"),
                button(
                    "Keep",
                    guarded(explorer.layers.keep_one),
                    "Copy the supervoxels on show to a layer, named by their settings.",
                ),
                button(
                    "Keep all",
                    guarded(explorer.layers.keep_all),
                    "Copy all to one layer, with an axis for the iteration.",
                ),
                button(
                    "Save GIF…",
                    guarded(self._save_gif),
                    "The iterations, as the canvas shows them now.",
                ),
            ),
        )
        self._hint = Text("This needs supervoxels. Press Run, or Use other.")
        self.native = page(self._hint, self._controls)
        self.color.changed.connect(guarded(self._choose_color))
        explorer.measurer.changed.connect(self._list_colors)
        for signal in (
            explorer.forest.changed,
            workspace.supervoxels_changed,
            workspace.view_state.changed,
        ):
            signal.connect(self._refresh)
        self.color.offer((name, name) for name in (NOTHING, COSTS, UNCERTAINTY))
        self._refresh()

    def _choose_color(self) -> None:
        self._explorer.values.choose(self.color.value)
        document = self._workspace.require_document()
        if self.color.value == UNCERTAINTY and not document.labelling.rest_switch:
            self._status.say("Uncertainty shows once you label the rest, under Label.")

    def _save_gif(self) -> None:
        document = self._workspace.require_run()[0]
        name = Path(f"{safe_name(document.image.name)}_iterations.gif")
        if path := ask_save(self.native, "Save GIF", name, {"GIF": (".gif",)}):
            self._explorer.recorder.start(path)

    def _look(self) -> None:
        forest = self._explorer.forest
        forest.shows_path, forest.shows_tree = self.path.value, self.tree.value
        self._workspace.activate_organs()  # Only our layers follow the cursor.
        self._explorer.update()
        self._refresh()

    def _list_colors(self) -> None:
        if measured := self._explorer.measurer.measured:
            chosen = self.color.value
            names = NOTHING, COSTS, UNCERTAINTY, *measured.names
            if names != self.color.choices:
                self.color.offer((name, name) for name in names)
            if chosen not in names:
                self._explorer.values.choose(NOTHING)

    def _refresh(self) -> None:
        document = self._workspace.document
        has_any = bool(document and document.supervoxels)
        self._hint.setVisible(not has_any)
        self._controls.setEnabled(has_any)
        set_quietly(self.side_by_side, self._workspace.view_state.compares)
        self.note.say(self._forest_note() if self._explorer.forest.is_needed else "")

    def _forest_note(self) -> str:
        document = self._workspace.document
        if not (document and (supervoxels := document.supervoxels)):
            return ""
        if document.run is None:
            return "Only a run has a forest. Press Run to see its paths."
        if self._explorer.forest.paths is None:
            return "Growing the forest again, to get its paths…"
        if supervoxels.settings.merges or supervoxels.table is not None:
            return (
                "Merged supervoxels have no forest of their own. The paths are those "
                "of the fine forest, before the merge."
            )
        if supervoxels.seeds is None:
            return "The paths are those from before your splits."
        return "A voxel belongs to the seed with the cheapest path to it."
