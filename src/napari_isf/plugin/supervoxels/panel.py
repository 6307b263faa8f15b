"""The Supervoxels tab: choose the settings, and run."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QProgressBar, QWidget

from ...io.names import safe_name
from ...io.stored.parameters import load_parameters, save_parameters
from ...isf.image.lattice import long_axes
from ...isf.settings import Settings
from ..qt.dialogs import ask_folder, ask_open, ask_save
from ..qt.inputs import button, timer
from ..qt.layout import Form, Popup, Text, page, row
from ..state.runs import Request
from ..state.workspace import Controller, Workspace
from .block_runner import BlockRunner
from .drawing.compass import show_compass
from .others import OtherSupervoxels
from .precompile_trials import RUN, Kind
from .precompiler import precompiler
from .runner import Runner
from .settings_form import SettingsForm
from .source_form import SourceForm

# A slider sends many values; a run starts once it rests this long.
_LIVE_MILLISECONDS = 40


class RunPanel(Controller):
    """The first tab: the settings, and the buttons that drive a run."""

    def __init__(
        self,
        workspace: Workspace,
        runner: Runner,
        blocks: BlockRunner,
        iterations: QWidget,
        others: OtherSupervoxels,
    ) -> None:
        super().__init__(workspace)
        self._runner, self._others = runner, others
        self.blocks, guarded = blocks, self._status.guarded
        self.sources, self.form = sources, form = (
            SourceForm(workspace),
            SettingsForm(),
        )
        self._blocks_button = button(
            "Run in blocks…",
            guarded(self._run_in_blocks),
            "Segment all of this level in the background, into an OME-Zarr folder. "
            "Choose the same folder again to resume. Blocks start from an even grid.",
        )
        self.live = CheckBox(text="live", tooltip="Run again whenever a control moves.")
        self.run_button = button(
            "Run", guarded(self.run), "Divide the image into supervoxels."
        )
        self.run_button.setStyleSheet("font-weight: bold")
        self.cancel_button = button(
            "Cancel", guarded(self.cancel), "Stop, and keep the last iteration."
        )
        self.progress = QProgressBar()
        self.progress.setTextVisible(False)
        self.progress.setFixedHeight(8)
        self.note = Text()
        self._input = Form(
            sources.axes,
            sources.channels,
            sources.level,
            sources.region,
            sources.mask,
            sources.seeds,
            form.range_mode,
            form.range_text,
            form.color,
            sources.voxel_size,
        )
        method = Form(
            form.method,
            form.components["adjacency"],
            form.components["seed_update"],
            form.beta,
            form.sigma,
            form.guard,
        )
        files = row(
            button(
                "Save settings…",
                guarded(self._save),
                "Save them for the command line, or another day.",
            ),
            button("Load settings…", guarded(self._load), "Take them from a file."),
        )
        self.more = Popup(
            "More settings",
            "What is segmented, and the method's other parts.",
            row(self._input, method),
            row(files, self._blocks_button),
        )
        self.native = page(
            Form(
                sources.image,
                form.count,
                form.components["sampling"],
                form.components["path_cost"],
                form.alpha_row,
                form.iterations,
            ),
            row(
                self.more,
                button("Reset", guarded(self.reset), "Bring back the defaults."),
                others.button,
            ),
            self.note,
            row(self.run_button, self.cancel_button, self.live),
            self.progress,
            iterations,
        )
        self._restart = timer(_LIVE_MILLISECONDS, guarded(self._run_live))
        sources.changed.connect(self._on_source)
        form.changed.connect(guarded(self._on_form))
        for signal in (sources.contrast_changed, self.live.changed):
            signal.connect(self._on_setting)
        for signal in (form.changed, sources.changed):
            signal.connect(self._warm_up)
        for worker in (runner, blocks, others):
            worker.changed.connect(self._show_state)
        workspace.settings_offered.connect(self.adopt)
        workspace.settings, workspace.request = self._current_settings, self.request
        viewer = workspace.viewer
        for event in (
            viewer.dims.events.order,
            viewer.dims.events.ndisplay,
            viewer.scene.camera.events.orientation,
        ):
            workspace.listen(event, self._show_compass)
        workspace.listen(viewer.scene.camera.events.zoom, self._on_zoom)
        self._on_source()
        self._warm_up()
        self._show_state()

    def request(self) -> Request:
        return self.sources.request(self.form.settings(self.sources.require_source()))

    def run(self) -> None:
        self._describe()
        self._runner.start(self.request(), live=self.live.value)

    def reset(self) -> None:
        self.sources.reset()
        self.form.reset(self.sources.source)
        self._status.say("The settings are the defaults again.")

    def cancel(self) -> None:
        self._restart.stop()
        self._runner.cancel()
        self.blocks.cancel()
        if self._others.is_running:
            self._others.cancel()
            self._status.say("Cancelled.")

    def adopt(self, settings: Settings) -> None:
        self.form.adopt(settings, self.sources.source)

    def _current_settings(self) -> Settings:
        try:
            return self.form.portable_settings(self.sources.source)
        # A half-typed control must not keep the work from being saved.
        except ValueError:
            return Settings()

    def _warm_up(self) -> None:
        if (source := self.sources.source) is not None:
            ndim = 3 if len(long_axes(source.spatial_shape)) == 3 else 2
            with suppress(ValueError):  # A control may be half-typed.
                settings = self.form.settings(source)
                precompiler().prepare(Kind.of(ndim, source.channels, settings))

    def _run_live(self) -> None:
        if self.live.value and self.sources.source and not self._workspace.is_closed:
            self.run()

    def _on_source(self) -> None:
        sources, source = self.sources, self.sources.source
        self._input.show_row(sources.axes, len(sources.axes.choices) > 1)
        self._input.show_row(sources.channels, bool(sources.siblings))
        self._input.show_row(sources.level, len(sources.level.choices) > 1)
        self._input.show_row(sources.region, sources.is_large)
        self._blocks_button.setVisible(sources.is_large)
        if source is not None:
            self.form.suit(source)
            self._workspace.select_source(source)
        self._show_compass()
        self._on_setting()

    def _on_setting(self, _: object = None) -> None:
        self._describe()
        if self.live.value:
            self._restart.start()

    def _on_form(self) -> None:
        """Rerun a quick slice for each value, and all else once the control rests."""
        if self.live.value and self.sources.source:
            with suppress(ValueError):  # The run will say what is wrong.
                if self._runner.follow(self.request()):
                    self._restart.stop()
                    return
        self._on_setting()

    def _on_zoom(self, _: object) -> None:
        if self.sources.is_large:  # The region in view sets the supervoxels' size.
            self._describe()

    def _describe(self) -> None:
        source, form = self.sources.source, self.form
        self._input.show_row(form.range_text, form.range_is_typed)
        size, window = "", None
        if source is not None:
            with suppress(ValueError):  # Run says what is wrong.
                size = form.size_text(source, self.sources.crop().shape)
            with suppress(ValueError):
                window = form.intensity_range(source)
        if seeds := self.sources.seeds.value and self.sources.seeds.current_choice:
            size = f"One for each point of {seeds}."
        origin = "as typed" if form.range_is_typed else "as shown"
        notes = [size, self.sources.limits_text()]
        if window:
            notes += [f"Intensity range {window[0]:.5g} to {window[1]:.5g}, {origin}."]
        self.note.say(" ".join(filter(None, notes)))

    def _show_compass(self, _: object = None) -> None:
        show_compass(self._workspace.viewer, self.sources.source)

    def _show_state(self) -> None:
        runner, record = self._runner, self._workspace.latest_run
        self.cancel_button.setEnabled(
            any(x.is_running for x in (runner, self.blocks, self._others))
        )
        done, total = 0, 1
        if self.blocks.is_running:
            done, total = self.blocks.progress
        elif self._others.is_running:
            total = 0
        elif record is not None:
            done = len(record.log.progress)
            finished = done and record.log.progress[-1].converged
            total = done if finished else record.request.settings.passes
            # No total makes the bar pulse, whose frames delay a slice or the compiling.
            is_hurried = record.follows_slider or precompiler().lacks(RUN)
            total *= bool(done) or not runner.is_running or is_hurried
        # Qt repaints the whole window for a progress bar at once, unless told not to.
        self.progress.setUpdatesEnabled(False)
        self.progress.setMaximum(total)
        self.progress.setValue(done)
        self.progress.setUpdatesEnabled(True)

    def _run_in_blocks(self) -> None:
        """A file dialog cannot choose a folder that may not exist, so we name it."""
        request = self.request()
        request = replace(request, settings=_for_blocks(request.settings))
        if folder := ask_folder(self.native, "Where to put the supervoxels"):
            stem = safe_name(request.source.layer.name)
            name = f"{stem}_{request.settings.n_segments}_supervoxels.zarr"
            self.blocks.start(
                request, folder if folder.suffix == ".zarr" else folder / name
            )

    def _save(self) -> None:
        settings = self.form.portable_settings(self.sources.source)
        if path := ask_save(
            self.native,
            "Save settings",
            Path("settings.json"),
            {"Settings": (".json",)},
        ):
            save_parameters(path, settings)
            self._status.say(
                "Saved. Use it with: napari-isf segment IN OUT --parameters "
                f"{path.name}"
            )

    def _load(self) -> None:
        if path := ask_open(self.native, "Load settings", "Settings (*.json)"):
            self.adopt(load_parameters(path))


def _for_blocks(settings: Settings) -> Settings:
    """Replace the sampling "tissue" for blocks, as it needs the whole image."""
    if settings.name_of("sampling") != "tissue":
        return settings
    plain = settings.with_method("grid-mean")
    return plain if plain.alpha is None else replace(settings, sampling="grid")
