"""Submitting a finishing operation for the chosen organ."""

from ...document.commands.finishing import ApplyOperation, MaskOperation
from ...document.history import Outcome
from ..qt.messages import size_text
from ..state.document import Document
from ..state.status import Status
from .growing import accept_any_preview


def finish(document: Document, operation: MaskOperation, status: Status) -> None:
    """Apply an operation to the organ as it is shown, so accept any preview first."""
    geometry = document.image.geometry

    def report(outcome: Outcome) -> None:
        gain = outcome.value
        size = size_text(abs(gain) * geometry.voxel_volume, geometry)
        if geometry.uneven_slices:
            size = f"{abs(gain):,} voxels"
        change = f"{'Added' if gain > 0 else 'Removed'} {size}" if gain else "Done"
        status.say(f"{change}. Undo takes it back.")

    organ = document.require_organ()
    status.say("Working…")
    accept_any_preview(document)
    command = ApplyOperation(document.in_view, organ, geometry.spacing, operation)
    document.editor.submit(command, report)
