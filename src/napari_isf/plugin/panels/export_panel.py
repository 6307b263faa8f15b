"""Step 3: export the labels, measure them, and save the work."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox
from napari.layers import Image, Surface
from qtpy.QtWidgets import QTableView

from ...io import export
from ...io.atomic import Writer, write_files
from ...io.formats.mesh import save_mesh
from ...io.names import safe_name, table_beside
from ...io.space.units import unit_name
from ...io.stored.work_file import ENDING
from ...io.tables.measurements import Table, save_csv
from ...support.boxes import corner
from ..controls.dialogs import ask_open, ask_save, confirm
from ..controls.inputs import button
from ..controls.layout import Text, page, row
from ..controls.table_model import TableModel
from ..layers.layer_data import paths_of
from ..state.document import Document
from ..state.status import Status
from ..state.workspace import Workspace
from ..work import exporting
from ..work.jobs import Jobs
from ..work.storage import Storage

# The files, those that may not be replaced yet, and what their format cannot hold.
Written = tuple[dict[Path, Writer], list[Path], list[str]]


class ExportPanel:
    """The third tab: exports, tables, surfaces and saved work."""

    def __init__(
        self, workspace: Workspace, status: Status, jobs: Jobs, storage: Storage
    ) -> None:
        self._workspace, self._status, guarded = workspace, status, status.guarded
        self._jobs, self._storage = jobs, storage
        self._folder: Path | None = None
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
            choices=["organs", "supervoxels"], tooltip="What each row of the table is."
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
                    guarded(lambda: self._measure(lambda _: None)),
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
        folder = self._folder or (
            Path(document.image.path).parent if document.image.path else Path()
        )
        ending = next(iter(kinds.values()))[0]
        name = f"{safe_name(document.image.name)}_{safe_name(tag)}{ending}"
        path = ask_save(self.native, title, folder / name, kinds)
        self._folder = path.parent if path else self._folder
        return path

    def _export(self) -> None:
        workspace, content = self._workspace, self.content.value
        document = workspace.require_document()
        # Say what is missing before asking.
        exporting.labels_to_export(document, content)
        usual = export.usual_ending(document.image.geometry)
        formats = sorted(export.FORMATS, key=lambda f: usual not in f.endings)
        if not exporting.dicom_files(document):
            formats.remove(export.DICOM_SEG)
        path = self._ask(
            document,
            "Export",
            content.split(",")[0],
            {f.name: f.endings for f in formats},
        )
        if path is None:
            return
        labels, labelling = (
            exporting.labels_to_export(document, content),
            document.labelling,
        )
        inputs = paths_of(
            layer for layer in workspace.viewer.layers if isinstance(layer, Image)
        )
        inputs += [Path(document.image.path)] if document.image.path else []
        of_organs = content in (exporting.ORGANS, exporting.MASKS)
        whole, revision = labelling.canvas.shows_all, labelling.revision
        confirmed = {path, table_beside(path)}

        def write() -> Written:
            files = export.plan(
                path, scan := labels(), per_organ=content == exporting.MASKS
            )
            unasked = [
                name for name in files if name not in confirmed and name.exists()
            ]
            if not unasked:
                write_files(files, inputs=inputs)
            return files, unasked, [*scan.notes, *export.notes_on(path, scan)]

        def done(result: Written) -> None:
            files, unasked, notes = result
            if unasked:
                if confirm(
                    self.native,
                    f"Replace {len(unasked)} files, such as {unasked[0].name}?",
                ):
                    confirmed.update(unasked)
                    self._jobs.start(f"export {path}", write, done)
                return
            if of_organs and whole and not labelling.prompts:
                self._storage.mark_saved(document, revision)
            others = f", and {len(files) - 1} more beside it" if len(files) > 1 else ""
            part = (
                " Regions far from this one are not in it; Save work keeps all."
                if of_organs and not whole
                else ""
            )
            said = f"Exported {next(iter(files))}{others}.{part}"
            self._status.say(" ".join([said, *notes]))

        self._status.say("Exporting…")
        self._jobs.start(f"export {path}", write, done)

    def _save_work(self) -> None:
        if path := self._ask(
            self._workspace.require_document(),
            "Save work",
            "work",
            {"Saved work": (ENDING,)},
        ):
            self._storage.save(path)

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
        build = exporting.surface(document)
        organ, crop = (
            document.labelling.organs[document.organ],
            exporting.time_point(document),
        )

        def show(surface: tuple[Any, Any]) -> None:
            vertices, triangles = surface
            points = np.tile(np.array(corner(crop.box), float), (len(vertices), 1))
            points[:, crop.space] = vertices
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
            self._workspace.viewer.dims.ndisplay = 3
            self._workspace.viewer.add_layer(layer)

        self._jobs.start("surface", build, show)

    def _save_mesh(self) -> None:
        document = self._workspace.require_document()
        build, name = (
            exporting.surface(document),
            document.labelling.organs[document.organ].name,
        )
        geometry, shape = document.image.geometry, document.spatial_shape
        if path := self._ask(
            document, "Save mesh", name, {"STL": (".stl",), "OBJ": (".obj",)}
        ):
            self._save(
                path,
                lambda: save_mesh(path, *build(), geometry, shape),
                f" Its unit is the {unit_name(geometry.unit)}.",
            )

    def _measure(self, then: Callable[[Table], object]) -> None:
        def show(table: Table) -> None:
            self._model = TableModel(table)
            self.table.setModel(self._model)
            self.table.resizeColumnsToContents()
            self.table.show()
            then(table)

        of_organs = self.rows.value == "organs"
        document = (
            self._workspace.require_document()
            if of_organs
            else self._workspace.require_supervoxels()[0]
        )
        self._jobs.start("table", exporting.table(document, of_organs), show)

    def _save_csv(self) -> None:
        if path := self._ask(
            self._workspace.require_document(),
            "Save table",
            self.rows.value,
            {"CSV": (".csv",)},
        ):
            self._measure(
                lambda table: self._save(path, partial(save_csv, path, table))
            )

    def _save(self, path: Path, write: Callable[[], None], note: str = "") -> None:
        self._jobs.start(
            f"save {path}", write, lambda _: self._status.say(f"Saved {path}.{note}")
        )
