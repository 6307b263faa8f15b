"""Commands that write voxels as they are given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..history import Command, Outcome, Snapshot
from ..label_map import Patch, joined
from ..labelling import Labelling


@dataclass(frozen=True, eq=False)
class PaintVoxels(Command):
    """Write patches of voxels. Locked and hidden organs neither lose nor gain any."""

    patches: Sequence[Patch]

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling, patches = snapshot.labelling, joined(self.patches)
        allowed = [labelling.unlocked_part(patch) for patch in patches]
        is_whole = all(
            part is patch or np.array_equal(part.mask, patch.mask)
            for part, patch in zip(allowed, patches, strict=True)
        )
        return Outcome(
            snapshot.edited(labelling.painted(allowed), self.gesture),
            "" if is_whole else "Locked and hidden organs stay as they are.",
        )


@dataclass(frozen=True, eq=False)
class PaintFound(Command):
    """Find some patches on a worker, and write them as `PaintVoxels` does."""

    is_slow = True
    find: Callable[[], Sequence[Patch]]

    def apply(self, snapshot: Snapshot) -> Outcome:
        return PaintVoxels(self.find(), gesture=self.gesture).apply(snapshot)


@dataclass(frozen=True, eq=False)
class SetLabelling(Command):
    """Replace all voxels, organs and marks, as restoring earlier work does."""

    labelling: Labelling

    def apply(self, snapshot: Snapshot) -> Outcome:
        return Outcome(snapshot.edited(self.labelling))
