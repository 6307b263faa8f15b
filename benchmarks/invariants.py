"""What must hold in the window whatever the user does. random_user.py checks it."""

import re
import sys
import traceback
from collections import Counter
from pathlib import Path

import numpy as np
import tifffile

from napari_isf._utils.boxes import whole
from napari_isf.document.labelling import Labelling
from napari_isf.document.preview import preview_of
from napari_isf.document.prompts import Preview
from napari_isf.io.stored.work_file import load_work

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from window import User

# Our messages are sentences. Those of a library start with a type, or in lower case.
_FOREIGN = re.compile(r"\w+(Error|Exception)\b|(?!organ)[a-z]")


def with_preview(labels: np.ndarray, preview: Preview | None) -> np.ndarray:
    labels = labels.copy()
    if preview is not None:
        labels[preview.box][preview.changed] = preview.values[preview.changed]
    return labels


def contents(labelling: Labelling) -> tuple:
    """Equal if a user could not tell two labellings apart."""
    labels = labelling.label_map[whole(labelling.label_map.shape)]
    grown = with_preview(labels, preview_of(labelling))
    return labels.tobytes(), grown.tobytes(), labelling.organs, labelling.marks


class Invariants:
    """Each check is counted, and raises AssertionError if it fails."""

    def __init__(self, user: User) -> None:
        self.user, self.counts = user, Counter[str]()
        self._errors: list[str] = []
        sys.excepthook = lambda *e: self._errors.extend(traceback.format_exception(*e))
        user.widget.status.said.connect(self._hear)
        self._start_history()

    def after_action(self) -> None:
        self._require("Nothing raises", not self._errors, "".join(self._errors))
        if not self.user.editor.waiting:  # An edit from before a lock may still wait.
            self._check_closed_organs()

    def forget_closed_organs(self) -> None:
        """Undo, Delete and the lock itself may change them."""
        self._closed: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def at_rest(self) -> None:
        user = self.user
        user.settle()
        document, labelling = user.workspace.document, user.labelling
        self._require(
            "No command, mark or gesture is left open",
            not user.editor.waiting
            and document.organ_layer._stroke is None
            and all(prompt.answer for prompt in labelling.prompts),
        )
        values, sizes = np.unique(user.organs[user.organs > 0], return_counts=True)
        self._require(
            "The layer, the sizes and the list agree",
            np.array_equal(user.organs, labelling.label_map[whole(user.organs.shape)])
            and dict(zip(values, sizes, strict=True)) == +labelling.counts
            and set(values) <= set(labelling.organs),
        )
        self._check_preview()
        self.after_action()

    def undo_all_and_redo(self) -> None:
        self.at_rest()
        user, last = self.user, contents(self.user.labelling)
        keys, steps = user.widget.keys, len(user.editor.shown.undo_steps)
        for _ in range(steps):
            keys.undo()
        is_first = np.array_equal(user.organs, self._first)
        for _ in range(steps):
            keys.redo()
        self.forget_closed_organs()
        self._require("Undoing all gives the first labels", is_first)
        self._require("Redoing all gives the last", contents(user.labelling) == last)

    def export(self, path: Path) -> None:
        """The file dialog must give this path, as for `save_and_reopen`."""
        self.at_rest()
        if self.user.organs.any():
            self._press("Export")
            # The file lies as the scan's does, which the viewer may show flipped.
            flips = self.user.workspace.document.image.geometry.flips
            written = np.flip(tifffile.imread(path), np.flatnonzero(flips))
            is_equal = np.array_equal(written, self.user.organs)
            self._require("An export equals the layer", is_equal)

    def save_and_reopen(self, path: Path) -> None:
        self.at_rest()
        self._press("Save work…")
        saved = contents(load_work(path).labelling)
        self._reopen("Saved work reopens equal", "Open work…", saved)

    def recover(self) -> None:
        self.at_rest()
        if self.user.workspace.document.is_unsaved:
            shown = contents(self.user.labelling)
            self._reopen("The recovery copy reopens equal", "Restore", shown)

    def _reopen(self, invariant: str, button: str, stored: tuple) -> None:
        user, before = self.user, contents(self.user.labelling)
        user.viewer.layers.remove("organs")
        user.settle()
        self._press(button)
        self._require(invariant, before == stored == contents(user.labelling))
        user.viewer.fit_to_view()
        self._start_history()

    def _check_closed_organs(self) -> None:
        labelling, labels, earlier = self.user.labelling, self.user.organs, self._closed
        grown = with_preview(
            labels, preview_of(labelling) if labelling.protected else None
        )
        self._closed = {v: (labels == v, grown == v) for v in labelling.protected}
        for value in earlier.keys() & self._closed.keys():
            (least, most), now = earlier[value], labels == value
            self._require(
                "A locked or hidden organ changes only by its own preview",
                now[least].all() and most[now].all(),
            )

    def _check_preview(self) -> None:
        user, document = self.user, self.user.workspace.document
        wanted = with_preview(user.organs, preview_of(user.labelling))
        is_right = np.array_equal(with_preview(user.organs, document.preview), wanted)
        if document.preview_slot.layer is not None:
            changed, drawn = wanted != user.organs, user.preview
            gained = changed & (wanted > 0)
            is_right &= np.array_equal(drawn > 0, changed)
            is_right &= np.array_equal(drawn[gained], wanted[gained])
        elif document.preview is not None:
            is_right &= document.preview_slot.was_deleted
        self._require("The preview shows what the marks give", is_right)

    def _start_history(self) -> None:
        self._first = self.user.organs.copy()
        self.forget_closed_organs()

    def _press(self, button: str) -> None:
        self.user.press(button)
        self.user.settle()

    def _hear(self, text: str, _: bool) -> None:
        if _FOREIGN.match(text):
            self._errors.append(text)

    def _require(self, invariant: str, holds: object, detail: str = "") -> None:
        assert holds, f"{invariant}: no. {detail or self.user.status}"
        self.counts[invariant] += 1
