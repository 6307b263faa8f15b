"""The menu that puts other supervoxels in the place of a run's."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari.layers import Layer
from psygnal import Signal

from ..._utils.threads import Workers
from ...document.supervoxels import Supervoxels
from ...io.masks.recognition import recognised
from ...io.reading import contents
from ...io.scan import Scan
from ..files.opening import opened
from ..qt.dialogs import ask_open
from ..qt.inputs import fill_menu, menu_button
from ..state.document import Document
from ..state.opener import Opener
from ..state.runs import RunRecord
from ..state.workspace import Controller, Workspace
from .indexer import Indexer
from .rivals import Made, Rival, rivals
from .runner import Runner

_JOB = "other supervoxels"


class OtherSupervoxels(Controller):
    """Makes them in the background. The organs stay as they are."""

    taken = Signal()
    changed = Signal()  # Whether it is at work.

    def __init__(
        self, workspace: Workspace, opener: Opener, runner: Runner, indexer: Indexer
    ) -> None:
        super().__init__(workspace)
        self._opener, self._runner, self._indexer = opener, runner, indexer
        self._workers: Workers | None = None
        self._document: Document | None = None
        self.button = menu_button(
            "Use other",
            "Take the supervoxels from a labels layer or a file, or from SLIC or a "
            "watershed at this count.",
            {},
        )
        self.button.menu().aboutToShow.connect(self._fill)

    @property
    def is_running(self) -> bool:
        return self._workers is not None

    def use(self, rival: Rival) -> None:
        request = self._workspace.request()
        make = rival.job(request)
        self._runner.abandon()
        self.cancel()
        document = self._document = self._opener.document_for(request.source)
        workers = self._workers = Workers(behind_window=True)
        self._status.say(f"Taking the supervoxels of {rival.name}…")
        show = partial(self._show, document, rival)
        self._jobs.start(_JOB, partial(make, workers), show, self._fail)
        self.changed.emit()

    def show(
        self, document: Document, supervoxels: Supervoxels, run: RunRecord | None = None
    ) -> None:
        """Show ready supervoxels, with their run if they have one."""
        self._runner.abandon()
        document.run = run
        self._workspace.set_supervoxels(document, supervoxels)
        self._indexer.start(document)
        self._workspace.activate_organs()
        self._runner.changed.emit()
        self.taken.emit()

    def cancel(self, document: Document | None = None) -> None:
        if self._workers is not None and document in (None, self._document):
            self._jobs.drop(_JOB)
            self._workers.cancel()
            self._workers = self._document = None
            self.changed.emit()

    def _fill(self) -> None:
        actions: dict[str, Callable[[], None]] = {
            rival.name: partial(self.use, rival) for rival in rivals(self._workspace)
        }
        actions["from a file…"] = self._open
        guarded = self._status.guarded
        fill_menu(self.button.menu(), {t: guarded(act) for t, act in actions.items()})

    def _open(self) -> None:
        self._workspace.request()  # It says if there is no image.
        if path := ask_open(self.button, "Take the supervoxels of", ""):
            self._status.say(f"Opening {path.name}…")
            self._jobs.start(
                "open", partial(_labels_in, path), partial(self._add, path)
            )

    def _add(self, path: Path, scan: Scan) -> None:
        data, options, kind = opened([(scan, path)], self._viewer.layers)[0]
        layer = self._viewer.add_layer(Layer.create(data, options, kind))
        self.use(Rival(layer.name, layer))

    def _show(self, document: Document, rival: Rival, made: Made) -> None:
        self.cancel()
        if rival.layer is not None:  # It would cover the image.
            rival.layer.visible = False
        self.show(document, made[0])
        said = f"{made[0].count} supervoxels, from {rival.name}."
        self._status.say(" ".join([said, *made[1]]))

    def _fail(self, error: BaseException) -> None:
        self.cancel()
        self._status.fail(error)


def _labels_in(path: Path) -> Scan:
    """Read a file as labels. Supervoxels may be too many to pass for a mask."""
    part, *more = contents(path)
    scan = part.load()
    if scan.organs is None:
        scan = recognised(scan, path, is_meant=True)
    if more or "C" in scan.axes:
        raise ValueError(
            f"{path.name} holds several volumes. Open it, and choose one's layer."
        )
    is_whole = scan.data.dtype.kind in "iu" and not scan.is_lossy
    if scan.organs is None and ("S" in scan.axes or not is_whole):
        raise ValueError(
            f"{path.name} is an image. Choose a file with a whole number for each "
            "supervoxel."
        )
    return replace(scan, organs=())
