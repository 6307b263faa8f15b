"""The widget that scores iterations and settings, so that the best can be adopted."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from napari.components import ViewerModel
from napari.layers import Labels

from ..._utils.threads import Workers
from ...document.crop import Crop
from ...evaluation._measures import missed_boundaries
from ...evaluation._scores import MEASURES, SWEEPS, image_scores, truth_scores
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
from ..qt.inputs import DynamicComboBox, button
from ..qt.layout import Form, Text, page, row
from ..qt.messages import explain
from ..qt.plots import Plots
from ..state.jobs import Jobs, Stream
from ..widget import SupervoxelWidget

ITERATIONS = "iterations"
_READINGS = {
    "undersegmentation_error": "lower is better",
    "compactness": "higher is rounder",
}


class Point(NamedTuple):
    name: str
    scores: dict[str, float]
    adopt: Callable[[], object]


class CompareWidget(Dock):
    """Scores iterations or settings, and plots them."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(labels=False)
        self._viewer = napari_viewer
        self._main: SupervoxelWidget | None = None
        self._stream: Stream | None = None
        self._names: list[str] = []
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
            choices=[ITERATIONS, *SWEEPS],
            tooltip="Score each iteration of the last run, or make new runs that vary "
            "one setting.",
        )
        self.show_missed = CheckBox(
            text="missed boundaries",
            value=True,
            tooltip="Draw in magenta the true boundaries that no supervoxel boundary "
            "is near.",
        )
        self.plots = Plots(napari_viewer, 95, columns=1)
        self.start_button = button(
            "Compare", self.start, "Score them in the background."
        )
        self.stop_button = button(
            "Cancel", self.stop, "Stop, and keep the points so far."
        )
        self.stop_button.setEnabled(False)
        content = page(
            Form(self.truth, self.vary, self.show_missed),
            row(self.start_button, self.stop_button),
            self.note,
            self.status,
            self.plots,
        )
        self.fill(napari_viewer, content, on_hidden=self.stop, on_removed=self._end)
        self.plots.clicked.connect(self._adopt)
        self.truth.changed.connect(self._draw_missed)
        self.show_missed.changed.connect(self._draw_missed)
        events = napari_viewer.layers.events
        self._listen = Listener()
        for event in (events.inserted, events.removed, events.renamed):
            self._listen(event, self._list_layers)
        self._listen(napari_viewer.events.theme, self.plots.match_theme)
        self._list_layers()

    @property
    def is_running(self) -> bool:
        return self._stream is not None

    def start(self) -> None:
        self.stop()
        try:
            work = (
                self._iterations() if self.vary.value == ITERATIONS else self._sweep()
            )
        except ValueError as error:
            self._fail(error)
            return
        self.points = []
        self.status.say("Scoring…")
        self._stream = Stream(work, self._add, self._finish)
        self.stop_button.setEnabled(True)
        self._draw_missed()

    def stop(self) -> None:
        if self._stream is not None:
            self._stream.cancel()
            self._finish(None)

    def _main_widget(self) -> SupervoxelWidget:
        if self._main is None or self._main.workspace.is_closed:
            self._main = supervoxel_widget(self._viewer)
            self._main.workspace.supervoxels_changed.connect(self._draw_missed)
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
        self._names = [str(step.index + 1) for step in steps]
        return lambda _: (
            Point(
                name,
                _scores(step.labels, truth(), features),
                partial(runner.go_to, record, step.index),
            )
            for name, step in zip(self._names, steps, strict=True)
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
        self._names = list(variants)

        def adopt(settings: Settings) -> None:
            panel.adopt(settings)
            panel.run()

        def work(workers: Workers) -> Iterator[Point]:
            features = prepare(workers)
            for name, settings in variants.items():
                labels = Run(features, settings, workers, request.seeds).labels()
                yield Point(
                    name, _scores(labels, truth(), features), partial(adopt, settings)
                )

        return work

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
        self.status.say(f"Scored {len(self.points)} of {len(self._names)}…")

    def _finish(self, error: BaseException | None) -> None:
        self._stream = None
        self.stop_button.setEnabled(False)
        self.status.say("Click a point to adopt it." if self.points else "")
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
                name="missed boundaries",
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
            if isinstance(x, Labels) and not self._missed.holds(x)
        ]
        self.truth.offer([("none", ""), *((x.name, x.unique_id) for x in layers)])

    def _fail(self, error: BaseException) -> None:
        self.status.say(explain(error), True)

    def _end(self) -> None:
        if self._stream is not None:
            self._stream.cancel()
        self.jobs.close()
        if self._main is not None:
            self._main.workspace.supervoxels_changed.disconnect(self._draw_missed)
        self._listen.close()


def _scores(
    labels: np.ndarray, truth: np.ndarray | None, features: Features
) -> dict[str, float]:
    """Score labels against a truth, or without one by the measures that need none."""
    spacing = features.lattice.image_spacing
    if truth is not None:
        return truth_scores(labels, truth)
    return image_scores(labels, features.volume.reshape(*labels.shape, -1), spacing)
