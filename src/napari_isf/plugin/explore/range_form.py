"""A histogram of one measurement, and a button that labels all in its range."""

import numpy as np

from ..qt.figures import ask_and_save
from ..qt.inputs import DynamicComboBox, Entry, button, set_quietly, switch
from ..qt.layout import Form, Text, column, row
from ..qt.messages import size_text
from ..qt.plots import Histogram
from ..state.workspace import Controller, Workspace
from .explorer import Explorer
from .selection import EVERYTHING


class RangeForm(Controller):
    """Shows a `RangeSelection`, and sets it."""

    def __init__(self, workspace: Workspace, explorer: Explorer) -> None:
        super().__init__(workspace)
        self._measurer, self._selection = explorer.measurer, explorer.selection
        self.measure = DynamicComboBox(
            label="select by", tooltip="What the histogram shows."
        )
        self.histogram = Histogram(workspace.viewer)
        self.histogram.setToolTip("Drag the green lines. Heights are logarithmic.")
        self.ends = Entry(), Entry()
        for end, name in zip(self.ends, ("lowest", "highest"), strict=True):
            end.setPlaceholderText(name)
            end.setToolTip(
                f"The {name} value in the range. Leave it empty for no limit."
            )
            end.editingFinished.connect(self._status.guarded(self._take_typed))
        self.highlight = switch("highlight", self._show, "Tint those in the range.")
        self.count = Text()
        self.organ = DynamicComboBox(
            tooltip="The organ that they become. The Label tab lists them."
        )
        self.native = column(
            Form(self.measure),
            self.histogram,
            row(*self.ends, self.highlight),
            self.count,
            row(
                button(
                    "Label them as",
                    self._status.guarded(self._selection.label),
                    "Give all in the range to this organ, as one step of undo.",
                ),
                self.organ,
            ),
            row(
                button(
                    "Split into objects",
                    self._status.guarded(self._selection.split),
                    "Number each piece in the range, and part those that meet at a "
                    "neck.",
                ),
                button(
                    "Save plot…",
                    self._status.guarded(self._save),
                    "The histogram, as PNG or SVG.",
                ),
            ),
        )
        self.measure.changed.connect(self._choose)
        self.histogram.dragged.connect(self._set_limits)
        self.organ.changed.connect(workspace.choose_organ)
        self._measurer.changed.connect(self._on_measured)
        self._selection.changed.connect(self._count)
        workspace.document_changed.connect(self._list_organs)
        workspace.listen(workspace.viewer.events.theme, self.histogram.match_theme)
        self._list_organs()

    def _on_measured(self) -> None:
        if measured := self._measurer.measured:
            names = measured.names
            self.measure.offer((name, name) for name in names)
            if self._selection.column not in names:
                self._choose(next(name for name in names if name.startswith("mean")))
            set_quietly(self.measure, self._selection.column)
            self._draw()
        self._selection.update()

    def _choose(self, name: str) -> None:
        self._selection.column = name
        self._set_limits(*EVERYTHING)
        self._draw()

    def _draw(self) -> None:
        if measured := self._measurer.measured:
            self.histogram.draw(measured.columns[self._selection.column][1:])
            self.histogram.place(*self._selection.limits)

    def _save(self) -> None:
        document, name = self._workspace.require_document(), self._selection.column
        made = self._workspace.require_supervoxels(document).description
        caption = f"{document.image.name}: {name}, with logarithmic counts. {made}"
        name = f"{document.image.name}_{name}"
        self._status.say(ask_and_save([self.histogram], name, caption))

    def _take_typed(self) -> None:
        if not any(end.isModified() for end in self.ends):
            return
        texts = (end.text().strip().replace("−", "-") for end in self.ends)
        try:
            low, high = (
                float(text or limit)
                for text, limit in zip(texts, EVERYTHING, strict=True)
            )
        except ValueError:
            low = high = np.nan
        if not low <= high:
            raise ValueError(
                "The range needs two numbers such as 0.5 and 200, the lower one first."
            )
        self._set_limits(low, high)
        self.histogram.place(low, high)

    def _set_limits(self, low: float, high: float) -> None:
        """Set the range, rounded as shown, so that a script can select the same."""
        texts = [f"{x:.6g}" if np.isfinite(x) else "" for x in (low, high)]
        for end, text in zip(self.ends, texts, strict=True):
            end.setText(text)
        self._selection.limits = float(texts[0] or low), float(texts[1] or high)
        set_quietly(self.highlight, any(texts))
        self._show(any(texts))

    def _show(self, is_on: bool) -> None:
        self._selection.is_shown = is_on
        self._selection.update()

    def _count(self) -> None:
        chosen, measured = self._selection.chosen, self._measurer.measured
        document, text = self._workspace.document, "Nothing is measured yet."
        if document and measured and chosen is not None:
            size = size_text(measured.columns["size"] @ chosen, document.image.geometry)
            total = measured.supervoxels.count
            text = f"{np.count_nonzero(chosen):,} of {total:,} supervoxels; size {size}"
        self.count.say(text)

    def _list_organs(self) -> None:
        document = self._workspace.document
        organs = document.labelling.organs if document else {}
        # With their numbers, as the box would drop an organ that has another's name.
        names = {value: f"{o.number} {o.name}" for value, o in organs.items()}
        names = names | {0: "background"} if names else {0: "a new organ"}
        self.organ.offer((name, value) for value, name in names.items())
        if document and document.organ in names:
            set_quietly(self.organ, document.organ)
