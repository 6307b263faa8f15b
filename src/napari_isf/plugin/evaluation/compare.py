"""The widget that scores iterations, settings and rivals, to adopt the best."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from napari.components import ViewerModel
from napari.layers import Labels
from qtpy.QtCore import Qt

from ..._utils.threads import Workers
from ...document.crop import Crop
from ...document.supervoxels import Supervoxels
from ...evaluation._measures import missed_boundaries
from ...evaluation._scores import MEASURES, SWEEPS, image_scores, truth_scores
from ...io.tables.measurements import Table
from ...isf.image.features import Features
from ...isf.iteration import Run
from ...isf.settings import Settings
from ..layers.events import Listener
from ..layers.label_alignment import aligned
from ..layers.layer_data import one_color
from ..layers.slot import LayerSlot
from ..layers.source import Source
from ..qt.dock import Dock
from ..qt.docks import supervoxel_widget
from ..qt.figures import ask_and_save
from ..qt.inputs import DynamicComboBox, button
from ..qt.layout import Form, Text, page, row
from ..qt.messages import explain
from ..qt.plots import Plots
from ..qt.tables import TableModel, plain_view
from ..state.jobs import Jobs, Stream
from ..state.runs import Request
from ..supervoxels.rivals import MISSED, may_be_truth, request_like, rivals
from ..widget import SupervoxelWidget

ITERATIONS, RIVALS = "iterations", "other supervoxels"
_READINGS = {
    "undersegmentation_error": "lower is better",
    "compactness": "higher is rounder",
}


class Point(NamedTuple):
    name: str
    scores: dict[str, float]
    adopt: Callable[[], object]
    regions: int
    settings: str


class CompareWidget(Dock):
    """Scores iterations or settings, and plots them."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(labels=False)
        self._viewer = napari_viewer
        self._main: SupervoxelWidget | None = None
        self._stream: Stream | None = None
        self._names: list[str] = []
        self._left_out: list[str] = []
        self._truths: list[tuple[str, Any]] = []
        self._missed = LayerSlot(napari_viewer)
        self.points: list[Point] = []
        self.status = Text("This varies the settings of the Supervoxels widget.")
        self.note = Text()
        self.jobs = Jobs(self._fail)
        self.truth = DynamicComboBox(
            label="ground truth",
            tooltip="A labels layer of true objects, with 0 as background.",
        )
        self.vary = ComboBox(
            label="compare",
            choices=[ITERATIONS, *SWEEPS, RIVALS],
            tooltip="Score each iteration of the last run, new runs that vary one "
            "setting, or those on show beside SLIC, a watershed and other layers.",
        )
        self.show_missed = CheckBox(
            text="missed boundaries",
            value=True,
            tooltip="Draw in magenta the true boundaries that no supervoxel boundary "
            "is near.",
        )
        self.plots = Plots(napari_viewer, 95)
        self.table = plain_view(TableModel({"": []}))
        self.table.setFixedHeight(150)
        self.table.setToolTip("Click a row to adopt it.")
        self.table.hide()
        self._caption = self._compared = ""
        self.save_button = button(
            "Save…", self._save, "The plots as PNG or SVG, or the table as CSV."
        )
        self.save_button.setEnabled(False)
        self.start_button = button(
            "Compare", self.start, "Score them in the background."
        )
        self.stop_button = button(
            "Cancel", self.stop, "Stop, and keep the points so far."
        )
        self.stop_button.setEnabled(False)
        content = page(
            Form(self.truth, self.vary, self.show_missed),
            row(self.start_button, self.stop_button, self.save_button),
            self.note,
            self.status,
            self.plots,
            self.table,
        )
        self.fill(napari_viewer, content, on_hidden=self.stop, on_removed=self._end)
        self.plots.clicked.connect(self._adopt)
        self.table.clicked.connect(lambda cell: self._adopt(cell.row()))
        self.truth.changed.connect(self._draw_missed)
        self.show_missed.changed.connect(self._draw_missed)
        events = napari_viewer.layers.events
        self._listen = Listener()
        for event in (events.inserted, events.removed, events.renamed):
            self._listen(event, self._list_layers)
        self._listen(napari_viewer.events.theme, self.plots.match_theme)
        self._main_widget()
        self._list_layers()

    @property
    def is_running(self) -> bool:
        return self._stream is not None

    def start(self) -> None:
        self.stop()
        self._left_out = []
        plans = {ITERATIONS: self._iterations, RIVALS: self._rivals}
        try:
            work = plans.get(self.vary.value, self._sweep)()
        except ValueError as error:
            self._fail(error)
            return
        self.points = []
        self.plots.draw({}, [])
        self.table.hide()
        self.save_button.setEnabled(False)
        self.status.say("Scoring…")
        self._stream = Stream(work, self._add, self._finish)
        self.stop_button.setEnabled(True)
        self._draw_missed()

    def stop(self) -> None:
        if self._stream is not None:
            self._stream.cancel()
            self._finish(None)

    def _main_widget(self) -> SupervoxelWidget:
        """Return the Supervoxels widget, and open it if need be."""
        if self._main is None or self._main.workspace.is_closed:
            self._main = supervoxel_widget(self._viewer)
            self._workspace = workspace = self._main.workspace
            self._listen(workspace.supervoxels_changed, self._list_layers)
            self._listen(workspace.supervoxels_changed, self._draw_missed)
            self._listen(workspace.voxels_changed, self._list_layers)
            self.become_tab(Qt.DockWidgetArea.RightDockWidgetArea)
        return self._main

    def _iterations(self) -> Callable[[Workers], Iterator[Point]]:
        runner = self._main_widget().runner
        record = self._main_widget().workspace.latest_run
        if record is None or record.features is None or not record.log.steps:
            raise ValueError(
                "There is no run to score. Press Run in the Supervoxels widget."
            )
        steps, features = list(record.log.steps.values()), record.features
        truth = self._truth(record.request.source, record.request.crop)
        names = [str(step.index + 1) for step in steps]
        self._plan(names, record.request)
        return lambda _: (
            Point(
                name,
                _scores(step.labels, truth(), features),
                partial(runner.go_to, record, step.index),
                len(step.seeds),
                record.request.settings.in_full(),
            )
            for name, step in zip(names, steps, strict=True)
        )

    def _sweep(self) -> Callable[[Workers], Iterator[Point]]:
        panel = self._main_widget().run_panel
        request = panel.request()
        request.source.require_memory(request.crop)
        truth = self._truth(request.source, request.crop)
        prepare = request.features()
        variants = SWEEPS[self.vary.value](
            request.settings, int(np.prod(request.crop.shape))
        )
        self._plan(list(variants), request)

        def adopt(settings: Settings) -> None:
            panel.adopt(settings)
            panel.run()

        def work(workers: Workers) -> Iterator[Point]:
            features = prepare(workers)
            for name, settings in variants.items():
                labels = Run(features, settings, workers, request.seeds).labels()
                scores, count = _scores(labels, truth(), features), int(labels.max())
                yield Point(
                    name, scores, partial(adopt, settings), count, settings.in_full()
                )

        return work

    def _rivals(self) -> Callable[[Workers], Iterator[Point]]:
        main = self._main_widget()
        workspace = main.workspace
        document = workspace.document
        shown = document and document.supervoxels
        if not (document and shown and shown.features and not shown.is_preview):
            raise ValueError(
                "There is nothing to compare with. Press Run in the Supervoxels widget."
            )
        request, run = request_like(shown, document.require_source()), document.run
        index = run.shown if run else -1
        truth, jobs = self._truth(request.source, request.crop), []
        left_out = self._left_out
        for rival in rivals(workspace):
            if rival.layer is None or rival.layer.unique_id != self.truth.value:
                try:
                    jobs.append(rival.job(request, shown.features))
                except ValueError as error:  # As for a layer of another image.
                    left_out.append(f"Left out: {error}")
        self._plan([str(n + 1) for n in range(len(jobs) + 1)], request)

        def point(one: Supervoxels, adopt: Callable[[], object], *notes: str) -> Point:
            assert shown.features is not None
            scores = _scores(one.shown, truth(), shown.features)
            text = " ".join([f"{one.description}.", *notes])
            return Point(one.name, scores, adopt, one.count, text)

        def go_back() -> None:
            if run:
                run.shown = index
            main.others.show(document, shown, run)

        def work(workers: Workers) -> Iterator[Point]:
            yield point(shown, go_back)
            for job in jobs:
                try:
                    made, changes = job(workers)
                except ValueError as error:  # As for an empty layer.
                    left_out.append(f"Left out: {error}")
                    continue
                yield point(made, partial(main.others.show, document, made), *changes)

        return work

    def _plan(self, names: list[str], request: Request) -> None:
        """Name the points to come, and say what they are of."""
        truth = self.truth.current_choice if self.truth.value else "no truth"
        self._names, self._compared = names, self.vary.value
        self._caption = f"{request.source.layer.name} against {truth}"

    def _truth(self, source: Source, crop: Crop) -> Callable[[], Any]:
        layer = next(
            (x for x in self._viewer.layers if x.unique_id == self.truth.value), None
        )
        if layer is None:
            self.note.say("")
            return lambda: None
        data, note = aligned(layer, source)
        self.note.say(note)
        return partial(crop.read, data)

    def _add(self, point: Point) -> None:
        self.points.append(point)
        series = {
            f"{MEASURES[name]} ({_READINGS.get(name, 'higher is better')})": [
                p.scores[name] for p in self.points
            ]
            for name in point.scores
        }
        self.plots.draw(series, self._names)
        self._model = TableModel(self._table())
        self.table.setModel(self._model)
        self.table.resizeColumnsToContents()
        self.table.show()
        self.save_button.setEnabled(True)
        self.status.say(f"Scored {len(self.points)} of {len(self._names)}…")

    def _table(self) -> Table:
        points, table = self.points, dict[str, list[Any]]()
        if self._compared == RIVALS:  # Their names are too long for the plots.
            table["point"] = self._names[: len(points)]
        table[self._compared] = [p.name for p in points]
        table["supervoxels"] = [p.regions for p in points]
        for name in points[0].scores:
            table[MEASURES[name]] = [float(p.scores[name]) for p in points]
        table["settings"] = [p.settings for p in points]
        return table | {"scored": [self._caption] * len(points)}

    def _save(self) -> None:
        pairs = zip(self._names, self.points, strict=False)
        lines = [f"{name}: {point.settings}" for name, point in pairs]
        if self._compared != RIVALS:  # They differ only as the plots' axis says.
            lines = [f"At {lines[0]}"]
        caption = "\n".join([f"{self._caption}, by {self._compared}.", *lines])
        try:
            self.status.say(
                ask_and_save([self.plots], self._caption, caption, self._table())
            )
        except ValueError as error:
            self._fail(error)

    def _finish(self, error: BaseException | None) -> None:
        self._stream = None
        self.stop_button.setEnabled(False)
        said = ["Click a point or a row to adopt it.", *self._left_out]
        self.status.say(" ".join(said) if self.points else "")
        if error is not None:
            self._fail(error)

    def _adopt(self, index: int) -> None:
        point = self.points[index]
        self._main_widget().status.guarded(point.adopt)()
        listed = ", ".join(
            f"{MEASURES[name]} {value:.3f}" for name, value in point.scores.items()
        )
        self.status.say(f"Adopted {point.name}: {listed}.")

    def _draw_missed(self, _: object = None) -> None:
        self.jobs.drop("missed")
        if not (self.show_missed.value and self.truth.value):
            self._missed.remove()
            return
        document = self._main_widget().workspace.document
        if not (document and document.source and (supervoxels := document.supervoxels)):
            return
        crop = supervoxels.crop

        def show(missed: np.ndarray) -> None:
            self._missed.show(
                crop.expand(missed.view(np.uint8)),
                document.transform_at(crop.box),
                name=MISSED,
                metadata={MISSED: True},
                colormap=one_color("magenta"),
                opacity=1,
            )

        try:
            truth = self._truth(document.source, crop)
        except ValueError as error:
            self._fail(error)
            return
        self.jobs.start(
            "missed", lambda: missed_boundaries(supervoxels.shown, truth()), show
        )

    def _list_layers(self, _: object = None) -> None:
        layers = [
            x
            for x in self._viewer.layers
            if isinstance(x, Labels) and may_be_truth(x, self._workspace)
        ]
        choices = [("none", ""), *((x.name, x.unique_id) for x in layers)]
        if choices != self._truths:
            self._truths = choices
            self.truth.offer(choices)

    def _fail(self, error: BaseException) -> None:
        self.status.say(explain(error), True)

    def _end(self) -> None:
        if self._stream is not None:
            self._stream.cancel()
        self.jobs.close()
        self._listen.close()
        self._missed.remove()


def _scores(
    labels: np.ndarray, truth: np.ndarray | None, features: Features
) -> dict[str, float]:
    """Score labels against a truth, or without one by the measures that need none."""
    spacing = features.lattice.image_spacing
    if truth is not None:
        return truth_scores(labels, truth)
    return image_scores(labels, features.volume.reshape(*labels.shape, -1), spacing)
