"""Working out the open case's proposal in the background."""

from functools import partial

from psygnal import Signal

from ..._utils.threads import Workers
from ...atlas.propose import Proposal
from ...document.commands.growing import ShowProposal
from ...study.cases import Study
from ...study.proposing import proposal_for
from .open_case import OpenCase, Services


class Proposer:
    """Proposes organs on a worker, except those that the user begins meanwhile."""

    changed = Signal()

    def __init__(self, services: Services) -> None:
        self._jobs, self._status = services.jobs, services.status
        self._workspace = services.workspace
        self._workers: Workers | None = None

    @property
    def is_running(self) -> bool:
        return self._workers is not None

    def start(self, study: Study, case: OpenCase) -> None:
        document, view = case.document, self._workspace.view_state
        looked_at = view.crosshair(document)

        def show(proposal: Proposal) -> None:
            self.cancel()
            proposal = proposal.renumbered(case.values_for(study))
            crop, is_idle = document.in_view, document.labelling.is_empty
            document.editor.submit(ShowProposal(crop, proposal))
            if (
                proposal.edits
                and is_idle
                and (view.crosshair(document) == looked_at).all()
            ):
                box = crop.from_grid(max(proposal.edits, key=lambda e: e.size).box)
                view.go_to(document, [(span.start + span.stop) // 2 for span in box])

        def fail(error: BaseException) -> None:
            self.cancel()
            self._status.report(error)

        self.cancel()
        self._workers = workers = Workers(behind_window=True)
        work = partial(proposal_for, study, study.cases[case.name], case.scan, workers)
        self._jobs.start("propose", work, show, fail)
        self.changed.emit()

    def cancel(self) -> None:
        workers, self._workers = self._workers, None
        if workers is not None:
            workers.cancel()
            self._jobs.drop("propose")
            self.changed.emit()
