"""What must hold in the window whatever the user does. random_user.py checks it."""

import re
import sys
import traceback
from collections import Counter
from pathlib import Path

import numpy as np
import tifffile

from napari_isf._utils.threads import Workers
from napari_isf.document.classifying import rest_of
from napari_isf.document.labelling import Labelling
from napari_isf.document.preview import preview_of, previews_of
from napari_isf.document.prompts import Preview
from napari_isf.io.stored.work_file import load_work

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from window import User

# Our messages are sentences. Those of a library start with a type, or in lower case.
_FOREIGN = re.compile(r"\w+(Error|Exception)\b|(?!organ|objects)[a-z]")


def with_preview(labels: np.ndarray, preview: Preview | None) -> np.ndarray:
    labels = labels.copy()
    if preview is not None:
        np.copyto(labels[preview.box], preview.values, where=preview.changed())
    return labels


def voxels_of(labelling: Labelling) -> dict[int, bytes]:
    """Return each layer that has labels."""
    maps = labelling.maps.items()
    return {key: np.asarray(one).tobytes() for key, one in maps if not one.is_empty}


def contents(labelling: Labelling) -> tuple:
    """Equal if a user could not tell two labellings apart."""
    grown = {
        key: with_preview(np.asarray(labelling.organ_map(key)), preview).tobytes()
        for key, preview in previews_of(labelling).items()
        if preview.changed().any()
    }
    cues = [(p.cue, p.layer) for p in labelling.prompts if p.cue]
    return voxels_of(labelling), grown, labelling.organs, labelling.marks, cues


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
            and all(a._stroke is None for a in document.label_layers.arrays.values())
            and all(prompt.answer for prompt in labelling.prompts),
        )
        counts = Counter[int]()
        for key, labels in self._shown.items():
            values, sizes = np.unique(labels[labels > 0], return_counts=True)
            own = (
                {-key: sizes.sum()}
                if key < 0
                else dict(zip(values, sizes, strict=True))
            )
            counts.update(own)
            self._require(
                "The layers, the sizes and the list agree",
                np.array_equal(labels, labelling.map_of(key))
                and all(labelling.organs[value].layer == key for value in own),
            )
            if key < 0 and (layer := document.label_layers.slots[key].layer):
                rows = set(layer.features.get("index", ()))
                self._require("Each object has its features", rows == set(values))
        self._require(
            "The layers, the sizes and the list agree", +counts == labelling.counts
        )
        self._check_preview()
        self.after_action()

    def undo_all_and_redo(self) -> None:
        self.at_rest()
        user, last = self.user, contents(self.user.labelling)
        keys, steps = user.widget.keys, len(user.editor.shown.undo_steps)
        for _ in range(steps):
            keys.undo()
        is_first = voxels_of(user.labelling) == self._first
        for _ in range(steps):
            keys.redo()
        self.forget_closed_organs()
        self._require("Undoing all gives the first labels", is_first)
        self._require("Redoing all gives the last", contents(user.labelling) == last)

    def export(self, path: Path) -> None:
        """The file dialog must give this path, as for `save_and_reopen`."""
        self.at_rest()
        if shown := [labels for labels in self._shown.values() if labels.any()]:
            self._press("Export")
            # The files lie as the scan's does, which the viewer may show flipped.
            flips = np.flatnonzero(self.user.workspace.document.image.geometry.flips)
            files = map(tifffile.imread, sorted(path.parent.glob("organs*.tif")))
            written = [np.flip(labels, flips) for labels in files if labels.any()]
            self._require("An export equals the layers", np.array_equal(written, shown))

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

    @property
    def _shown(self) -> dict[int, np.ndarray]:
        """The array of each label layer, from the bottom up."""
        arrays = self.user.workspace.document.label_layers.arrays
        return {key: arrays[key].data for key in self.user.labelling.layers}

    def _check_closed_organs(self) -> None:
        labelling, earlier, self._closed = self.user.labelling, self._closed, {}
        for value in labelling.protected:
            labels = self._shown[layer := labelling.layer_of(value)]
            labels = value * (labels > 0) if layer < 0 else labels
            grown = with_preview(labels, preview_of(labelling, layer))
            self._closed[value] = (now := labels == value), grown == value
            if value in earlier:
                least, most = earlier[value]
                self._require(
                    "A locked or hidden organ changes only by its own preview",
                    now[least].all() and most[now].all(),
                )

    def _check_preview(self) -> None:
        user, document = self.user, self.user.workspace.document
        is_right, top = True, np.full(user.labelling.shape, -1)
        rest = rest_of(user.labelling, document.supervoxels, Workers())
        previews = previews_of(user.labelling, rest)
        for key, labels in self._shown.items():
            preview = previews.get(key)
            wanted = with_preview(labels, preview)
            is_right &= np.array_equal(
                with_preview(labels, document.previews.get(key)), wanted
            )
            top = np.where(wanted != labels, wanted, top)
        is_colored = top > 0
        for preview in (one for one in previews.values() if one.rims is not None):
            is_colored[preview.box] &= ~preview.rims
        if document.preview_slot.layer is not None:
            is_right &= np.array_equal((drawn := user.preview) > 0, top >= 0)
            is_right &= np.array_equal(drawn[is_colored], top[is_colored])
        elif document.previews:
            is_right &= document.preview_slot.was_deleted
        self._require("The preview shows what the marks give", is_right)

    def _start_history(self) -> None:
        self._first = voxels_of(self.user.labelling)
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
