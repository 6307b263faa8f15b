"""The Supervoxels dock: it builds each feature's parts, and connects the features."""

import gc
from functools import partial
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from qtpy.QtWidgets import QTabWidget

from .._utils import memory
from ..document.supervoxels import Voxel
from .explore.explorer import Explorer
from .explore.iterations_form import Iterations
from .explore.panel import ExplorePanel
from .export.panel import ExportPanel
from .files.recovery_banner import RecoveryBanner
from .files.storage import Storage
from .label.applying import Applying
from .label.classifying import Classifying
from .label.finding import Finding
from .label.finish_form import FinishForm
from .label.growing import Growing
from .label.keys import Keys
from .label.mouse import Mouse
from .label.object_features import ObjectFeatures
from .label.panel import LabelPanel
from .label.preview import PreviewView
from .label.previewing import Previewing
from .label.toolbox import Gestures, Toolbox
from .label.tools.grow import Grow
from .label.tools.paint import Paint
from .label.tools.tool import SliceOnlySwitch, ToolContext
from .label.uncertainty import UncertaintyReview
from .layers.source import Source
from .orthoviews.dock import PaneDock
from .orthoviews.pane import PaneContext
from .orthoviews.row import OrthoViews
from .orthoviews.side_by_side import SideBySide
from .qt.dock import Dock
from .qt.layout import Text
from .state.document import Document
from .state.opener import Opener
from .state.workspace import Workspace
from .study.restoring import restore_to_study
from .supervoxels.block_runner import BlockRunner
from .supervoxels.compile_bar import CompileBar
from .supervoxels.drawing.compass import show_compass
from .supervoxels.drawing.highlight_layers import HighlightLayers
from .supervoxels.drawing.outlines import OutlineView
from .supervoxels.drawing.peek import Peek
from .supervoxels.drawing.readout import Readout
from .supervoxels.drawing.supervoxels import SupervoxelView
from .supervoxels.indexer import Indexer
from .supervoxels.others import OtherSupervoxels
from .supervoxels.panel import RunPanel
from .supervoxels.runner import Runner
from .supervoxels.view_bar import ViewBar

Wires = list[tuple[Any, ...]]  # Each is a signal or an event, and what it calls.


class SupervoxelWidget(Dock):
    """Builds the state, the controllers and the panels, and connects them."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(labels=False)
        self._build_controllers(napari_viewer)
        self._build_panels()
        wires = *self._view_wires(), *self._work_wires(), *self._explorer_wires()
        for signal, *slots in wires:
            for slot in slots:
                self.workspace.listen(signal, slot)
        self.fill(
            napari_viewer,
            self.banner.native,
            self.tabs,
            self.view_bar.native,
            self.compile_bar.native,
            self.status_line,
            on_hidden=self._interrupt,
            on_removed=self._end,
        )
        self.storage.restore_to_study = partial(restore_to_study, napari_viewer)
        self.banner.refresh()

    def open_work(self, path: Path) -> None:
        self.storage.open(path)

    def show_labelling(self) -> None:
        self.tabs.setCurrentWidget(self.label_panel.native)
        self.workspace.activate_organs()

    def stop_work_on(self, document: Document) -> None:
        self.runner.abandon(document)
        self.others.cancel(document)
        self.label_panel.carry.stop()
        self.applying.stop()
        self.finding.stop(document)

    def _build_controllers(self, viewer: ViewerModel) -> None:
        self.workspace = workspace = Workspace(viewer)
        self.status, self.jobs = status, jobs = workspace.status, workspace.jobs
        self.opener = Opener(workspace)
        self.indexer = indexer = Indexer(workspace)
        self.runner = Runner(workspace, self.opener, indexer)
        self.others = OtherSupervoxels(workspace, self.opener, self.runner, indexer)
        self.blocks = BlockRunner(viewer, status)
        self.growing = growing = Growing(workspace)
        self.previewing = Previewing(workspace)
        self.classifying = Classifying(workspace, indexer)
        self.applying = Applying(workspace)
        self.finding = Finding(workspace)
        self.storage = Storage(workspace)
        self.object_features = ObjectFeatures(workspace)
        self.uncertainty = uncertainty = UncertaintyReview(workspace, growing)
        self.toolbox = toolbox = Toolbox(
            ToolContext(
                workspace,
                status,
                indexer,
                growing,
                self.classifying,
                self.applying,
                self.finding,
                uncertainty,
                SliceOnlySwitch(),
            )
        )
        self.keys = keys = Keys(
            workspace,
            toolbox,
            {
                "Enter": growing.accept,
                "S": growing.next_size,
                "D": uncertainty.ask,
                "Y": partial(uncertainty.answer, True),
                "N": partial(uncertainty.answer, False),
            },
        )
        gestures = Gestures(workspace, toolbox)
        self.mouse = Mouse(workspace, toolbox, gestures, keys)
        self.supervoxel_view = SupervoxelView(workspace)
        self.preview_view = PreviewView(workspace)
        self.outline_view = OutlineView(workspace)
        self.highlight_layers = HighlightLayers(workspace)
        self.readout, self.peek = Readout(workspace), Peek(viewer)
        self.explorer = Explorer(workspace, self.runner)
        context = PaneContext(workspace, status, jobs, toolbox, gestures, keys)
        self.panes = PaneDock(context, OrthoViews)
        self.side_by_side = PaneDock(context, SideBySide)

    def _build_panels(self) -> None:
        workspace, status = self.workspace, self.status
        self.iterations = Iterations(workspace, self.runner, self.explorer)
        self.run_panel = RunPanel(
            workspace,
            self.runner,
            self.blocks,
            self.iterations.native,
            self.others,
        )
        source = self.run_panel.sources.require_source
        self.finish_form = FinishForm(workspace)
        self.view_bar = ViewBar(
            workspace, self.run_panel.sources, self.supervoxel_view, *self.keys.buttons
        )
        self.label_panel = LabelPanel(
            workspace, self.opener, self.toolbox, source, self.finish_form
        )
        self.export_panel = ExportPanel(workspace, self.storage)
        self.explore_panel = ExplorePanel(workspace, self.explorer)
        self.compile_bar = CompileBar()
        self.banner = RecoveryBanner(status, self.storage)
        self.status_line = Text(
            "Press Run, and watch the supervoxels converge. Or go straight to Label."
        )
        self.status_line.setMinimumHeight(
            3 * self.status_line.fontMetrics().lineSpacing()
        )
        self.tabs = QTabWidget()
        self.tabs.addTab(self.run_panel.native, "Supervoxels")
        self.tabs.addTab(self.label_panel.native, "Label")
        self.tabs.addTab(self.export_panel.native, "Export")
        self.tabs.addTab(self.explore_panel.native, "Explore")
        self.tabs.currentChanged.connect(self._on_tab)

    def _work_wires(self) -> Wires:
        workspace = self.workspace
        toolbox = self.toolbox
        dims = self.workspace.viewer.dims
        growing, drop_question = self.growing, self.uncertainty.drop
        features = self.object_features
        return [
            (self.status.said, self.status_line.say),
            (workspace.layer_added, self.keys.equip),
            (workspace.supervoxels_drawn, self.runner.go_on),
            (workspace.edited, drop_question, self.previewing.update),
            (workspace.edited, growing.answer_saved_marks, self.classifying.refresh),
            (workspace.queue_changed, self.previewing.update),
            (workspace.document_changed, self.classifying.refresh),
            (workspace.supervoxels_changed, self.previewing.follow_supervoxels),
            (self.runner.changed, self.previewing.follow_supervoxels),
            (workspace.edited, features.update),
            (workspace.layer_added, features.update_all),
            (workspace.image_moved, features.measure_again),
            (workspace.pixels_replaced, features.measure_again),
            (workspace.closing, features.forget, self.others.cancel),
            (workspace.supervoxels_split, self.indexer.start),
            (workspace.document_changed, drop_question),
            (workspace.image_moved, growing.answer_saved_marks),
            (workspace.image_removed, self.runner.abandon, self.others.cancel),
            (workspace.pixels_replaced, self.runner.forget, self.others.cancel),
            (workspace.organs_removed, self.runner.abandon, self.storage.flush),
            (workspace.organs_removed, self._close_soon),
            (workspace.closing, self.runner.abandon, self.storage.retire),
            (workspace.closing, self.jobs.drop_all_of, self._collect_soon),
            (workspace.view_state.changed, self._on_view_state),
            (self.runner.started, self._on_run, self.others.cancel),
            (self.others.taken, self._on_run),
            (self.run_panel.sources.changed, self._on_source),
            (toolbox.changed, self.mouse.update),
            (workspace.viewer.layers.selection.events.active, self.mouse.update),
            (workspace.viewer.events.mouse_over_canvas, toolbox.leave),
            (dims.events.current_step, toolbox.leave),
            (dims.events.ndisplay, toolbox.leave),
        ]

    def _view_wires(self) -> Wires:
        workspace, viewer = self.workspace, self.workspace.viewer
        supervoxels, preview = self.supervoxel_view, self.preview_view
        outlines, dims, camera = self.outline_view, viewer.dims, viewer.scene.camera
        return [
            (workspace.layer_added, self._fill_soon),
            (workspace.document_changed, outlines.draw, outlines.fit_soon),
            (workspace.supervoxels_set, supervoxels.show),
            (workspace.supervoxels_changed, self._unhover),
            (
                workspace.overlay_changed,
                outlines.on_overlay,
                self.highlight_layers.draw,
            ),
            (workspace.image_moved, self.highlight_layers.reset),
            (dims.events.ndisplay, self.highlight_layers.reset),
            (workspace.marks_changed, preview.draw_marks),
            (workspace.drawing, preview.draw_marks),
            (self.toolbox.changed, self._put_away),
            (workspace.voxels_changed, outlines.on_voxels),
            (workspace.preview_set, preview.draw),
            (workspace.zoom_wanted, preview.show_zoom),
            (workspace.image_moved, supervoxels.draw, preview.draw, preview.draw_marks),
            (workspace.image_moved, outlines.reset),
            (workspace.image_clipped, supervoxels.clip),
            (workspace.view_state.changed, self.panes.update, preview.fit_fill),
            (workspace.view_state.changed, outlines.revive),
            (supervoxels.restyled, outlines.revive),
            (self.run_panel.sources.contrast_changed, supervoxels.on_contrast),
            (self.run_panel.sources.image_chosen, self._show_image_soon),
            (viewer.layers.events, supervoxels.on_layers, outlines.on_layers),
            (dims.events.ndisplay, preview.fit_fill),
            (dims.events.ndisplay, supervoxels.restyle_all, outlines.reset),
            (dims.events.order, outlines.on_order),
            (dims.events.point, outlines.draw),
            (viewer.canvas.events.size, outlines.fit_soon),
            (camera.events.zoom, outlines.fit_soon),
            (camera.events.center, outlines.fit_soon),
        ]

    def _explorer_wires(self) -> Wires:
        workspace, explorer = self.workspace, self.explorer
        dims, values = workspace.viewer.dims, explorer.values
        slow_motion = explorer.slow_motion
        return [
            (workspace.supervoxels_changed, self.status.guarded(explorer.update)),
            (workspace.image_moved, explorer.measurer.measure_again),
            (workspace.view_state.changed, self.side_by_side.update),
            (self.runner.started, explorer.player.stop, slow_motion.stop),
            (self.runner.pressed, slow_motion.start),
            (slow_motion.changed, explorer.draw_slowed),
            (self.supervoxel_view.restyled, slow_motion.announce),
            (self.toolbox.used, slow_motion.stop),
            (self.tabs.currentChanged, slow_motion.stop, self._put_away),
            (dims.events.ndisplay, slow_motion.stop),
            (self.runner.changed, explorer.measurer.update),
            (self.toolbox.pointed, self._point_at),
            (explorer.forest.changed, values.update),
            (explorer.measurer.changed, values.update),
            (workspace.preview_set, values.update),
            (values.recolored, self.supervoxel_view.draw),
            (dims.events.ndisplay, self._color_soon),
            (dims.events.point, explorer.layers.follow_slider),
        ]

    def _point_at(self, voxel: Voxel | None) -> None:
        self.explorer.forest.point_at(voxel)
        self.readout.tell(voxel, self.explorer.forest.description)

    def _put_away(self, _: object = None) -> None:
        """Remove the layers that the chosen tool does not use."""
        self.preview_view.show_marks(self.toolbox.tool.uses_marks)
        self.highlight_layers.put_away()

    def _color_soon(self, _: object) -> None:
        self.jobs.later(self.explorer.values.update)

    def _unhover(self) -> None:
        self.toolbox.forget_hover()
        self.readout.close()

    def _fill_soon(self, _: object) -> None:
        """Give a new organs layer the chosen fill, once it is in the list."""
        if self.workspace.view_state.shows_borders:
            self.jobs.later(self.preview_view.fit_fill)

    def _show_image_soon(self) -> None:
        """Bring the chosen image into view, as two scans can lie far apart."""

        def show() -> None:
            if (source := self.run_panel.sources.source) is not None:
                self.workspace.view_state.bring_into_view(source)
                self._tell_if_covered(source)

        self.jobs.later(show)

    def _on_view_state(self) -> None:
        if self.workspace.view_state.shows_planes and self.workspace.document is None:
            self.status.guarded(self._get_ready)()

    def _on_tab(self, _: int) -> None:
        if self._is_labelling:
            document = self.workspace.document
            has_run = self.runner.is_running or (document and document.supervoxels)
            self.toolbox.suggest(Paint.name if has_run else Grow.name)
            self.status.guarded(self._get_ready)()

    def _on_run(self) -> None:
        """Suggest the tool that labels supervoxels, now that there are fresh ones."""
        if not self._is_labelling:
            self.toolbox.suggest(Paint.name)

    def _on_source(self) -> None:
        """Prepare the new image for labelling, once all its layers are open."""
        needs_one = self._is_labelling or self.workspace.view_state.shows_planes
        if needs_one and self.workspace.document is None:
            self.jobs.later(self._get_ready)

    @property
    def _is_labelling(self) -> bool:
        return self.tabs.currentWidget() is self.label_panel.native

    def _get_ready(self) -> None:
        """Give the image an organs layer, so that growing needs no run."""
        source, document = self.run_panel.sources.source, self.workspace.document
        if source is not None and (document is None or document.source is not None):
            is_new = self.workspace.find(source) is None
            if self.opener.ready_to_label(source).labelling.is_empty and is_new:
                self.status.say("Click deep inside an organ.")
            self._tell_if_covered(source)
        self.workspace.activate_organs()

    def _tell_if_covered(self, source: Source) -> None:
        if cover := self.workspace.view_state.cover_of(source):
            self.status.say(
                f"You are working on {source.layer.name}, but {cover.name} covers it. "
                "Hide that layer, or choose it instead."
            )

    def _close_soon(self, document: Document) -> None:
        """Close a document later, as napari may be deleting several layers."""
        self.jobs.later(partial(self.workspace.close_document, document))

    def _collect_soon(self, _: Document) -> None:
        """Collect a closed document's layers, which are in reference cycles."""
        self.jobs.later(gc.collect)
        self.jobs.later(partial(self.jobs.start_alone, memory.trim_heap, bool))

    def _interrupt(self) -> None:
        """Stop all work, and make what is unsaved safe."""
        self.explorer.player.stop()
        self.explorer.slow_motion.stop()
        self.runner.abandon()
        self.others.cancel()
        self.label_panel.carry.stop()
        self.applying.stop()
        self.finding.stop()
        self.blocks.cancel()
        self.storage.flush_all()

    def _end(self) -> None:
        if self.workspace.is_closed:
            return
        self._interrupt()
        self.workspace.ending.emit()
        for part in (self.storage, self.status, self.jobs, self.mouse, self.workspace):
            part.close()
        for document in self.workspace.documents:
            for layer in document.layers:
                self.keys.release(layer)
        for view in (
            self.explorer,
            self.compile_bar,
            self.panes,
            self.side_by_side,
            self.run_panel.sources,
            self.peek,
            self.readout,
            self.highlight_layers,
            self.outline_view,
            self.supervoxel_view,
        ):
            view.close()
        show_compass(self.workspace.viewer, None)
