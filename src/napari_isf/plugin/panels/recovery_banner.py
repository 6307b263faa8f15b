"""The offer to bring back labelling that was never saved."""

from datetime import datetime
from pathlib import Path

from ...io import recovery
from ...io.errors import FileError
from ...io.work_file import image_name
from ..workspace import Workspace
from .parts import Text, button, column, confirm, row


class RecoveryBanner:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._path: Path | None = None
        self._passed: set[Path] = set()
        self.text = Text()
        self.native = column(
            self.text,
            row(
                button("Restore", workspace.guarded(self._restore), "Open it again."),
                button(
                    "Later",
                    workspace.guarded(self._pass),
                    "Keep it, and ask next time.",
                ),
                button(
                    "Discard", workspace.guarded(self._discard), "Delete it for good."
                ),
            ),
        )
        workspace.storage.changed.connect(self.refresh)

    def refresh(self) -> None:
        self._path = None
        for path in recovery.abandoned():
            try:
                name = image_name(path)
            except FileError:  # Such as a newer version's, which may yet want it.
                continue
            if path not in self._passed:
                self._path, time = path, datetime.fromtimestamp(path.stat().st_mtime)
                self.text.say(
                    f"Unsaved labelling of {name} was kept, from {time:%d %b, %H:%M}."
                )
                break
        self.native.setVisible(self._path is not None)

    def _restore(self) -> None:
        if self._path is not None:
            self._workspace.storage.open(self._path, recovered=True)
        self._pass()

    def _pass(self) -> None:
        if self._path is not None:
            self._passed.add(self._path)
        self.refresh()

    def _discard(self) -> None:
        if self._path is not None and confirm(
            self.native, "Delete this labelling for good?"
        ):
            recovery.discard(self._path)
            self.refresh()
