"""The Export tab: export the labels, measure them, and save the work."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox
from napari.components import ViewerModel
from napari.layers import Surface
from qtpy.QtWidgets import QTableView

from ..._utils.boxes import corner
from ...document.crop import Crop
from ...document.history import Snapshot
from ...document.organs import Organ
from ...io import export
from ...io.formats.mesh import save_mesh
from ...io.space.units import unit_name
from ...io.stored.work_file import ENDING
from ...io.tables.measurements import Table, save_csv
from ..files.storage import Storage
from ..qt.dialogs import ask_open, ask_save, confirm
from ..qt.inputs import button
from ..qt.layout import Text, page, row
from ..qt.tables import TableModel
from ..state.document import Document
from ..state.workspace import Controller, Workspace
from . import exporting, measuring
from .exporting import Exporter
from .save_places import SavePlaces


class ExportPanel(Controller):
    """The third tab: exports, tables, surfaces and saved work."""

    def __init__(self, workspace: Workspace, storage: Storage) -> None:
        super().__init__(workspace)
        guarded = self._status.guarded
        self._storage = storage
        self._exporter = Exporter(
            workspace, storage, lambda text: confirm(self.native, text)
        )
        self._places = SavePlaces()
        self.content = ComboBox(
            choices=list(exporting.CONTENTS), tooltip="What to export."
        )
        self.export_button = button(
            "Export",
            guarded(self._export),
            "Write labels on the image file's own grid, with names and colours.",
        )
        self.export_button.setStyleSheet("font-weight: bold")
        self.rows = ComboBox(
            choices=list(measuring.ROWS),
            tooltip="What each row of the table is. Neighbours are pairs of "
            "supervoxels that touch.",
        )
        self.table = QTableView()
        self.table.verticalHeader().hide()
        self.table.hide()
        self.locate_button = button(
            "Locate image…", guarded(self._locate), "Show where the image is now."
        )
        self.native = page(
            Text("Labels, for other programs"),
            row(self.content, self.export_button),
            Text("All your work, to go on another day"),
            row(
                button(
                    "Save work…",
                    guarded(self._save_work),
                    "Organs, marks, supervoxels and settings in one file.",
                ),
                button(
                    "Open work…", guarded(self._open_work), "Go on with saved work."
                ),
            ),
            self.locate_button,
            Text("The chosen organ in 3D"),
            row(
                button(
                    "Show surface",
                    guarded(self._show_surface),
                    "Add it as a surface layer.",
                ),
                button(
                    "Save mesh…",
                    guarded(self._save_mesh),
                    "As STL or OBJ, in physical coordinates.",
                ),
            ),
            Text("Volumes, positions and intensities"),
            row(
                self.rows,
                button(
                    "Measure",
                    guarded(self._measure),
                    "Show the table.",
                ),
                button(
                    "Save CSV…", guarded(self._save_csv), "Measure, and save the table."
                ),
            ),
            self.table,
        )
        workspace.document_changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        document = self._workspace.document
        self.locate_button.setVisible(document is not None and document.source is None)

    def _ask(
        self,
        document: Document,
        title: str,
        tag: str,
        kinds: dict[str, tuple[str, ...]],
    ) -> Path | None:
        ending = next(iter(kinds.values()))[0]
        suggestion = self._places.suggest(document.image, tag, ending)
        # A script's writes belong in the file. They are sought while the user chooses.
        writes = self._jobs.start_alone(document.label_layers.write_finder(), bool)
        path = ask_save(self.native, title, suggestion, kinds)
        document.label_layers.take_writes(writes.result())
        if path is not None:
            self._places.remember(document.image, path)
        return path

    def _export(self) -> None:
        workspace, content = self._workspace, self.content.value
        document = workspace.require_document()
        run = document.run
        if not document.labelling.counts:
            document.label_layers.take_writes()
        if not document.editor.waiting:  # Say what is missing before asking.
            exporting.labels_to_export(document, document.editor.shown, run, content)
        usual = export.usual_ending(document.image.geometry)
        formats = sorted(export.FORMATS, key=lambda f: usual not in f.endings)
        if not self._offers_seg(document, content):
            formats.remove(export.DICOM_SEG)
        if not export.is_picture(
            document.image.geometry.stored_shape(document.spatial_shape)
        ):
            formats = [one for one in formats if one not in export.OUTLINES]
        path = self._ask(
            document,
            "Export",
            content.split(",")[0],
            {f.name: f.endings for f in formats},
        )
        if path is not None:
            self._exporter.start(document, run, content, path)

    def _offers_seg(self, document: Document, content: str) -> bool:
        """Whether to offer DICOM SEG. If not, a DICOM image's user is told why."""
        if not exporting.is_dicom(document):
            return False
        try:
            exporting.check_seg(document, content)
        except ValueError as error:
            self._status.say(str(error))
            return False
        return True

    def _save_work(self) -> None:
        document = self._workspace.require_document()
        if path := self._ask(document, "Save work", "work", {"Saved work": (ENDING,)}):
            self._storage.save(document, path)

    def _open_work(self) -> None:
        if path := ask_open(self.native, "Open work", f"Saved work (*{ENDING})"):
            self._storage.open(path)

    def _locate(self) -> None:
        path = ask_open(
            self.native, "Locate the image (for a folder, any file in it)", ""
        )
        self._storage.locate(path, lambda question: confirm(self.native, question))

    def _show_surface(self) -> None:
        document = self._workspace.require_document()
        build = measuring.surface(document)
        organ = document.labelling.organs[document.organ]
        viewer = self._workspace.viewer
        show = partial(add_surface, viewer, document, organ, document.in_view)
        self._start(document, "surface", build, show)

    def _save_mesh(self) -> None:
        document = self._workspace.require_document()
        build = measuring.surface(document)
        name = document.labelling.organs[document.organ].name
        geometry, shape = document.image.geometry, document.spatial_shape
        if path := self._ask(
            document, "Save mesh", name, {"STL": (".stl",), "OBJ": (".obj",)}
        ):
            said = f"Saved {path}. Its unit is the {unit_name(geometry.unit)}."
            self._start(
                document,
                f"save {path}",
                lambda snapshot: save_mesh(path, *build(snapshot), geometry, shape),
                lambda _: self._status.say(said),
            )

    def _measurer(self, document: Document) -> Callable[[Snapshot], Table]:
        if self.rows.value not in (measuring.ORGANS, measuring.OBJECTS):
            self._workspace.require_supervoxels(document)
        return measuring.table(document, self.rows.value)

    def _measure(self) -> None:
        document = self._workspace.require_document()
        self._start(document, "table", self._measurer(document), self._show_table)

    def _save_csv(self) -> None:
        document = self._workspace.require_document()
        measure = self._measurer(document)
        path = self._ask(document, "Save table", self.rows.value, {"CSV": (".csv",)})
        if path is None:
            return

        def save(snapshot: Snapshot) -> Table:
            save_csv(path, table := measure(snapshot))
            return table

        def done(table: Table) -> None:
            self._show_table(table)
            self._status.say(f"Saved {path}.")

        self._start(document, f"save {path}", save, done)

    def _show_table(self, table: Table) -> None:
        self._model = TableModel(table)
        self.table.setModel(self._model)
        self.table.resizeColumnsToContents()
        self.table.show()

    def _start(
        self,
        document: Document,
        name: str,
        work: Callable[[Snapshot], Any],
        done: Callable[[Any], object],
    ) -> None:
        """A job on the work as it is once the user's commands so far are done."""
        document.editor.read(
            lambda snapshot: self._jobs.start(name, partial(work, snapshot), done)
        )


def add_surface(
    viewer: ViewerModel,
    document: Document,
    organ: Organ,
    frame: Crop,
    surface: tuple[np.ndarray, np.ndarray],
) -> None:
    """Add a surface layer. The vertices are in the voxels of the time point `frame`."""
    vertices, triangles = surface
    points = np.tile(np.array(corner(frame.box), float), (len(vertices), 1))
    points[:, frame.space] = vertices
    layer = Surface(
        (points, triangles),
        name=f"{organ.name} surface",
        shading="smooth",
        blending="opaque",
        vertex_colors=np.tile(np.divide(organ.rgb, 255), (len(points), 1)),
        **document.image.transform,
    )
    if (solids := document.supervoxel_slot.layer) is not None:
        solids.visible = False  # They would hide the surface.
    viewer.dims.ndisplay = 3
    viewer.add_layer(layer)
