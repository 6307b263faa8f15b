"""The offer to bring back labelling that was never saved."""

from datetime import datetime
from pathlib import Path

from ...io.errors import FileError
from ...io.stored import recovery
from ...io.stored.work_file import image_of
from ..qt.dialogs import confirm
from ..qt.inputs import button
from ..qt.layout import Text, column, row
from ..state.status import Status
from .storage import Storage


class RecoveryBanner:
    """Offers abandoned work back, one piece at a time."""

    def __init__(self, status: Status, storage: Storage) -> None:
        self._status, self._storage = status, storage
        self._path: Path | None = None
        self._passed: set[Path] = set()
        self.text = Text()
        self.native = column(
            self.text,
            row(
                button(
                    "Restore", self._status.guarded(self._restore), "Open it again."
                ),
                button(
                    "Later",
                    self._status.guarded(self._pass),
                    "Keep it, and ask next time.",
                ),
                button(
                    "Discard",
                    self._status.guarded(self._discard),
                    "Delete it for good.",
                ),
            ),
        )
        storage.changed.connect(self.refresh)

    def refresh(self) -> None:
        self._path = None
        for path in recovery.abandoned():
            try:
                name = image_of(path).name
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
            self._storage.open(self._path, recovered=True)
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
