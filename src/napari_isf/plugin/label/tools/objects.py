"""The tool "edit objects"."""

import numpy as np
from magicgui.widgets import RadioButtons

from ...._utils.boxes import contains
from ....document.commands.objects import DeleteObjects, MergeObjects, SplitObject
from ....document.supervoxels import Voxel
from ...qt.layout import Form
from .tool import Gesture, Tool, ToolContext

MERGE, SPLIT, DELETE = "merge", "split", "delete"


class EditObjects(Tool):
    """Merges, splits or deletes the objects that are clicked."""

    name = "edit objects"
    key = "O"
    icon = "M2 6a3.5 3.5 0 1 0 0-.1M12 7a3 3 0 1 0 0-.1M6 15a3 3 0 1 0 0-.1"
    hint = "Objects: click two, two parts, or one to delete."
    tip = "A drag merges or deletes all that it touches. With Shift, a click deletes."
    drags = needs_objects = True

    def __init__(self, context: ToolContext) -> None:
        super().__init__(context)
        self._action = RadioButtons(
            label="and",
            choices=[MERGE, SPLIT, DELETE],
            value=MERGE,
            orientation="horizontal",
        )
        self._action.changed.connect(lambda _: self.choose(True))
        self.options = Form(self._action)
        self._first: tuple[object, Voxel] | None = None  # With what it was clicked on.

    def choose(self, is_chosen: bool) -> None:
        self._first = None

    def finish(self, gesture: Gesture) -> None:
        document, layer = gesture.document, gesture.layer
        labelling = document.labelling
        if layer >= 0:
            raise ValueError("Choose a layer of objects in the list first.")
        labelling.require_layer(layer)
        frame, voxels = document.in_view, np.array(gesture.voxels)
        voxels = voxels[contains(frame.box, voxels)]
        submit = document.editor.submit
        action = DELETE if gesture.erases else self._action.value
        first, self._first = self._first, None
        if action == DELETE:
            submit(DeleteObjects(layer, frame, voxels))
            return
        numbers = labelling.map_of(layer).at(voxels)
        if not (voxels := voxels[numbers > 0]).size:
            raise ValueError("There is no object here. Click inside one.")
        place = id(document), layer, frame.box
        if action == MERGE and np.ptp(numbers[numbers > 0]):
            submit(MergeObjects(layer, frame, voxels))
        elif first is None or first[0] != place:
            self._first = place, tuple(voxels[0].tolist())
            where = (
                "the object to merge with" if action == MERGE else "the other part of"
            )
            self._context.status.say(f"Now click {where} object {numbers.max()}.")
        elif action == MERGE:
            submit(MergeObjects(layer, frame, np.array([first[1], voxels[0]])))
        else:
            ends = np.array([first[1], voxels[0]])
            spacing = document.image.geometry.spacing
            submit(SplitObject(layer, frame, ends, spacing))
