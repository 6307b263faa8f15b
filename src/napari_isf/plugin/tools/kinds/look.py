"""The tool "only look"."""

from ..tool import Tool


class OnlyLook(Tool):
    """Leaves the mouse to napari."""

    name = "only look"
    keys = "Dragging pans, and clicks change nothing."
    takes_clicks = False
